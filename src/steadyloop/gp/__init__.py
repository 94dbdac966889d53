"""Exact Gaussian-process regression, and a bound on its error. Knows nothing of control."""
