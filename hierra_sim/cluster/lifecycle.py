"""Open the cluster that a config names, and close it however the run ends."""

import signal
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING, Any, NoReturn

from .config import AllocationCluster, ClusterConfig, LocalCluster, RemoteCluster, SlurmCluster
from .errors import Terminated

if TYPE_CHECKING:
    from .pool import Pool


@contextmanager
def open_cluster(config: ClusterConfig, task_memory: int = 0, client: Any = None) -> Iterator["Pool"]:
    """A pool of workers: those of `client` if there is one, else those of a config that has been checked."""
    with _unwinding_on_sigterm(), _opener(config, task_memory, client) as pool:
        yield pool


def _opener(config: ClusterConfig, task_memory: int, client: Any) -> AbstractContextManager["Pool"]:
    if client is not None:
        from .kinds.remote import borrow_client

        return borrow_client(client)
    match config:
        case LocalCluster():
            from .kinds.local import open_local

            return open_local(config)
        case AllocationCluster():
            from .kinds.allocation import open_allocation

            return open_allocation(config)
        case RemoteCluster():
            from .kinds.remote import open_remote

            return open_remote(config)
        case SlurmCluster():
            from .kinds.slurm import open_slurm

            return open_slurm(config, task_memory)
    raise TypeError(f"not a cluster config: {config!r}")


@contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, _terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _terminate(*_: object) -> NoReturn:
    # A second SIGTERM must not cut the clean-up short.
    signal.signal(signal.SIGTERM, lambda *_: None)
    raise Terminated
