"""Child processes, from `multiprocessing`, that run none of the user's script and end with their parent."""

import fcntl
import gc
import multiprocessing
import os
import pkgutil
import resource
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec
from multiprocessing import forkserver
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

_THREAD_POOLS = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR")
_LIMITS = [getattr(resource, f"RLIMIT_{name}") for name in ("AS", "CPU", "DATA", "FSIZE", "NOFILE", "NPROC")]
_MOST_FORKS = 4
_starting = threading.Lock()


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def worker_environment() -> dict[str, str]:
    """Return ours, with one thread a worker, and with this package found even where it is not installed."""
    env = os.environ | {f"{pool}_NUM_THREADS": "1" for pool in _THREAD_POOLS}
    home = Path(__file__).parents[1]
    if not home.name.endswith("-packages"):
        path = [str(home), *env.get("PYTHONPATH", "").split(os.pathsep)]
        env["PYTHONPATH"] = os.pathsep.join(filter(None, dict.fromkeys(path)))
    return env


def start_fork_server(modules: Sequence[str]) -> bool:
    """Have `multiprocessing`'s server import these modules, unless it runs. Tell whether it can be used."""
    # Elsewhere the system's own libraries may not survive a fork.
    if sys.platform != "linux":
        return False
    with _starting_a_process():
        multiprocessing.set_forkserver_preload(list(modules))
        # It fails in a fork of the server's parent, and where the path of the temporary folder is too long.
        with suppress(OSError):
            forkserver.ensure_running()
            return True
    return False


class Child:
    """A process that calls `target`, named as "module:function", with its end of `connection` and `args`.

    It is forked from a server that has imported `preload`, if there are any such modules, and else spawned.
    """

    def __init__(self, target: str, *args: Any, preload: Sequence[str] = ()) -> None:
        context: Any = multiprocessing.get_context(
            "forkserver" if preload and start_fork_server(preload) else "spawn"
        )
        self.connection, theirs = context.Pipe()
        with theirs, Connection(os.dup(2)) as errors, _starting_a_process() as inherited:
            self._process = context.Process(
                target=_main, args=(target, inherited, errors, theirs, *args), daemon=False
            )
            self._process.start()

    @property
    def is_alive(self) -> bool:
        return self._process.is_alive()

    def terminate(self) -> None:
        self._process.terminate()

    def kill(self) -> None:
        """Kill it with all that it has started."""
        import psutil

        descendants: list[psutil.Process] = []
        with suppress(psutil.Error):
            descendants = psutil.Process(self._process.pid).children(recursive=True) if self.is_alive else []
        self._process.kill()
        for process in descendants:
            with suppress(psutil.Error):
                process.kill()

    def wait(self) -> int:
        """Return its exit code, which is minus the signal that has ended it."""
        self._process.join()
        # Its session outlives it if it has left programs running, or if the fork server has died.
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
        return self._process.exitcode or 0


def map_in_forks(function: Callable[..., Any], *items: Sequence[Any]) -> list[Any]:
    """Map on a few cores, for work that holds the GIL and that needs libraries which are slow to load."""
    if sys.platform != "linux" or usable_cores() < 2 or multiprocessing.current_process().daemon:
        return list(map(function, *items))
    context = multiprocessing.get_context("fork")
    with (
        warnings.catch_warnings(action="ignore", category=DeprecationWarning),
        ProcessPoolExecutor(min(usable_cores(), _MOST_FORKS), context, _end_with_parent) as pool,
    ):
        return list(pool.map(function, *items))


@contextmanager
def _starting_a_process() -> Iterator[dict[str, Any]]:
    """Keep `multiprocessing` from its side effects, and give what a child would not get from its server."""
    with _starting:
        main, current = sys.modules["__main__"], multiprocessing.current_process()
        spec, is_daemon, environment = getattr(main, "__spec__", None), current.daemon, dict(os.environ)
        method, umask = multiprocessing.get_start_method(allow_none=True), os.umask(0o077)
        os.umask(umask)
        inherited = {
            "environment": worker_environment(),
            "umask": umask,
            "limits": {kind: resource.getrlimit(kind) for kind in _LIMITS},
            "cores": os.sched_getaffinity(0) if sys.platform == "linux" else None,
        }
        # A child does not import a main module of this name, so a script needs no guard.
        main.__spec__ = ModuleSpec("__main__", None)
        # Dask's own workers are daemons, which may have no children. Ours end with their parent anyway.
        current.daemon = False
        # A file in the working folder must not stand in for a library.
        os.environ.update(worker_environment(), PYTHONSAFEPATH="1")
        try:
            yield inherited
        finally:
            main.__spec__, current.daemon = spec, is_daemon
            multiprocessing.set_start_method(method, force=True)
            _set_environment(environment)


def _set_environment(environment: dict[str, str]) -> None:
    for name in os.environ.keys() - environment.keys():
        del os.environ[name]
    os.environ.update(environment)


def _main(target: str, inherited: dict[str, Any], errors: Connection, *args: Any) -> None:
    _end_with_parent()
    with errors:
        os.dup2(errors.fileno(), 1)
        os.dup2(errors.fileno(), 2)
    _set_environment(inherited["environment"])
    os.umask(inherited["umask"])
    for kind, limits in inherited["limits"].items():
        with suppress(OSError, ValueError):
            resource.setrlimit(kind, limits)
    if sys.platform == "linux":
        os.sched_setaffinity(0, inherited["cores"])
    # A user's algorithm may start processes of its own, in the way that it would anywhere else.
    multiprocessing.set_start_method(None, force=True)
    # Searching the libraries' objects again and again would take a tenth of a short run.
    gc.set_threshold(50_000)
    pkgutil.resolve_name(target)(*args)


def _end_with_parent() -> None:
    """Kill this process and its session when the parent's end of their pipe closes."""
    # A session of its own keeps the terminal's Ctrl-C for the parent alone.
    os.setsid()
    parent = multiprocessing.parent_process()
    assert parent is not None
    if sys.platform == "linux":
        # By the system, since compiled code may hold the GIL for ever.
        fcntl.fcntl(parent.sentinel, fcntl.F_SETOWN, -os.getpid())
        fcntl.fcntl(parent.sentinel, fcntl.F_SETSIG, signal.SIGKILL)
        fcntl.fcntl(parent.sentinel, fcntl.F_SETFL, fcntl.fcntl(parent.sentinel, fcntl.F_GETFL) | os.O_ASYNC)

    def watch() -> None:
        wait([parent.sentinel])
        os.killpg(0, signal.SIGKILL)

    threading.Thread(target=watch, daemon=True).start()
