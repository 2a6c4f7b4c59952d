"""Failures whose message says all that there is to say."""


class RunFailed(RuntimeError):
    """The run cannot go on. What it has written is kept."""
