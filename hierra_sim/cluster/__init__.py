"""From the keys under `cluster` to running Dask workers. Dask is imported only when a cluster opens."""

from .config import CLUSTERS, ClusterConfig
from .errors import ClusterError, Terminated
from .lifecycle import open_cluster
from .slurm_jobs.cleanup import janitor, new_job_name
from .slurm_jobs.job_script import job_script
from .validate import check_cluster, is_spare_task

__all__ = [
    "CLUSTERS",
    "ClusterConfig",
    "ClusterError",
    "Terminated",
    "check_cluster",
    "is_spare_task",
    "janitor",
    "job_script",
    "new_job_name",
    "open_cluster",
]
