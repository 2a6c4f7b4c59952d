"""Run users' functions in a child process, which can be killed, and whose death harms nothing else.

This also tells the two kinds of death apart. If the child dies again and again while its worker lives, the
instance is to blame. A walltime, scancel or a lost node takes the worker too, and so never marks anything.
"""

import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any

from ..errors import InputError, LongSearchWarning
from ..processes import Child
from .calls import Caller, describe
from .shipping import Shipment

_POLL_SECONDS = 0.1
# How long a child waits for its worker's next task, so that it need not load the user's modules again.
_IDLE_SECONDS = 10.0


class Died(Exception):
    """The child has died during a request. The message says how."""


class Stuck(Exception):
    """A function did not heed its time limit, and its process was killed."""


class Isolated:
    """A process with a `shipment`'s functions. It starts with the first request, and after each death."""

    def __init__(self, shipment: Shipment | None) -> None:
        self.shipment = shipment
        self._child: Child | None = None

    @property
    def is_running(self) -> bool:
        return self._child is not None

    def run(self, request: Callable[..., Any], *args: Any) -> Any:
        """Return `request(caller, *args)`, which is a function of ours, as evaluated there."""
        self.start()
        return self._exchange((request, args))

    def start(self) -> None:
        """Load the functions. Raises InputError if they are not the driver's."""
        if self._child is None:
            self._deadline = multiprocessing.RawValue("d", 0.0)
            self._child = Child(f"{__name__}:serve", self._deadline)
            try:
                # Not among the arguments, whose writing would hold up every other start until they are read.
                self._exchange(self.shipment)
            except Died as death:
                raise ChildProcessError(f"a worker's child process ended as it started ({death})") from None
            except BaseException:
                self.close()
                raise

    def interrupt(self) -> None:
        """From another thread, end the request that is under way."""
        if child := self._child:
            child.kill()

    def close(self) -> int:
        """End the process with all that it has started, and return its exit code."""
        child, self._child = self._child, None
        if child is None:
            return 0
        child.kill()
        child.connection.close()
        return child.wait()

    def _exchange(self, message: Any) -> Any:
        assert self._child is not None
        connection = self._child.connection
        try:
            connection.send(message)
            while True:
                while not connection.poll(_POLL_SECONDS):
                    if 0 < self._deadline.value < time.monotonic():
                        self.close()
                        raise Stuck
                    # A process that it has forked may hold the connection open.
                    if not self._child.is_alive and not connection.poll():
                        raise EOFError
                if not isinstance(answer := connection.recv(), LongSearchWarning):
                    break
                warnings.warn(answer, stacklevel=1)
        except (EOFError, OSError):
            raise Died(_manner_of_death(self.close())) from None
        if isinstance(answer, Exception):
            raise answer
        return answer


def _manner_of_death(exit_code: int) -> str:
    with suppress(ValueError):
        return signal.Signals(-exit_code).name + (", perhaps for lack of memory" if exit_code == -9 else "")
    return f"exit code {exit_code}"


# Whoever pops an entry owns it, be it a task or its timer.
_idle: dict[threading.Timer, Isolated] = {}


@contextmanager
def isolated(shipment: Shipment | None) -> Iterator[Isolated]:
    """Give the process that an earlier task with this shipment has left, or a new one."""
    kept = (_take(timer) for timer, idle in _idle.copy().items() if idle.shipment == shipment)
    process = next(filter(None, kept), None) or Isolated(shipment)
    try:
        yield process
    except BaseException:
        process.close()
        raise
    if process.is_running:
        timer = threading.Timer(_IDLE_SECONDS, lambda: _close(timer))
        timer.daemon, _idle[timer] = True, process
        timer.start()


def close_idle(only: Container[Shipment | None] | None = None) -> None:
    for timer, process in _idle.copy().items():
        if only is None or process.shipment in only:
            _close(timer)


def _take(timer: threading.Timer) -> Isolated | None:
    timer.cancel()
    return _idle.pop(timer, None)


def _close(timer: threading.Timer) -> None:
    if process := _take(timer):
        process.close()


def serve(parent: Connection, deadline: Any) -> None:
    """Answer the parent's requests, in the child."""
    # SLURM sends SIGTERM to every process of a job. We end when the worker does, and not before.
    signal.signal(signal.SIGTERM, lambda *_: None)
    show, pid = warnings.showwarning, os.getpid()

    def pass_on(message: Warning | str, *args: Any, **options: Any) -> None:
        if isinstance(message, LongSearchWarning) and os.getpid() == pid:
            parent.send(message)
        else:
            show(message, *args, **options)

    warnings.showwarning = pass_on
    warnings.simplefilter("always", LongSearchWarning)
    with suppress(EOFError, ConnectionError):
        shipment = parent.recv()
        try:
            caller = Caller(shipment.load if shipment else dict, deadline)
        except InputError as error:
            parent.send(error)
            return
        answer: Any = None
        while True:
            parent.send(answer)
            request, args = parent.recv()
            try:
                answer = request(caller, *args)
            except Exception as error:
                answer = RuntimeError(describe(error))
            # The process ends by a kill, which would lose what a function has printed.
            with suppress(Exception):
                sys.stdout.flush()
