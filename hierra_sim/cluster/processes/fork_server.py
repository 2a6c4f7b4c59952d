"""The process that local workers are forked from: `fork_server SOCKET`. See `forking.py` for its driver.

It imports the libraries and loads the kernels once for all workers. It has one thread, so that it can fork,
and runs no code of the user's, so that it has nothing to go stale.
"""

import gc
import logging
import os
import pickle
import resource
import signal
import socket
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import wait
from typing import NoReturn

from .forking import NUMBER, receive_request
from .supervisor import die_with_parent


class _ToDriver(logging.Handler):
    def __init__(self, driver: socket.socket) -> None:
        super().__init__(logging.WARNING)
        self._driver = driver
        self._sent: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        line = " ".join(record.getMessage().splitlines())
        if line not in self._sent:
            self._sent.add(line)
            with suppress(OSError):
                self._driver.sendall(f"{line}\n".encode())


def serve(driver: socket.socket) -> None:
    """Until the driver hangs up."""
    die_with_parent()
    # Imports leave little garbage, and searching for it would take a sixth of their time.
    gc.set_threshold(700_000)
    work = _load_worker()

    woken, waker = socket.socketpair()
    waker.setblocking(False)
    signal.set_wakeup_fd(waker.fileno())
    signal.signal(signal.SIGCHLD, lambda *_: None)
    # By process: where its exit code goes.
    statuses: dict[int, socket.socket] = {}
    while True:
        if woken in wait([driver, woken]):
            woken.recv(4096)
            _report_exits(statuses)
            continue
        try:
            pickled, descriptors = receive_request(driver)
        except (EOFError, OSError):
            return
        folder, open_files, call = pickle.loads(pickled)
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, open_files)
        with suppress(OSError):
            os.chdir(folder)
        if call:
            _preload(call, driver)
            continue
        *streams, descriptor = descriptors
        status = socket.socket(fileno=descriptor)
        # What the collector never visits, the workers go on sharing.
        gc.freeze()
        if not (pid := os.fork()):
            _become_worker(work, streams, [driver, woken, waker, status, *statuses.values()])
        for stream in streams:
            os.close(stream)
        statuses[pid] = status
        with suppress(OSError):
            status.sendall(NUMBER.pack(pid))


def _load_worker() -> Callable[[], None]:
    """With what Dask, Tornado and our checks would load in each worker as it joins."""
    from distributed.versions import get_versions
    from tornado import netutil

    from .worker import main

    for module in ("tornado.platform.asyncio", "fsspec.implementations.local"):
        import_module(module)
    get_versions()
    # It reads the system's certificates, though none of them is trusted here.
    with suppress(AttributeError, TypeError):
        netutil._client_ssl_defaults()
    return main


def _preload(call: bytes, driver: socket.socket) -> None:
    log, handler = logging.getLogger("hierra_sim"), _ToDriver(driver)
    log.addHandler(handler)
    # A worker meets the same fault, and reports it.
    with suppress(Exception):
        pickle.loads(call)()
    log.removeHandler(handler)


def _report_exits(statuses: dict[int, socket.socket]) -> None:
    for pid in list(statuses):
        ended, how = os.waitpid(pid, os.WNOHANG)
        if ended:
            with statuses.pop(pid) as status, suppress(OSError):
                status.sendall(NUMBER.pack(os.waitstatus_to_exitcode(how)))


def _become_worker(work: Callable[[], None], streams: list[int], inherited: list[socket.socket]) -> NoReturn:
    """Leave nothing by which a user's algorithm could tell this from a new process."""
    try:
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        for connection in inherited:
            connection.close()
        for number, stream in enumerate(streams):
            os.dup2(stream, number)
            os.close(stream)
        os.setsid()
        gc.set_threshold(700)
        # Python seeds its own generator anew, but numpy would give every worker the same numbers.
        if random := sys.modules.get("numpy.random"):
            random.seed()
        work()
    except BaseException:
        traceback.print_exc()
    os._exit(1)


if __name__ == "__main__":
    serve(socket.socket(fileno=int(sys.argv[1])))
    os._exit(0)
