"""Draw on two cores. matplotlib holds the GIL, and only a forked process need not import it again."""

import os
import pickle
import signal
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TypeVar

from ...cores import can_fork_to_second_core

T = TypeVar("T")
R = TypeVar("R")

# A child whose parent was killed ends after this many seconds on one item.
_PATIENCE = 60


def map_from_both_ends(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """This process works from the first item on, and a forked one from the last to the middle.

    What the child has not done in time is done here. So it does no harm if it fails, or hangs on a lock that
    another thread held at the fork.
    """
    if not can_fork_to_second_core() or len(items) < 2:
        return list(map(function, items))
    half, started = (len(items) + 1) // 2, time.monotonic()
    with _child(function, items[half:]) as files:
        results = list(map(function, items[:half]))
        # No longer than it takes to do one.
        deadline = time.monotonic() + (time.monotonic() - started) / half
        for index, item in enumerate(items[half:]):
            results += (_result(files[index], deadline) if files else []) or [function(item)]
        return results


def _result(file: int, deadline: float) -> list[Any]:
    """Empty if there is none by the deadline."""
    while True:
        with suppress(EOFError, pickle.UnpicklingError):
            return [pickle.loads(os.pread(file, os.fstat(file).st_size, 0))]
        if time.monotonic() > deadline:
            return []
        time.sleep(0.002)


@contextmanager
def _child(function: Callable[[T], R], items: Sequence[T]) -> Iterator[list[int]]:
    """A nameless file for each item, which the child fills with its result. Empty if there is no child."""
    with ExitStack() as stack:
        files: list[int] = []
        # A signal's handler must not raise in the child, which would then go on as a second parent.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals() - {signal.SIGALRM})
        try:
            for _ in items:
                # Not memfd_create, which conda's Python lacks.
                files.append(stack.enter_context(tempfile.TemporaryFile()).fileno())
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                pid = os.fork()
            if not pid:
                _work(function, items, files)
            stack.callback(_end, pid)
        except OSError:
            files = []
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        yield files


def _work(function: Callable[[T], R], items: Sequence[T], files: list[int]) -> None:
    try:
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        for index in reversed(range(len(items))):
            signal.alarm(_PATIENCE)
            os.write(files[index], pickle.dumps(function(items[index])))
    finally:
        os._exit(0)


def _end(pid: int) -> None:
    # Where SIGCHLD is ignored, a child that has ended is gone, and its number is free.
    with suppress(ChildProcessError, ProcessLookupError):
        if not os.waitpid(pid, os.WNOHANG)[0]:
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)
