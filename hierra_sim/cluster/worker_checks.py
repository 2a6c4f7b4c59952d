"""Check that a worker has the software and sees the files of this run.

This file travels as source text, and so imports nothing of ours: it must run where this package is missing
or older, and under another Python, which our bytecode would crash.
"""

import hashlib
import importlib
import importlib.metadata
import logging
import os
import pickle
import socket
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from distributed import Reschedule, WorkerPlugin

# Those that results or messages depend on.
_LIBRARIES = ("numpy", "numba", "zarr", "distributed")
_HEAD_BYTES = 2**16


def software() -> dict[str, str]:
    found = {"Python": f"{sys.version_info.major}.{sys.version_info.minor}"}
    try:
        package = importlib.import_module("hierra_sim")
    except ImportError:
        found["hierra-sim"] = "none"
    else:
        found["hierra-sim"] = f"{package.__version__} (code {_code_digest(package)})"
    for name in _LIBRARIES:
        try:
            found[name] = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            found[name] = "none"
    return found


def _code_digest(package: Any) -> str:
    """Two checkouts share a version number long after they have stopped sharing their code."""
    # Kept with the package, since a process goes on running what it has loaded when the files change.
    if "_digest" not in vars(package):
        sources = sorted(Path(package.__path__[0]).rglob("*.py"))
        package._digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:8]
    return package._digest


def file_signature(url: str) -> str:
    """Return enough of a file to tell it from another of the same name."""
    filesystem, path = _locate(url)
    head = filesystem.cat_file(path, start=0, end=_HEAD_BYTES)
    return f"{filesystem.size(path)} {hashlib.sha256(head).hexdigest()}"


def _locate(url: str) -> tuple[Any, str]:
    import fsspec

    return fsspec.core.url_to_fs(url) if "://" in url else (fsspec.filesystem("file"), url)


def log_topic(name: str) -> str:
    return f"{name}-log"


class _ToDriver(logging.Handler):
    def __init__(self, worker: Any, topic: str) -> None:
        super().__init__(logging.WARNING)
        self._worker, self._topic = worker, topic

    def emit(self, record: logging.LogRecord) -> None:
        self._worker.log_event(self._topic, record.getMessage())


class WorkerChecks(WorkerPlugin):
    """Runs on each worker, now or when it joins, and posts what is wrong under the topic `name`.

    It also posts what the package logs there, such as that it compiles, under `log_topic(name)`.
    `clean_up` is a pickled function to call when the run ends. One that `is_further` leaves the software and
    the log to the first.
    """

    def __init__(
        self,
        name: str,
        store: str | None,
        files: Sequence[str],
        same_files: bool,
        clean_up: bytes,
        is_further: bool = False,
    ) -> None:
        self.name, self.store, self.clean_up = name, store, clean_up
        self.is_further = is_further
        self.files = {url: file_signature(url) for url in files}
        self.software = {} if same_files or is_further else software()
        self.driver = (socket.gethostname(), os.getpid())
        self.handler: logging.Handler | None = None
        self.passed = False

    def __reduce__(self) -> tuple[Any, ...]:
        make = "exec(source, space) or object.__new__(space['WorkerChecks'])"
        source = Path(__file__).read_text(encoding="utf-8")
        return eval, (make, {"source": source, "space": {"__name__": "hierra_worker_checks"}}), vars(self)

    def require_passed(self) -> None:
        if not self.passed:
            raise Reschedule

    async def setup(self, worker: Any) -> None:
        try:
            problem = self._other_software() or self._unseen_store() or self._unseen_file()
        except Exception as error:
            problem = f"cannot reach the store {self.store}: {type(error).__name__}: {error}"
        if problem:
            message = f"the worker on {socket.gethostname()} ({worker.address}) {problem}"
            await worker.scheduler.log_event(topic=self.name, msg=message)
            return
        if not (self.is_further or self._in_driver()):
            self.handler = _ToDriver(worker, log_topic(self.name))
            logging.getLogger("hierra_sim").addHandler(self.handler)
        self.passed = True

    def teardown(self, worker: Any) -> None:
        if self.handler:
            logging.getLogger("hierra_sim").removeHandler(self.handler)
        if self.passed and self.clean_up:
            pickle.loads(self.clean_up)()

    def _in_driver(self) -> bool:
        return self.driver == (socket.gethostname(), os.getpid())

    def _other_software(self) -> str | None:
        ours = software() if self.software else {}
        differences = [
            f"{name} is {ours[name]} there and {version} here"
            for name, version in self.software.items()
            if ours[name] != version
        ]
        if not differences:
            return None
        return f"runs another version: {'; '.join(differences)}. Install the same, and restart both sides"

    def _unseen_store(self) -> str | None:
        if self.store is None:
            return None
        filesystem, path = _locate(self.store)
        filesystem.invalidate_cache()
        if not filesystem.exists(path):
            return f"cannot see the store {self.store}; put it where all workers reach it by this name"
        if os.path.isdir(path) and not os.access(path, os.W_OK):
            return f"may not write to the store {self.store}"
        return None

    def _unseen_file(self) -> str | None:
        for url, expected in self.files.items():
            try:
                problem = None if file_signature(url) == expected else f"sees other contents in {url}"
            except OSError as error:
                problem = f"cannot see {url} ({error.strerror or error})"
            if problem and url.startswith(f"{self.store}/"):
                problem = f"cannot see the store {self.store}, only a copy of it"
            if problem:
                return f"{problem}; put it on a shared file system"
        return None
