"""What each kind of cluster provides: its keys under `cluster`, their check, and its workers."""

import shutil
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import TYPE_CHECKING

from ..errors import InputError
from .addresses import address_facing_nodes, interfaces, parse_ports

if TYPE_CHECKING:
    from .pool import Pool

MAX_WORKERS = 100_000


@dataclass
class ClusterConfig:
    """The fields are the keys. Only `open` imports Dask. `task_memory` is one search's, in bytes."""

    name: str = ""

    def check(self, task_memory: int) -> None:
        """Refuse what cannot work, before anything is started or written."""
        for key in ("workers", "workers_per_job"):
            count = getattr(self, key, None)
            if count is not None and not 1 <= count <= MAX_WORKERS:
                raise InputError(f"cluster.{key} must be between 1 and {MAX_WORKERS}, got {count}")
        if getattr(self, "dashboard", False) and not find_spec("bokeh"):
            raise InputError("cluster.dashboard needs bokeh: pip install bokeh")

    def preload(self, call: Callable[[], object]) -> None:
        """Let the workers of the next `open` begin as if each had made this call, if that saves time.

        It must run none of the user's code, and leave no thread behind.
        """

    def open(self, task_memory: int) -> AbstractContextManager["Pool"]:
        """Start or reach the workers, and leave nothing behind when the block ends."""
        raise NotImplementedError

    def job_script(self, task_memory: int) -> str:
        raise InputError(f"only cluster=slurm has a job script, not cluster={self.name}")

    def is_spare_task(self) -> bool:
        """Whether this command was started once for each task, and we are not the first, which drives."""
        return False


@dataclass
class NetworkedCluster(ClusterConfig):
    """What clusters that span several nodes have in common."""

    interface: str | None = None
    scheduler_interface: str | None = None
    python: list[str] = field(default_factory=list)
    dashboard: bool = False
    ports: str | None = field(default=None, kw_only=True)

    def check(self, task_memory: int) -> None:
        super().check(task_memory)
        parse_ports(self.ports)
        interface = self.scheduler_interface or self.interface
        if interface and interface not in interfaces():
            raise InputError(
                f"this machine has no interface {interface!r} with an IPv4 address; "
                f"set cluster.scheduler_interface to one of {', '.join(interfaces())}"
            )

    def scheduler_host(self) -> str:
        """The address to listen on: that of the named interface, else the one that faces the nodes."""
        if interface := self.scheduler_interface or self.interface:
            return interfaces()[interface]
        return address_facing_nodes(self.node_selection())

    def node_selection(self) -> list[str]:
        """The options of sinfo that select the nodes on which workers may run."""
        return []

    def require_slurm(self, *commands: str) -> None:
        for command in commands:
            if not shutil.which(command):
                raise InputError(f"cluster={self.name} needs SLURM's {command}, which is not on the PATH")
