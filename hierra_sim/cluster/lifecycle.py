"""Check the cluster that a config names, open it, and close it however the run ends."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, NoReturn

from .config import ClusterConfig
from .errors import Terminated
from .kinds.local import LocalCluster
from .kinds.remote import borrow_client

if TYPE_CHECKING:
    from .pool import Pool


def check_cluster(config: ClusterConfig, task_memory: int = 0) -> None:
    config.check(task_memory)


def job_script(config: ClusterConfig, task_memory: int = 0) -> str:
    return config.job_script(task_memory)


def is_spare_task(config: ClusterConfig) -> bool:
    return config.is_spare_task()


@contextmanager
def start_node_early(module: str) -> Iterator[None]:
    """Have the workers of a local cluster that opens within the block import their libraries now."""
    LocalCluster().preload(partial(import_module, module))
    yield


@contextmanager
def open_cluster(
    config: ClusterConfig,
    task_memory: int = 0,
    client: Any = None,
    preload: Callable[[], object] | None = None,
) -> Iterator["Pool"]:
    """A pool of workers: those of `client` if there is one, else those of a config that has been checked."""
    if preload and client is None:
        config.preload(preload)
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
