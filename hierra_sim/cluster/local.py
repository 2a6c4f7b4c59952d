"""cluster=local: worker processes on this machine."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from ..errors import ClusterError
from ..processes import start_fork_server
from .config import ClusterConfig
from .limits import check_file_limit, raise_file_limit, warn_of_little_memory
from .supervisor import Supervisor, WorkerProcess

if TYPE_CHECKING:
    from .pool import Pool

# A worker's connection, its exit code, and the pipe whose end tells it that we are gone.
_PIPES = 3
_WORKER = f"{__package__}.worker"


@dataclass
class LocalCluster(ClusterConfig):
    name: str = "local"
    workers: int | None = None
    dashboard: bool = False

    def check(self, task_memory: int) -> None:
        super().check(task_memory)
        if self.workers:
            check_file_limit(self.workers, pipes=_PIPES)

    def preload(self, modules: Sequence[str]) -> None:
        start_fork_server(modules)

    @contextmanager
    def open(self, task_memory: int) -> Iterator["Pool"]:
        from dask.system import cpu_count

        # Dask's count honours the affinity mask and cgroup quotas.
        count = self.workers or cpu_count()
        raise_file_limit(count, pipes=_PIPES)
        warn_of_little_memory(task_memory, count)
        with Supervisor(partial(WorkerProcess, [_WORKER]), count) as supervisor:
            # Only now, so that the workers import Dask while we do.
            from .pool import Pool
            from .scheduler import LOOPBACK, dashboard_url, open_scheduler, worker_credentials

            def watch() -> None:
                if supervisor.failure:
                    raise ClusterError(f"a worker {supervisor.failure}; its output went to standard error")

            # The workers end before their scheduler does.
            with open_scheduler(LOOPBACK, self.dashboard) as (cluster, client), closing(supervisor):
                supervisor.send_credentials(worker_credentials(cluster, None))
                yield Pool(
                    client, watch=watch, expected=count, dashboard=dashboard_url(cluster), same_files=True
                )
