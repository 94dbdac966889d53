"""What was learnt against each shaft, as a table in CSV, or in C with no floating point."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from steadyloop._base.files import StrPath
from steadyloop.export._export import write_all
from steadyloop.export._origin import Origin
from steadyloop.export._source import fill, wrapped
from steadyloop.live._state import State, learnt_by
from steadyloop.live._table import checked_whole, learnt_shafts, table_of

_TURN = 2**16  # Of the angle that the C is given.
_CSV_POINTS = 4096  # 16 for each period of the highest harmonic.
_LARGEST_ENTRY = 2**15 - 1
_FAITHFUL = 0.03  # Share of the RMS feedforward that a table may miss: a reduction of 30 times.


class Tables(NamedTuple):
    files: tuple[Path, ...]
    flash_bytes: int  # Of the entries.
    notes: tuple[str, ...]
    cautions: tuple[str, ...]


def export_table(origin: Origin, folder: StrPath, name: str, points: int) -> Tables:
    """Write ``NAME_table.h`` and ``NAME_table.c``."""
    points, learnt = checked_whole("table", points, 2, _TURN), learnt_by(origin.state.loop)
    shafts = learnt_shafts(learnt) or [0]  # With none, `table_of` says so.
    values = [table_of(learnt, points, shaft) for shaft in shafts]
    exact = [table_of(learnt, _TURN, shaft) for shaft in shafts]
    shift = math.floor(math.log2(_LARGEST_ENTRY / max(np.abs(one).max() for one in exact)))
    tables, notes, cautions = [], [f"An entry is the feedforward times 2^{shift}."], []
    for shaft, own, whole in zip(shafts, values, exact, strict=True):
        entries = np.rint(np.ldexp(own, shift)).clip(-_LARGEST_ENTRY, _LARGEST_ENTRY)
        suffix, memory = _suffix(shaft), learnt.memories[shaft]
        text = wrapped(", ".join(str(int(entry)) for entry in entries))
        tables.append({"shaft": shaft, "suffix": suffix, "entries": text})
        missed = _missed(np.ldexp(entries, -shift), whole)
        notes.append(
            f"{name}_lookup{suffix} gives shaft {shaft}'s, as learnt at "
            f"{memory.speed / origin.state.settings.dt:.4g} turns a second, to within "
            f"{100 * missed:.2g}% RMS.".replace("1e+02%", "100%")
        )
        if _missed(own, whole) > _FAITHFUL:
            enough = next(
                2**bits
                for bits in range(points.bit_length(), _TURN.bit_length())
                if _missed(whole[:: _TURN >> bits], whole) <= _FAITHFUL
            )
            cautions.append(f"{points} points are too few for shaft {shaft}. Give {enough}.")
        if not memory.engaged:
            cautions.append(f"It had backed off, so shaft {shaft}'s table may be out of date.")
    texts = {
        Path(folder, f"{name}_table.{end}"): fill(
            f"table.{end}.jinja", name, tables=tables, points=points, shift=shift
        )
        for end in "hc"
    }
    write_all({path: text.encode("ascii") for path, text in texts.items()}, origin)
    return Tables(tuple(texts), 2 * points * len(shafts), tuple(notes), tuple(cautions))


def table_csv(state: State) -> str:
    """The angle in radians, and the feedforward of each shaft. Empty if none has any."""
    learnt = learnt_by(state.loop)
    columns = {
        f"feedforward{_suffix(shaft)}": table_of(learnt, _CSV_POINTS, shaft)
        for shaft in learnt_shafts(learnt)
    }
    rows = np.column_stack([math.tau * np.arange(_CSV_POINTS) / _CSV_POINTS, *columns.values()])
    lines = [",".join(["angle", *columns]), *(",".join(map(repr, row)) for row in rows.tolist())]
    return "\n".join(lines) + "\n" if columns else ""


def _suffix(shaft: int) -> str:
    """As the FMU numbers its angles."""
    return str(shaft + 1) if shaft else ""


def _missed(table: NDArray[np.float64], exact: NDArray[np.float64]) -> float:
    """The RMS error of linear interpolation in `table`, over the RMS of the `exact` values."""
    places = np.arange(exact.size) * (table.size / exact.size)
    played = np.interp(places, np.arange(table.size), table, period=table.size)
    return float(np.linalg.norm(played - exact) / np.linalg.norm(exact))
