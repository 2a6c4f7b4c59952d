"""cluster=allocation: the scheduler in this process, and workers on every task of our SLURM allocation."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ...errors import InputError
from ..config import NetworkedCluster
from ..errors import ClusterError
from ..file_limit import check_file_limit, raise_file_limit
from ..processes.supervisor import GRACE_SECONDS, Supervisor, module_command, worker_environment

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
        check_file_limit(self._count())
        self.require_slurm("srun")

    def _count(self) -> int:
        return self.workers or _task_count() * _cpus_per_task()

    def is_spare_task(self) -> bool:
        return os.environ.get("SLURM_PROCID", "0") != "0"

    @contextmanager
    def open(self, task_memory: int) -> Iterator["Pool"]:
        from ..pool import Pool
        from ..scheduler import dashboard_url, open_scheduler, scheduler_host, worker_credentials

        tasks, cpus, count = _task_count(), _cpus_per_task(), self._count()
        raise_file_limit(count)
        command = [
            "srun",
            f"--ntasks={tasks}",
            f"--cpus-per-task={cpus}",
            "--job-name=hierra-workers",
            # The driver may itself be a job step, as it is under submitit. It needs next to no CPU.
            "--overlap",
            # One lost task or node must not end the others.
            "--no-kill",
            "--kill-on-bad-exit=0",
            "--wait=0",
            "--export=ALL",
            "--mpi=none",
            "--input=all",
            "--quiet",
            *module_command("node", self.python),
            str(count),
        ]
        # The binding of the step that we run in does not fit the one that we start.
        env = {k: v for k, v in worker_environment().items() if not k.startswith("SLURM_CPU_BIND")}
        with (
            open_scheduler(scheduler_host(self), self.dashboard) as (cluster, client),
            Supervisor(command, 1, env, GRACE_SECONDS) as supervisor,
        ):
            supervisor.send_credentials(worker_credentials(cluster, self.interface))

            def watch() -> None:
                if supervisor.failure:
                    raise ClusterError(
                        f"the workers' srun {supervisor.failure}; its output went to standard error"
                    )

            try:
                yield Pool(client, watch=watch, expected=count, dashboard=dashboard_url(cluster))
            finally:
                # On SIGTERM, srun would kill its tasks and log that as an error.
                supervisor.close(hang_up=True)


def _cpus_per_task() -> int:
    return int(os.environ.get("SLURM_CPUS_PER_TASK") or 1)


def _task_count() -> int:
    if asked := os.environ.get("SLURM_NTASKS"):
        return int(asked)
    # Whole nodes were asked for. SLURM says how many tasks fit as in "64(x3),32".
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_TASKS_PER_NODE", "1"))
    return sum(int(tasks) * int(nodes or 1) for tasks, nodes in groups)
