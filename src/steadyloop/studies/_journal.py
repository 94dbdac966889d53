"""The record that lets a killed sweep resume: a header, then one line of JSON per finished run."""

import json
import os
from pathlib import Path
from typing import Any

from steadyloop._base.errors import InputError
from steadyloop._base.files import write_file

FORMAT_VERSION = 1
Row = dict[str, Any]


class Journal:
    """Opens the journal at `path`, or starts it. `identity` is all that the results depend on."""

    def __init__(self, path: Path, identity: dict[str, Any]) -> None:
        self.path = path
        self.rows: dict[int, Row] = {}
        header = json.dumps({"steadyloop_sweep": FORMAT_VERSION, "identity": identity})
        if path.exists():
            self._resume(json.loads(header)["identity"])
        else:
            write_file(path, header + "\n")

    def add(self, row: Row) -> None:
        """Record a finished run. It is on the disk when this returns."""
        with self.path.open("ab") as file:
            file.write(json.dumps(row).encode() + b"\n")
            file.flush()
            os.fsync(file.fileno())
        self.rows[row["run"]] = row

    def _resume(self, identity: dict[str, Any]) -> None:
        content = self.path.read_bytes()
        *lines, torn = content.split(b"\n")
        try:
            header = json.loads(lines[0])
            if header["steadyloop_sweep"] > FORMAT_VERSION:
                raise InputError(f"{self.path} is from a newer steadyloop. Upgrade to resume it.")
            change = _first_change(header["identity"], identity, "")
            self.rows = {row["run"]: row for row in map(json.loads, lines[1:])}
        except (json.JSONDecodeError, UnicodeDecodeError, LookupError, TypeError):
            raise InputError(
                f"{self.path} is damaged, or is not a sweep's journal. Choose another --out."
            ) from None
        if change:
            raise InputError(
                f"{self.path.parent} holds a sweep of another scenario: {change} has changed. "
                "Undo the change to resume that sweep, or choose another --out."
            )
        if torn:  # The line that was being written when the sweep was killed.
            os.truncate(self.path, len(content) - len(torn))


def _first_change(old: Any, new: Any, key: str) -> str:
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return key if old != new else ""
    changes = (_first_change(old.get(name), new.get(name), name) for name in {**new, **old})
    change = next(filter(None, changes), "")
    return f"{key}.{change}" if key and change else change
