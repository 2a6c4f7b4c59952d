"""The error that means "fix your input"."""


class InputError(ValueError):
    """Bad input. The command line shows the message alone and exits with 2."""
