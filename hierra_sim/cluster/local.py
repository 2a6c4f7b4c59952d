"""cluster=local: worker processes on this machine."""

from collections.abc import Iterator
from contextlib import contextmanager

from dask.system import cpu_count

from .config import LocalCluster
from .errors import ClusterError
from .keeper import Keeper, module_command, worker_environment
from .pool import Pool
from .scheduler import LOOPBACK, dashboard_url, issue_ticket, open_scheduler


@contextmanager
def open_local(config: LocalCluster) -> Iterator[Pool]:
    # Dask's count honours the affinity mask and cgroup quotas.
    count = config.workers or cpu_count()
    with (
        open_scheduler(LOOPBACK, config.dashboard) as (cluster, client),
        Keeper(module_command("worker"), count, issue_ticket(cluster, None), worker_environment()) as keeper,
    ):

        def watch() -> None:
            if keeper.failure:
                raise ClusterError(f"a worker {keeper.failure}; its output went to standard error")

        yield Pool(client, watch=watch, expected=count, dashboard=dashboard_url(cluster), same_files=True)
