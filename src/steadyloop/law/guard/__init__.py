"""Bounds the harm that the learner can do. Nothing here imports the learner."""
