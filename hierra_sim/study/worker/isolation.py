"""Solve in a child process, where an instance that kills its process harms nothing else.

This also tells the two kinds of death apart. If the child dies again and again while the worker lives, the
instance is to blame. A walltime, scancel or a lost node takes the worker too, and so never marks anything.

The worker has threads and cannot fork safely. It starts a small server, which forks the children.
"""

import os
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe, wait
from typing import NoReturn

from ...checks import Floats
from .context import Solved, unpack

KILLED = "it killed its worker process"


class SolveFailed(Exception):
    """A batch raised or died. The message is the cause to keep."""

    @classmethod
    def raised(cls, error: BaseException) -> "SolveFailed":
        return cls(f"{type(error).__name__}: {error}"[:500])


class Isolated:
    """`RunContext.solve`, in another process."""

    def __init__(self, pickled: bytes) -> None:
        self._pickled = pickled
        self._server: subprocess.Popen | None = None

    def solve(self, chosen: Sequence[int], gain: Floats, dbm: Floats) -> list[Solved]:
        if self._server is None:
            self._start()
        try:
            self._pipe.send((chosen, gain, dbm))
            answer = self._pipe.recv()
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


def _death(exit_code: int) -> SolveFailed:
    how = f"exit code {exit_code}" if exit_code >= 0 else signal.strsignal(-exit_code)
    with suppress(ValueError):
        how = signal.Signals(-exit_code).name + (", perhaps for lack of memory" if exit_code == -9 else "")
    return SolveFailed(f"{KILLED} ({how})")


def serve(descriptor: int) -> None:
    """Pass each request to a child, and its answer or its death back, until the worker closes the pipe."""
    # SLURM sends SIGTERM to every process of a context. We end when the worker does, and not before.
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
                if not (pid := os.fork()):
                    worker.close()
                    child.close()
                    _work(pickled, theirs)
                theirs.close()
            try:
                child.send_bytes(request)
                if worker in wait([worker, child]):
                    return
                answer = child.recv_bytes()
            except (EOFError, OSError):
                status, pid = os.waitpid(pid, 0)[1], 0
                worker.send(_death(os.waitstatus_to_exitcode(status)))
            else:
                worker.send_bytes(answer)
    except (EOFError, OSError):
        return
    finally:
        if pid:
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)


def _work(pickled: bytes, server: Connection) -> NoReturn:
    try:
        threading.Thread(target=_end_with_parent, args=(os.getppid(),), daemon=True).start()
        while True:
            request = server.recv()
            try:
                answer: list[Solved] | SolveFailed = unpack(pickled).solve(*request)
            except (Exception, SystemExit) as error:
                answer = SolveFailed.raised(error)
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
