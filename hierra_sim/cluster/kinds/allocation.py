"""cluster=allocation: the scheduler in this process, and workers on every task of our SLURM allocation."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

from ..config import AllocationCluster
from ..errors import ClusterError
from ..pool import Pool
from ..processes.supervisor import GRACE_SECONDS, Supervisor, module_command, worker_environment
from ..scheduler import dashboard_url, issue_ticket, open_scheduler, scheduler_host


@contextmanager
def open_allocation(config: AllocationCluster) -> Iterator[Pool]:
    tasks = _task_count()
    cpus = int(os.environ.get("SLURM_CPUS_PER_TASK") or 1)
    count = config.workers or tasks * cpus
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
        *module_command("node", config.python),
        str(count),
    ]
    # The binding of the step that we run in does not fit the one that we start.
    env = {k: v for k, v in worker_environment().items() if not k.startswith("SLURM_CPU_BIND")}
    with (
        open_scheduler(scheduler_host(config), config.dashboard) as (cluster, client),
        Supervisor(command, 1, env, GRACE_SECONDS) as supervisor,
    ):
        supervisor.admit(issue_ticket(cluster, config.interface))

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


def _task_count() -> int:
    if asked := os.environ.get("SLURM_NTASKS"):
        return int(asked)
    # Whole nodes were asked for. SLURM says how many tasks fit as in "64(x3),32".
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_TASKS_PER_NODE", "1"))
    return sum(int(tasks) * int(nodes or 1) for tasks, nodes in groups)
