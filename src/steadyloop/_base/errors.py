"""The error that every layer raises for input that the user can mend."""


class InputError(ValueError):
    """A setting, an array or a file cannot be used. The message names the value and the remedy."""
