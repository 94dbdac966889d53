"""Feedback laws, the learner, the regulators and their saved state."""
