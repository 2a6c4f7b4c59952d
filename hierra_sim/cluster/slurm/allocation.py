"""cluster=allocation: the scheduler in this process, and workers on every task of our SLURM allocation."""

import os
import re
import subprocess
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, partial
from typing import TYPE_CHECKING

from ...errors import ClusterError, InputError
from ...processes import worker_environment
from ..addresses import network_advice
from ..limits import check_file_limit, raise_file_limit, warn_of_little_memory
from ..supervisor import GRACE_SECONDS, NodeCommand, Supervisor
from .commands import CommandFailed, run
from .config import NetworkedCluster

# srun takes some ninety variables for options. A job inherits them from its submitter, and a step from
# the srun that started it. So of SLURM's own, only those stay that name the cluster and the job.
_SLURMS = re.compile(r"SLURMD?_|SRUN_")
_KEPT = re.compile(
    r"SLURM_(CONF(_SERVER)?|JWT|CLUSTERS|WORKING_CLUSTER|JOB_ID|TMPDIR|(ARRAY|SUBMIT|SPANK)_\w+)"
)
# Ends when the first task that the step $1 has on this node does.
_AWAIT_FIRST_TASK = """
pid=$(scontrol listpids "$1" | awk '$4 == "0" { print $1; exit }')
while [ -n "$pid" ] && kill -0 "$pid"; do sleep 1; done
"""


@dataclass(frozen=True)
class Tasks:
    count: int
    cpus_each: int


def step_environment(env: Mapping[str, str]) -> dict[str, str]:
    """Return the environment for an srun that is to heed only its command line."""
    return {name: value for name, value in env.items() if not _SLURMS.match(name) or _KEPT.fullmatch(name)}


def granted_tasks() -> Tasks:
    """Count them from the two lists that every job sets anew.

    SLURM_NTASKS and its like may be the submitter's.
    """
    count = sum(_per_node("SLURM_TASKS_PER_NODE")) or 1
    cpus_each = int(os.environ.get("SLURM_CPUS_PER_TASK") or 1)
    if cpus := sum(_per_node("SLURM_JOB_CPUS_PER_NODE")):
        count = min(count, cpus)
        cpus_each = min(cpus_each, cpus // count)
    return Tasks(count, cpus_each)


def remaining_tasks() -> Tasks:
    """Fewer than were granted, if the job has lost a node since."""
    tasks, granted = granted_tasks(), sum(_per_node("SLURM_JOB_CPUS_PER_NODE"))
    command = ["squeue", "--noheader", f"--jobs={os.environ['SLURM_JOB_ID']}", "--format=%A %C"]
    with suppress(CommandFailed, KeyError, ValueError):
        # The number of an array's last job also selects the others.
        cpus = int(dict(map(str.split, run(command).splitlines()))[os.environ["SLURM_JOB_ID"]])
        if cpus < granted:
            return Tasks(max(1, tasks.count * cpus // granted), tasks.cpus_each)
    return tasks


def srun_command(name: str, tasks: Tasks) -> list[str]:
    """To be run in a `step_environment`."""
    return [
        "srun",
        f"--job-name={name}",
        f"--ntasks={tasks.count}",
        f"--cpus-per-task={tasks.cpus_each}",
        # We may ourselves be in a step, as under submitit. It needs next to no CPU.
        "--overlap",
        # One lost task or node must not end the others, whatever slurm.conf says.
        "--no-kill",
        "--kill-on-bad-exit=0",
        "--wait=0",
        "--export=ALL",
        "--mpi=none",
        "--quiet",
    ]


@cache
def wait_for_driver() -> None:
    """Return, in a spare task, when the step's first task has ended. Once is enough for a whole sweep.

    Where slurm.conf sets WaitTime, srun kills all tasks that long after any has exited. A task watches the
    first one on its node, and that one watches the first node's through a small step of its own.
    """
    env = os.environ
    with suppress(KeyError, OSError, CommandFailed, IndexError):
        step = f"{env['SLURM_JOB_ID']}.{env['SLURM_STEP_ID']}"
        command = ["sh", "-c", _AWAIT_FIRST_TASK, "hierra-wait", step]
        if env["SLURM_LOCALID"] == "0":
            first = run(["scontrol", "show", "hostnames", env["SLURM_STEP_NODELIST"]]).split()[0]
            command = [
                *srun_command("hierra-wait", Tasks(1, 1)),
                "--nodes=1",
                f"--nodelist={first}",
                *command,
            ]
        quiet = subprocess.DEVNULL
        subprocess.run(command, env=step_environment(env), stdin=quiet, stdout=quiet, stderr=quiet)


def _per_node(variable: str) -> list[int]:
    """SLURM writes such a list as "64(x3),32"."""
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get(variable, ""))
    return [int(count) for count, nodes in groups for _ in range(int(nodes or 1))]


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
        from ..scheduler import dashboard_url

        tasks = remaining_tasks()
        count = self._count(tasks)
        raise_file_limit(count)
        warn_of_little_memory(task_memory, count, tasks.count * tasks.cpus_each)
        command = [
            *srun_command("hierra-workers", tasks),
            "--input=all",
            *self.node_command(),
            str(count),
        ]
        with (
            self.open_scheduler() as (cluster, client, credentials),
            Supervisor(
                partial(NodeCommand, command, step_environment(worker_environment())), 1, GRACE_SECONDS
            ) as supervisor,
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

            yield Pool(client, watch=watch, expected=count, dashboard=dashboard_url(cluster))
