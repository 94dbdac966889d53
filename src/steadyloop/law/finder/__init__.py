"""Finds periods in the error, to supply an angle when none is told."""
