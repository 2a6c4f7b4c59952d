"""The keys under `cluster`. Imports no Dask."""

from dataclasses import dataclass, field


@dataclass
class ClusterConfig:
    name: str = ""


@dataclass
class LocalCluster(ClusterConfig):
    """Worker processes on this machine."""

    name: str = "local"
    workers: int | None = None
    dashboard: bool = False


@dataclass
class NetworkedCluster(ClusterConfig):
    """What clusters that span several nodes have in common."""

    interface: str | None = None
    scheduler_interface: str | None = None
    python: list[str] = field(default_factory=list)
    dashboard: bool = False


@dataclass
class SlurmCluster(NetworkedCluster):
    """The scheduler here, the workers in jobs that we submit."""

    name: str = "slurm"
    workers: int = 4
    workers_per_job: int = 1
    partition: str | None = None
    account: str | None = None
    walltime: str = "01:00:00"
    memory: str | None = None
    directives: list[str] = field(default_factory=list)
    setup: list[str] = field(default_factory=list)
    folder: str = "slurm-workers"


@dataclass
class AllocationCluster(NetworkedCluster):
    """Scheduler and workers inside the allocation that we run in."""

    name: str = "allocation"
    workers: int | None = None


@dataclass
class RemoteCluster(ClusterConfig):
    """A scheduler that is already running."""

    name: str = "remote"
    address: str | None = None
    tls_ca_file: str | None = None
    tls_cert: str | None = None
    tls_key: str | None = None


CLUSTERS: dict[str, type[ClusterConfig]] = {
    kind.name: kind for kind in (LocalCluster, SlurmCluster, AllocationCluster, RemoteCluster)
}
