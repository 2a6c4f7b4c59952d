"""Pass on the warning of a search that will not end, while it is still running."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from ...errors import LongSearchWarning

# `warnings.catch_warnings` would not do: a worker may run several tasks at once, each in its thread.
_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


def topic_of(claim: str) -> str:
    """Of the Dask events that take the warning to the run with this claim."""
    return f"hierra-long-search-{claim}"


@contextmanager
def long_searches_told_to(listener: Callable[[str], None]) -> Iterator[None]:
    """In this thread, the text of each LongSearchWarning goes to `listener` and is not shown."""
    if not isinstance(warnings.showwarning, _Diversion):
        warnings.showwarning = _Diversion(warnings.showwarning)
    # Python would show the same text only once, and a worker may serve many runs.
    warnings.simplefilter("always", LongSearchWarning)
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


class _Diversion:
    def __init__(self, show: Callable[..., None]) -> None:
        self._show = show

    def __call__(self, message: Warning | str, *args: Any, **options: Any) -> None:
        if isinstance(message, LongSearchWarning) and (listener := _listener.get()):
            listener(str(message))
        else:
            self._show(message, *args, **options)
