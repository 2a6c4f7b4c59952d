"""The errors whose message says all that there is to say, so that they need no traceback."""


class InputError(ValueError):
    """Bad input: an argument, a key or a file. The message names the cause, and what to type instead.

    It is a `ValueError`. The command line shows the message alone, and exits with 2.

    Examples
    --------
    >>> import hierra_sim as hs
    >>> try:
    ...     hs.Network([[1.0]], p_max=-1)
    ... except hs.InputError as error:
    ...     print(error)
    p_max must be zero or positive, got -1
    """


class LongSearchWarning(UserWarning):
    """A solve without a cap is unlikely to end within hours."""


class RunFailed(RuntimeError):
    """The run cannot go on. What it has written is kept."""


CANCELLED = "the scheduler is gone, or has cancelled a task."


class ClusterError(RuntimeError):
    """The cluster failed. The message says all there is to say, so it needs no traceback."""


class Terminated(KeyboardInterrupt):
    """SIGTERM, raised so that it unwinds a run as Ctrl-C does."""


class Unreachable(Exception):
    """The network keeps a worker from joining its scheduler."""
