"""The keys that the clusters on SLURM's nodes have in common."""

import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from ...errors import InputError
from ..addresses import address_facing_nodes, free_port, interfaces, network_advice, parse_ports
from ..config import ClusterConfig
from .commands import CommandFailed, run


@dataclass
class NetworkedCluster(ClusterConfig):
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

    @contextmanager
    def open_scheduler(self) -> Iterator[tuple[Any, Any, bytes]]:
        """Give a scheduler for workers on other nodes, its client, and the credentials for those workers."""
        from ..reachability import call_back
        from ..scheduler import open_scheduler, worker_credentials

        host = self.scheduler_host()
        with open_scheduler(host, self.dashboard, free_port(host, self.ports)) as (cluster, client):
            cluster.scheduler.handlers["call_back"] = call_back
            yield (
                cluster,
                client,
                worker_credentials(cluster, self.interface, self.ports, network_advice(host)),
            )

    def scheduler_host(self) -> str:
        """Return the address to listen on: that of the named interface, else the one that faces the nodes."""
        if interface := self.scheduler_interface or self.interface:
            return interfaces()[interface]
        return address_facing_nodes(_node_addresses(self.node_selection()))

    def node_selection(self) -> list[str]:
        """Return the options of sinfo that select the nodes on which workers may run."""
        return []

    def node_command(self) -> list[str]:
        """Return the command that runs a node's workers. With -P, no file of the user's hides a library."""
        return [*(self.python or [sys.executable]), "-P", "-m", "hierra_sim.cluster.node"]

    def require_slurm(self, *commands: str) -> None:
        for command in commands:
            if not shutil.which(command):
                raise InputError(f"cluster={self.name} needs SLURM's {command}, which is not on the PATH")


def _node_addresses(selection: Sequence[str]) -> list[str]:
    """Those of the default partition come first. There are none if SLURM does not say."""
    try:
        answer = run(["sinfo", "--noheader", "--Node", "--format=%P %o", *selection])
    except CommandFailed:
        return []
    rows = [words for words in map(str.split, answer.splitlines()) if len(words) == 2]
    return list(dict.fromkeys(node for _, node in sorted(rows, key=lambda row: not row[0].endswith("*"))))
