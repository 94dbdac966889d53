"""Told shafts, recipes and phase-locked loops, each of which gives a cycle memory its angle."""
