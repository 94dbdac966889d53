"""The steadyloop command."""
