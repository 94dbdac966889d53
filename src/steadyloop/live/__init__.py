"""The Python face of `Regulator` and `Compensator`: settings, status and files."""
