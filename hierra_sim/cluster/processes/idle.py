"""Keep a helper process for a while after its use, for the next user who needs one like it."""

import os
import threading
from typing import Generic, Protocol, TypeVar


class Closable(Protocol):
    def close(self) -> object: ...


T = TypeVar("T", bound=Closable)


class IdleProcesses(Generic[T]):
    """Safe among threads without a lock: whoever pops an entry owns it, be it a user or its timer."""

    def __init__(self) -> None:
        self._kept: dict[threading.Timer, tuple[object, T]] = {}
        # They stay the parent's.
        os.register_at_fork(after_in_child=self._kept.clear)

    def keep(self, key: object, process: T, seconds: float) -> None:
        timer = threading.Timer(seconds, lambda: self._close(timer))
        timer.daemon = True
        self._kept[timer] = key, process
        timer.start()

    def take(self, key: object) -> T | None:
        for timer, (theirs, process) in self._kept.copy().items():
            if theirs == key and self._kept.pop(timer, None) is not None:
                timer.cancel()
                return process
        return None

    def close(self) -> None:
        for timer in self._kept.copy():
            self._close(timer)

    def _close(self, timer: threading.Timer) -> None:
        timer.cancel()
        if kept := self._kept.pop(timer, None):
            kept[1].close()
