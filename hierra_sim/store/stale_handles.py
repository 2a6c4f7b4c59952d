"""NFS answers ESTALE where another client has replaced a file. Opening it again finds the new one."""

import errno
import time
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")

# About 20 s in all.
_PAUSES = (0.0, *(0.01 * 2**n for n in range(11)))


def retried_if_stale(operation: Callable[P, R]) -> Callable[P, R]:
    """For an operation that does no harm if it is done twice."""

    @wraps(operation)
    def retried(*args: P.args, **options: P.kwargs) -> R:
        for pause in _PAUSES:
            try:
                return operation(*args, **options)
            except OSError as error:
                if error.errno != errno.ESTALE:
                    raise
            time.sleep(pause)
        return operation(*args, **options)

    return retried
