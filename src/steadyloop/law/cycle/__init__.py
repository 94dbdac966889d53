"""The cycle memory: a Gaussian process on an angle, kept as one Kalman filter a harmonic."""
