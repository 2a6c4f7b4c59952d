"""Caps cut the work short, but never change its order. So a larger cap goes on where a smaller ends."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from ..status import Status


class Stopped(Exception):
    def __init__(self, status: Status) -> None:
        self.status = status


class Clock:
    def __init__(self, used: float, max_seconds: float | None, cancelled: threading.Event | None) -> None:
        self._began, self._most, self._cancelled = time.monotonic() - used, max_seconds or math.inf, cancelled

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    @property
    def left(self) -> float:
        """Never 0, as a cap cannot be."""
        return max(self._most - self.seconds, 1e-9)

    def has_time(self) -> bool:
        return self.seconds < self._most and not (self._cancelled and self._cancelled.is_set())

    def check(self) -> None:
        if not self.has_time():
            raise Stopped(Status.TIME_LIMIT)

    @contextmanager
    def stopped(self) -> Iterator[None]:
        """For compiling and importing, which no cap counts."""
        before = time.monotonic()
        yield
        self._began += time.monotonic() - before
