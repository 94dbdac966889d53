"""Scenario files, the studies that ship with the package, and sweeps."""
