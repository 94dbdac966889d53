"""What a simulation returns, whole or cut short."""

import csv
import os
import textwrap
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from steadyloop._base.files import atomic_path, csv_text

Vector = NDArray[np.float64]

# Rows formatted at a time, so that writing a long run needs little memory.
_ROWS_PER_BLOCK = 20_000
_SUMMARY_WIDTH = 200  # Characters of column names.


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory:
    """A simulated run. Every column has one value per entry of `time`.

    ``trajectory[name]`` gives any column, and ``print`` a summary. A hybrid arc holds each
    jump's time twice, before and after the jump, and its signal ``"jump"`` counts the jumps.

    Attributes
    ----------
    time : ndarray
        In the plant's unit of time; never decreasing.
    error : ndarray
        Setpoint minus measurement.
    command : ndarray
        What the actuator applied.
    feedforward : ndarray
        The learnt part of the command.
    signals : dict of str to ndarray
        Further columns of the simulator's, such as ``"reference"`` and ``"uncertainty"``.
    states : dict of str to ndarray
        The states of the plant, then of the exosystem, by name.
    events : dict of str to ndarray
        A second table, with one row per event: for a hybrid arc, the model fitted at each jump.

    Examples
    --------
    >>> time = np.linspace(0.0, 3.0, 301)
    >>> run = Trajectory(time, np.full(301, 2.0), np.zeros(301), np.zeros(301))
    >>> round(run.rms_error(start=2.0), 9)
    2.0
    """

    time: Vector
    error: Vector
    command: Vector
    feedforward: Vector
    signals: dict[str, NDArray[Any]] = field(default_factory=dict)
    states: dict[str, Vector] = field(default_factory=dict)
    events: dict[str, NDArray[Any]] = field(default_factory=dict)

    @property
    def columns(self) -> dict[str, NDArray[Any]]:
        """Every column, in the CSV's order. A state whose name is taken gets ``state_`` first."""
        columns = {
            "time": self.time,
            "error": self.error,
            "command": self.command,
            "feedforward": self.feedforward,
            **self.signals,
        }
        for name, values in self.states.items():
            while name in columns:
                name = f"state_{name}"
            columns[name] = values
        return columns

    def __getitem__(self, name: str) -> NDArray[Any]:
        columns = self.columns
        if name not in columns:
            raise KeyError(f"There is no column {name!r}; choose from {list(columns)}.")
        return columns[name]

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        if not len(self):
            return "Trajectory with no rows"
        lines = [
            f"Trajectory with {len(self):,} rows, from t = {self.time[0]:g} to {self.time[-1]:g}",
            f"RMS error over the last third: {self.rms_error():.4g}",
            f"Command: from {self.command.min():.4g} to {self.command.max():.4g}",
        ]
        if len(self.events.get("phase", ())):
            lines.append(f"Phase: {self.events['phase'][-1]}, from t = {self.events['time'][-1]:g}")
        columns = textwrap.shorten(", ".join(self.columns), _SUMMARY_WIDTH, placeholder=" ...")
        return "\n  ".join([*lines, f"Columns: {columns}"])

    def rms_error(self, start: float | None = None) -> float:
        """Return the RMS error from the time `start` on, by default over the last third.

        It is NaN when there is no sample that late.
        """
        if start is None and len(self):
            start = float(self.time[0] + 2 * self.time[-1]) / 3
        late = self.time >= (start or 0.0)
        time, error = self.time[late], self.error[late]
        if not time.size:
            return float("nan")
        peak = float(np.abs(error).max())
        if not 0 < peak < np.inf or time[-1] == time[0]:
            return peak
        return peak * float(np.sqrt(np.trapezoid((error / peak) ** 2, time) / np.ptp(time)))

    def write_csv(self, path: str | os.PathLike[str]) -> None:
        """Write `columns` to `path`, atomically, with 12 significant digits."""
        columns = self.columns
        row = ",".join(["%.12g"] * len(columns)) + "\n"
        with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file, lineterminator="\n").writerow(map(csv_text, columns))
            for start in range(0, len(self), _ROWS_PER_BLOCK):
                block = np.column_stack(
                    [values[start : start + _ROWS_PER_BLOCK] for values in columns.values()]
                )
                file.write((row * len(block)) % tuple(block.ravel().tolist()))


class SimulationError(RuntimeError):
    """A simulation stopped early. The message gives the time and the likely cause.

    Attributes
    ----------
    time : float
        When it stopped.
    partial : Trajectory
        The run up to then.
    """

    def __init__(self, message: str, time: float, partial: Trajectory) -> None:
        super().__init__(message)
        self.time = time
        self.partial = partial

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.time, self.partial)


class SimulationStopped(SimulationError):
    """The integrator or an FMU could not go on. The loop itself may be stable."""
