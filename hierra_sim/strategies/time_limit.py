"""Stop a user's algorithm when its time is up."""

import mmap
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

# For a call to unwind, before its process is taken for stuck.
_GRACE_SECONDS = 0.5
# About three years. The system's timer takes no more than some thousand times that.
_LONGEST_SECONDS = 1e8


class TimeIsUp(BaseException):
    """No Exception, so that an algorithm's `except Exception` lets it pass."""


class Watchdog:
    """Shared by a process that runs algorithms in its main thread, and the parent that forked it.

    A signal interrupts Python code. Compiled code does not heed it, so the parent kills what is `overdue`.
    """

    def __init__(self) -> None:
        self._deadline = memoryview(mmap.mmap(-1, 8)).cast("d")

    @property
    def overdue(self) -> bool:
        return 0 < self._deadline[0] < time.monotonic()

    @contextmanager
    def limit(self, seconds: float) -> Iterator[None]:
        signal.signal(signal.SIGALRM, _interrupt)
        self._deadline[0] = time.monotonic() + seconds + _GRACE_SECONDS
        try:
            signal.setitimer(signal.ITIMER_REAL, min(seconds, _LONGEST_SECONDS))
            yield
        finally:
            self._deadline[0] = 0.0
            signal.setitimer(signal.ITIMER_REAL, 0)


def _interrupt(*_: object) -> NoReturn:
    raise TimeIsUp
