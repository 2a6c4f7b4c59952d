"""Solve in a child process, which can be killed at a time limit, and whose death harms nothing else.

This also tells the two kinds of death apart. If the child dies again and again while the worker lives, the
instance is to blame. A walltime, scancel or a lost node takes the worker too, and so never marks anything.

The worker has threads and cannot fork safely. It starts a small server, which forks the children.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, Pipe, wait
from typing import NoReturn

from ...channels.source import Channels
from ...checks import Floats
from ...cluster.processes.idle import IdleProcesses
from ...errors import InputError, LongSearchWarning
from ...strategies.time_limit import Watchdog
from .context import Solved, unpack
from .long_search import long_searches_told_to

KILLED = "it killed its worker process"
_POLL_SECONDS = 0.1
# How long a child waits for the worker's next tile, so that it need not load the user's modules again.
_IDLE_SECONDS = 5.0
# Starts a message that is the text of a LongSearchWarning, with the answer yet to come. No pickle starts so.
_WARNING = b"!"


class SolveFailed(Exception):
    """A batch raised or died. The message is the cause to keep."""

    @classmethod
    def raised(cls, error: BaseException) -> "SolveFailed":
        return cls(f"{type(error).__name__}: {error}"[:500])


class LoadFailed(Exception):
    """The child could not load the run's algorithms, which is no instance's fault. Holds the InputError."""


class Stuck(Exception):
    """A user's algorithm did not heed its time limit, and its process was killed."""


class Isolated:
    """`RunContext.solve`, in another process."""

    def __init__(self, pickled: bytes) -> None:
        self._pickled = pickled
        self._server: subprocess.Popen | None = None

    @property
    def started(self) -> bool:
        return self._server is not None

    def solve(self, chosen: Sequence[int], channels: Channels, dbm: Floats) -> list[Solved]:
        if not self.started:
            self._start()
        try:
            self._pipe.send((chosen, channels, dbm))
            while (message := self._pipe.recv_bytes()).startswith(_WARNING):
                warnings.warn(message.removeprefix(_WARNING).decode(), LongSearchWarning, stacklevel=1)
            answer = pickle.loads(message)
        except (EOFError, OSError):
            answer = _death(self.close())
        if isinstance(answer, Exception):
            raise answer
        return answer

    def _start(self) -> None:
        self._pipe, theirs = Pipe()
        code = (
            f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import serve; serve(int(sys.argv[1]))"
        )
        with theirs:
            command = [sys.executable, "-c", code, str(theirs.fileno()), *map(str, sys.path)]
            self._server = subprocess.Popen(
                command, pass_fds=[theirs.fileno()], stdin=subprocess.DEVNULL, start_new_session=True
            )
        try:
            self._pipe.send(self._pickled)
            self._pipe.recv()
        except (EOFError, OSError):
            raise ChildProcessError(
                f"a worker's helper process ended with {self.close()} as it started"
            ) from None

    def close(self) -> int:
        if self._server is None:
            return 0
        server, self._server = self._server, None
        self._pipe.close()
        return server.wait()


_idle: IdleProcesses[Isolated] = IdleProcesses()


@contextmanager
def isolated(pickled: bytes) -> Iterator[Isolated]:
    """One that an earlier task of this run has left, or a new one. It starts with its first solve."""
    process = _idle.take(pickled) or Isolated(pickled)
    try:
        yield process
    except BaseException:
        process.close()
        raise
    if process.started:
        _idle.keep(pickled, process, _IDLE_SECONDS)


def _death(exit_code: int) -> SolveFailed:
    how = f"exit code {exit_code}" if exit_code >= 0 else signal.strsignal(-exit_code)
    with suppress(ValueError):
        how = signal.Signals(-exit_code).name + (", perhaps for lack of memory" if exit_code == -9 else "")
    return SolveFailed(f"{KILLED} ({how})")


def serve(descriptor: int) -> None:
    """Pass each request to a child, and its answer or its death back, until the worker closes the pipe."""
    # SLURM sends SIGTERM to every process of a job. We end when the worker does, and not before.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    worker = Connection(descriptor)
    pid = 0
    try:
        pickled = worker.recv()
        worker.send("ready")
        while True:
            request = worker.recv_bytes()
            if not pid:
                child, theirs = Pipe()
                watchdog = Watchdog()
                if not (pid := os.fork()):
                    worker.close()
                    child.close()
                    _work(pickled, theirs, watchdog)
                theirs.close()
            try:
                child.send_bytes(request)
                if (answer := _await_answer(worker, child, watchdog)) is None:
                    return
            except Stuck as stuck:
                _kill(pid)
                pid = 0
                worker.send(stuck)
            except (EOFError, OSError):
                status, pid = os.waitpid(pid, 0)[1], 0
                worker.send(_death(os.waitstatus_to_exitcode(status)))
            else:
                worker.send_bytes(answer)
    except (EOFError, OSError):
        return
    finally:
        if pid:
            _kill(pid)


def _await_answer(worker: Connection, child: Connection, watchdog: Watchdog) -> bytes | None:
    """Pass the child's warnings on meanwhile. None if the worker has gone."""
    while worker not in (ready := wait([worker, child], _POLL_SECONDS)):
        if not ready:
            if watchdog.overdue:
                raise Stuck
        elif (message := child.recv_bytes()).startswith(_WARNING):
            # If the worker has gone, the next wait tells.
            with suppress(OSError):
                worker.send_bytes(message)
        else:
            return message
    return None


def _kill(child: int) -> None:
    """With the programs that an algorithm has started."""
    os.kill(child, signal.SIGKILL)
    with suppress(ProcessLookupError):
        os.killpg(child, signal.SIGKILL)
    os.waitpid(child, 0)


def _work(pickled: bytes, server: Connection, watchdog: Watchdog) -> NoReturn:
    try:
        os.setpgid(0, 0)
        threading.Thread(target=_end_with_parent, args=(os.getppid(),), daemon=True).start()
        while True:
            chosen, channels, dbm = server.recv()
            try:
                context = unpack(pickled)
            except InputError as error:
                server.send(LoadFailed(error))
                continue
            try:
                with long_searches_told_to(lambda text: server.send_bytes(_WARNING + text.encode())):
                    answer: list[Solved] | SolveFailed = context.solve(chosen, channels, dbm, watchdog)
            except (Exception, SystemExit) as error:
                answer = SolveFailed.raised(error)
            # The process ends by a kill, which would lose what an algorithm has printed.
            sys.stdout.flush()
            server.send(answer)
    except (EOFError, OSError):
        pass
    except BaseException:
        traceback.print_exc()
    os._exit(1)


def _end_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
