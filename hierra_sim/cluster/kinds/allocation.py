"""cluster=allocation: the scheduler in this process, and workers on every task of our SLURM allocation."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ...errors import InputError
from ..addresses import network_advice
from ..config import NetworkedCluster
from ..errors import ClusterError
from ..file_limit import check_file_limit, raise_file_limit
from ..processes.supervisor import GRACE_SECONDS, Supervisor, module_command, worker_environment
from ..slurm_tools.job_memory import warn_of_little_memory
from ..slurm_tools.job_steps import Tasks, granted_tasks, remaining_tasks, srun_command, step_environment

if TYPE_CHECKING:
    from ..pool import Pool


@dataclass
class AllocationCluster(NetworkedCluster):
    name: str = "allocation"
    workers: int | None = None

    def check(self, task_memory: int) -> None:
        super().check(task_memory)
        if "SLURM_JOB_ID" not in os.environ:
            raise InputError(
                "cluster=allocation must run inside sbatch or salloc; from a login node, use cluster=slurm"
            )
        if self.is_spare_task():
            raise InputError("cluster=allocation starts its own workers: run the script once, without srun")
        check_file_limit(self._count(granted_tasks()))
        self.require_slurm("srun")

    def _count(self, tasks: Tasks) -> int:
        return self.workers or tasks.count * tasks.cpus_each

    def node_selection(self) -> list[str]:
        nodes = os.environ.get("SLURM_JOB_NODELIST")
        return ["--all", f"--nodes={nodes}"] if nodes else []

    def is_spare_task(self) -> bool:
        return os.environ.get("SLURM_PROCID", "0") != "0"

    @contextmanager
    def open(self, task_memory: int) -> Iterator["Pool"]:
        from ..pool import Pool
        from ..reachability import warning_of_no_workers
        from ..scheduler import dashboard_url, open_networked_scheduler

        tasks = remaining_tasks()
        count = self._count(tasks)
        raise_file_limit(count)
        warn_of_little_memory(task_memory, count, tasks.count * tasks.cpus_each)
        command = [
            *srun_command("hierra-workers", tasks),
            "--input=all",
            *module_command("node", self.python),
            str(count),
        ]
        with (
            open_networked_scheduler(self) as (cluster, client, credentials),
            Supervisor(command, 1, step_environment(worker_environment()), GRACE_SECONDS) as supervisor,
        ):
            supervisor.send_credentials(credentials)
            address, advice = cluster.scheduler_address, network_advice(cluster.scheduler.ip)
            # A firewall may stop srun itself, before any worker can report it.
            warn_if_overdue = warning_of_no_workers(supervisor.ready.is_set, address, advice)

            def watch() -> None:
                if supervisor.failure:
                    raise ClusterError(
                        f"the workers' srun {supervisor.failure} to the scheduler at {address}; its output "
                        f"went to standard error.\n{advice}"
                    )
                warn_if_overdue()

            try:
                yield Pool(client, watch=watch, expected=count, dashboard=dashboard_url(cluster))
            finally:
                # On SIGTERM, srun would kill its tasks and log that as an error.
                supervisor.close(hang_up=True)
