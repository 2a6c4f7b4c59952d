"""The error that means "fix your input"."""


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
