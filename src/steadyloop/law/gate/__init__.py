"""Decides which readings are learnt from."""
