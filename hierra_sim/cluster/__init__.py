"""From the keys under `cluster` to running Dask workers. Dask is imported only when a cluster opens."""

from .config import ClusterConfig
from .errors import ClusterError, Terminated
from .kinds import CLUSTERS
from .lifecycle import check_cluster, is_spare_task, job_script, open_cluster, start_node_early
from .slurm_jobs.cleanup import cancel_jobs_at_exit, new_job_name
from .slurm_tools.job_steps import wait_for_driver

__all__ = [
    "CLUSTERS",
    "ClusterConfig",
    "ClusterError",
    "Terminated",
    "cancel_jobs_at_exit",
    "check_cluster",
    "is_spare_task",
    "job_script",
    "new_job_name",
    "open_cluster",
    "start_node_early",
    "wait_for_driver",
]
