"""Compiles the law while the wheel is built."""
