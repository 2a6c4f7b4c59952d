"""From the keys under `cluster` to running Dask workers. Dask is imported only when a cluster opens."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NoReturn

from ..errors import Terminated
from .config import ClusterConfig
from .local import LocalCluster
from .remote import RemoteCluster, borrow_client
from .slurm.allocation import AllocationCluster
from .slurm.jobs import SlurmCluster

if TYPE_CHECKING:
    from .pool import Pool

# The values of the key `cluster`. conf/cluster has their defaults.
CLUSTERS: dict[str, type[ClusterConfig]] = {
    "local": LocalCluster,
    "slurm": SlurmCluster,
    "allocation": AllocationCluster,
    "remote": RemoteCluster,
}


@contextmanager
def open_cluster(config: ClusterConfig, task_memory: int = 0, client: Any = None) -> Iterator["Pool"]:
    """Give the workers of `client` if there is one, else those of a config that has been checked."""
    with (
        _unwinding_on_sigterm(),
        config.open(task_memory) if client is None else borrow_client(client) as pool,
    ):
        yield pool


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
