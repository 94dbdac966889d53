"""The work of one sample of `Regulator` and `Compensator`."""
