"""A trained regulator as plain C."""
