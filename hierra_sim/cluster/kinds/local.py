"""cluster=local: worker processes on this machine."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

from dask.system import cpu_count

from ..config import LocalCluster
from ..errors import ClusterError
from ..processes.supervisor import Supervisor, module_command, worker_environment

if TYPE_CHECKING:
    from ..pool import Pool


@contextmanager
def open_local(config: LocalCluster) -> Iterator["Pool"]:
    # Dask's count honours the affinity mask and cgroup quotas.
    count = config.workers or cpu_count()
    with Supervisor(module_command("worker"), count, worker_environment()) as supervisor:
        # Only now, so that the workers import Dask while we do.
        from ..pool import Pool
        from ..scheduler import LOOPBACK, dashboard_url, issue_ticket, open_scheduler

        def watch() -> None:
            if supervisor.failure:
                raise ClusterError(f"a worker {supervisor.failure}; its output went to standard error")

        # The workers end before their scheduler does.
        with open_scheduler(LOOPBACK, config.dashboard) as (cluster, client), closing(supervisor):
            supervisor.admit(issue_ticket(cluster, None))
            yield Pool(client, watch=watch, expected=count, dashboard=dashboard_url(cluster), same_files=True)
