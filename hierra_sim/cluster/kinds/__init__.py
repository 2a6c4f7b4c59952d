"""The values of the key `cluster`. A kind is one file here and one line in the table; conf/ has defaults."""

from ..config import ClusterConfig
from .allocation import AllocationCluster
from .local import LocalCluster
from .remote import RemoteCluster
from .slurm import SlurmCluster

CLUSTERS: dict[str, type[ClusterConfig]] = {
    "local": LocalCluster,
    "slurm": SlurmCluster,
    "allocation": AllocationCluster,
    "remote": RemoteCluster,
}
