"""Stop a user's algorithm when its time is up."""

import mmap
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

# For a call to unwind, before its process is taken for stuck.
_GRACE_SECONDS = 0.5
# What an import adds to a call's time. One that is cut short may leave its library broken.
_IMPORT_SECONDS = 10.0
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
        self._seconds = 0.0
        # The modules that calls have looked for. A call that adds one is given longer.
        self.imports: set[str] = set()

    @property
    def overdue(self) -> bool:
        return 0 < self._deadline[0] < time.monotonic()

    @contextmanager
    def limit(self, seconds: float) -> Iterator[None]:
        signal.signal(signal.SIGALRM, _interrupt)
        self._seconds = seconds
        sys.meta_path.insert(0, self)
        try:
            self._start_timer(seconds)
            yield
        finally:
            self._deadline[0] = 0.0
            signal.setitimer(signal.ITIMER_REAL, 0)
            sys.meta_path.remove(self)

    def find_spec(self, name: str, *_: object, **__: object) -> None:
        """Python calls this before it imports a module."""
        if (
            name not in self.imports
            and self._deadline[0]
            and threading.current_thread() is threading.main_thread()
        ):
            self.imports.add(name)
            self._start_timer(self._seconds + _IMPORT_SECONDS)

    def _start_timer(self, seconds: float) -> None:
        self._deadline[0] = time.monotonic() + seconds + _GRACE_SECONDS
        signal.setitimer(signal.ITIMER_REAL, min(seconds, _LONGEST_SECONDS))


def _interrupt(*_: object) -> NoReturn:
    raise TimeIsUp
