"""The signal memory: a regression on the setpoint and on measured loads."""
