"""cluster=local: worker processes on this machine."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..config import ClusterConfig
from ..errors import ClusterError
from ..file_limit import check_file_limit, raise_file_limit
from ..processes.forking import CAN_FORK, fork_server
from ..processes.supervisor import Supervisor, module_command, worker_environment
from ..slurm_tools.job_memory import warn_of_little_memory

if TYPE_CHECKING:
    from ..pool import Pool

# A worker's input, output and exit code.
_PIPES = 3


@dataclass
class LocalCluster(ClusterConfig):
    name: str = "local"
    workers: int | None = None
    dashboard: bool = False

    def check(self, task_memory: int) -> None:
        super().check(task_memory)
        if self.workers:
            check_file_limit(self.workers, pipes=_PIPES)

    def preload(self, call: Callable[[], object]) -> None:
        if CAN_FORK:
            with fork_server() as server:
                server.preload(call)

    @contextmanager
    def open(self, task_memory: int) -> Iterator["Pool"]:
        from dask.system import cpu_count

        # Dask's count honours the affinity mask and cgroup quotas.
        count = self.workers or cpu_count()
        raise_file_limit(count, pipes=_PIPES)
        warn_of_little_memory(task_memory, count)
        with _workers(count) as supervisor:
            # Only now, so that the workers import Dask while we do.
            from ..pool import Pool
            from ..scheduler import LOOPBACK, dashboard_url, open_scheduler, worker_credentials

            def watch() -> None:
                if supervisor.failure:
                    raise ClusterError(f"a worker {supervisor.failure}; its output went to standard error")

            # The workers end before their scheduler does.
            with open_scheduler(LOOPBACK, self.dashboard) as (cluster, client), closing(supervisor):
                supervisor.send_credentials(worker_credentials(cluster, None))
                yield Pool(
                    client, watch=watch, expected=count, dashboard=dashboard_url(cluster), same_files=True
                )


@contextmanager
def _workers(count: int) -> Iterator[Supervisor]:
    if CAN_FORK:
        with fork_server() as server, Supervisor(server.fork, count) as supervisor:
            yield supervisor
    else:
        with Supervisor(module_command("worker"), count, worker_environment()) as supervisor:
            yield supervisor
