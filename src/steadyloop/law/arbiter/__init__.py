"""Decides which memory takes which load, and which may act or probe."""
