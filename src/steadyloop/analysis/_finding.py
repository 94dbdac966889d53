"""The verdict on one assumption."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """One assumption: whether it `holds` (None if that could not be told), and the `evidence`."""

    name: str
    holds: bool | None
    evidence: str
