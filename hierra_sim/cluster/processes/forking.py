"""Start local workers by forking them from a server, which is kept for a while for the next run.

Only the server is kept. Each run has its own scheduler, credentials and workers.
"""

import atexit
import logging
import os
import pickle
import resource
import select
import signal
import socket
import struct
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any

from .idle import IdleProcesses
from .supervisor import module_command, worker_environment

# Elsewhere the system's own libraries may not survive a fork.
CAN_FORK = sys.platform == "linux"
IDLE_SECONDS = 300.0
_LIMITS = ("AS", "CORE", "CPU", "DATA", "FSIZE", "NPROC", "STACK")
NUMBER = struct.Struct("q")


class ForkServer:
    """One run uses it at a time. Its process starts with the first request, and again if it has died."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()

    def preload(self, call: Callable[[], object]) -> None:
        """Have it make this call before it forks again. Does not wait for that."""
        self._request(pickle.dumps(call), [])

    def fork(self) -> "ForkedWorker":
        """Does not wait either."""
        (their_input, stdin), (stdout, their_output) = os.pipe(), os.pipe()
        status, their_status = socket.socketpair()
        try:
            server = self._request(b"", [their_input, their_output, 2, their_status.fileno()])
        except BaseException:
            for descriptor in (stdin, stdout, status.detach()):
                os.close(descriptor)
            raise
        finally:
            for descriptor in (their_input, their_output, their_status.detach()):
                os.close(descriptor)
        return ForkedWorker(server, stdin, stdout, status)

    def close(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()

    def _request(self, call: bytes, descriptors: list[int]) -> subprocess.Popen[bytes]:
        request = pickle.dumps((os.getcwd(), resource.getrlimit(resource.RLIMIT_NOFILE), call))
        with self._lock:
            if self._process is None or self._process.poll() is not None:
                started: Future = Future()
                threading.Thread(target=_run_server, args=(started,), name="forks", daemon=True).start()
                self._process, self._socket = started.result()
            try:
                socket.send_fds(self._socket, [NUMBER.pack(len(request))], descriptors)
                self._socket.sendall(request)
            except OSError as error:
                # A server that has just died is no failure: the worker counts as having died with it.
                if not isinstance(error, ConnectionError) and self._process.poll() is None:
                    raise
            return self._process


def receive_request(driver: socket.socket) -> tuple[bytes, list[int]]:
    """In the server."""
    size, descriptors, *_ = socket.recv_fds(driver, NUMBER.size, 4)
    if not size:
        raise EOFError
    return driver.recv(NUMBER.unpack(size)[0], socket.MSG_WAITALL), descriptors


def _run_server(started: Future) -> None:
    """In a thread of its own, since the server dies with the thread that has started it."""
    try:
        ours, theirs = socket.socketpair()
        with theirs:
            process = subprocess.Popen(
                [*module_command("fork_server"), str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                stdout=2,
                pass_fds=[theirs.fileno()],
                env=worker_environment(),
                start_new_session=True,
            )
    except OSError as error:
        started.set_exception(error)
        return
    started.set_result((process, ours))
    # Unbuffered, as a buffer's lock would stay taken in a fork of this process.
    with suppress(OSError), ours.makefile("rb", buffering=0) as lines:
        for line in lines:
            logging.getLogger("hierra_sim").warning(line.decode().rstrip())
    process.wait()
    ours.close()


class ForkedWorker:
    """What a Supervisor uses of a Popen. Over `status`, the server sends its pid and then its exit code."""

    def __init__(
        self, server: subprocess.Popen[bytes], stdin: int, stdout: int, status: socket.socket
    ) -> None:
        self.stdin, self.stdout = os.fdopen(stdin, "wb", 0), os.fdopen(stdout, "rb", 0)
        self._server, self._status = server, status
        self._code: int | None = None
        self._waiting = threading.Lock()

    def __enter__(self) -> "ForkedWorker":
        return self

    def __exit__(self, *_: object) -> None:
        self.stdin.close()
        self.stdout.close()
        self.wait()

    def terminate(self) -> None:
        self._signal(signal.SIGTERM)

    def kill(self) -> None:
        self._signal(signal.SIGKILL)

    def wait(self) -> int:
        with self._waiting:
            if self._code is None:
                hang_up = select.poll()
                hang_up.register(self._status, select.POLLHUP)
                hang_up.poll()
                numbers = self._numbers()
                # A server that ends takes its workers with it.
                self._code = numbers[1] if len(numbers) == 2 else self._server.wait()
                self._status.close()
            return self._code

    def _signal(self, number: int) -> None:
        # OSError: it has been waited for, or has just ended.
        with suppress(OSError):
            if not (numbers := self._numbers()):
                # The server has yet to fork it, and may be compiling.
                self._server.kill()
            elif len(numbers) == 1 and self._server.returncode is None:
                os.kill(numbers[0], number)

    def _numbers(self) -> list[int]:
        """Those sent so far. They stay in the socket, for any thread to look at."""
        try:
            sent = self._status.recv(2 * NUMBER.size, socket.MSG_PEEK | socket.MSG_DONTWAIT)
        except BlockingIOError:
            return []
        return [number for (number,) in NUMBER.iter_unpack(sent)]


def _inheritance() -> tuple[Any, ...]:
    """What a new process would get from us, and a forked worker gets from its server.

    The working folder, the limit of open files and standard error go with each request instead.
    """
    umask = os.umask(0o077)
    os.umask(umask)
    limits = [resource.getrlimit(getattr(resource, f"RLIMIT_{name}")) for name in _LIMITS]
    return worker_environment(), umask, limits, os.geteuid(), os.sched_getaffinity(0), os.nice(0)


_idle: IdleProcesses[ForkServer] = IdleProcesses()
atexit.register(_idle.close)


@contextmanager
def fork_server() -> Iterator[ForkServer]:
    """One that an earlier run has left, if a new one would be no different."""
    inheritance = _inheritance()
    if (server := _idle.take(inheritance)) is None:
        _idle.close()
        server = ForkServer()
    try:
        yield server
    except BaseException:
        server.close()
        raise
    _idle.keep(inheritance, server, IDLE_SECONDS)
