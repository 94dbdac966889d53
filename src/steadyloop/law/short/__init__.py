"""The short memory: a regression on the past, for a load that keeps no time."""
