"""What every layer shares: errors, files, the translator to C, and Numba's settings."""
