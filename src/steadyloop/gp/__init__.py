"""Gaussian-process regression, exact and streaming. Knows nothing of control."""
