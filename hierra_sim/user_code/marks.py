"""The decorators by which a user describes an algorithm. They set an attribute, and change no call."""

import functools
import os
from collections.abc import Callable
from typing import Any, TypeVar

from ..errors import InputError

F = TypeVar("F", bound=Callable)

READS = "__hierra_sim_reads__"
BATCHED = "__hierra_sim_batched__"
MARKS = (READS, BATCHED)


def reads(*paths: str | os.PathLike[str]) -> Callable[[F], F]:
    """Declare the files that an algorithm reads, so that any change to them makes it another version.

    The files' contents become part of the definition of any study that runs the algorithm, and each
    worker checks that it sees the same. Decorate the algorithm, or any function or class that it uses.

    Parameters
    ----------
    *paths : str or os.PathLike
        Files, or folders with all that is below them. A relative path starts at the working folder.
        They must exist when a study starts.

    Returns
    -------
    callable
        A decorator. The decorated function is called as before.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import numpy as np
    >>> import hierra_sim as hs
    >>> folder = tempfile.TemporaryDirectory()
    >>> model = pathlib.Path(folder.name, "shares.npy")
    >>> np.save(model, [1.0, 0.5])
    >>> @hs.reads(model)
    ... def allocate(net):
    ...     return net.p_max * np.load(model)
    >>> allocate(hs.Network(np.eye(2), p_max=0.2))
    array([0.2, 0.1])
    >>> folder.cleanup()
    """
    if not paths or not all(isinstance(path, str | os.PathLike) and os.fspath(path) for path in paths):
        raise InputError(f'reads takes one or more paths, as in @hs.reads("model.pt"); got {paths!r:.80}')

    def declare(function: F) -> F:
        return _marked(function, READS, (*getattr(function, READS, ()), *(os.fspath(path) for path in paths)))

    return declare


def batched(algorithm: F) -> F:
    """Have a study call an algorithm with many networks at once, as a neural network needs.

    Parameters
    ----------
    algorithm : callable
        Takes a `Network` of shape ``(B,)``, whose `gain` has shape ``(B, K, K)``, and returns transmit
        powers in W, of shape ``(B, K)``. With N carriers, these are ``(B, N, K, K)`` and ``(B, N, K)``.
        B varies from call to call, and is 1 if it takes `rng`. The answer for one network must not depend on
        the others.

    Returns
    -------
    callable
        The algorithm, marked. It is called as before.

    Notes
    -----
    A row that exceeds a budget marks only its own network as ``error``. A call that raises, returns another
    shape or outlasts ``task.seconds`` is repeated on each half of its batch, until the networks at fault are
    found.

    Examples
    --------
    >>> import numpy as np
    >>> import hierra_sim as hs
    >>> @hs.batched
    ... def strongest_alone(net):
    ...     direct = np.diagonal(net.gain, axis1=1, axis2=2)
    ...     return net.p_max * (direct == direct.max(axis=1, keepdims=True))
    >>> strongest_alone(hs.Network([[[9, 1], [1, 4]], [[2, 1], [1, 8]]], p_max=0.2))
    array([[0.2, 0. ],
           [0. , 0.2]])
    """
    return _marked(algorithm, BATCHED, True)


def is_batched(algorithm: Any) -> bool:
    """A partial of a marked function counts too, and so does an object whose class or __call__ does."""
    if any(getattr(thing, BATCHED, None) is True for thing in (algorithm, type(algorithm).__call__)):
        return True
    return isinstance(algorithm, functools.partial) and is_batched(algorithm.func)


def _marked(function: Any, mark: str, value: Any) -> Any:
    if not callable(function):
        raise InputError(f"only a function or another callable can be decorated, got {function!r:.80}")
    try:
        setattr(function, mark, value)
    except AttributeError:
        # A bound method takes no attributes.
        return _marked(functools.partial(function), mark, value)
    return function
