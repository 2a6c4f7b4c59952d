"""What workers need of open files and of memory, and whether this process and its job have that much."""

import logging
import math
import os
import resource

from ..errors import InputError

# A worker's stream of tasks, its heartbeats, and the scheduler's own calls to it.
CONNECTIONS_PER_WORKER = 3
# For the store, the client and the libraries.
_SPARE = 128


def check_file_limit(workers: int, pipes: int = 0) -> int:
    """Return how many open files so many workers need, with `pipes` to each.

    Raises if the hard limit is lower.
    """
    each = CONNECTIONS_PER_WORKER + pipes
    needed, hard = each * workers + _SPARE, resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    if hard != resource.RLIM_INFINITY and needed > hard:
        most = (hard - _SPARE) // each
        fewer = f"Set cluster.workers={most} or fewer, or have" if most > 0 else "Have"
        raise InputError(
            f"{workers:,} worker(s) need {needed:,} open files in this process, and its hard limit "
            f"(ulimit -Hn) is {hard:,}. {fewer} the limit raised."
        )
    return needed


def raise_file_limit(workers: int, pipes: int = 0) -> None:
    """Raise the soft limit, if need be. It stays so, as another cluster of this process may count on it."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    # Twice the need leaves room for the caller's own files, and for workers that overlap their successors.
    wanted = 2 * check_file_limit(workers, pipes)
    if hard != resource.RLIM_INFINITY:
        wanted = min(wanted, hard)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
        except (OSError, ValueError):
            raise InputError(
                f"the system refuses the {wanted:,} open files for {workers:,} workers: lower cluster.workers"
            ) from None


# Python, numba, Dask and a tile's results, with room to spare.
WORKER_OVERHEAD = 10**9
# The same at the very least. It is most while a worker compiles the kernels.
LEAST_OVERHEAD = 500 * 10**6
# SLURM's M.
MIB = 2**20


def warn_of_little_memory(task_memory: int, workers: int, cpus: int = 0) -> None:
    """A site's default may be too little. The workers share `cpus`, or else all of ours on this node.

    Only a warning, since not every site enforces the limit, and few searches use all of task.memory.
    """
    if not (here := _number("SLURM_CPUS_ON_NODE")):
        return
    cpus_each = (cpus or here) / workers
    each = cpus_each * MIB * (_number("SLURM_MEM_PER_CPU") or _number("SLURM_MEM_PER_NODE") / here)
    if 0 < each < task_memory + LEAST_OVERHEAD:
        logging.getLogger(__name__).warning(
            "this job has %.0f MB for each worker, which may need %.0f MB. If workers are killed, "
            "submit it with --mem-per-cpu=%dM.",
            each / 1e6,
            (task_memory + LEAST_OVERHEAD) / 1e6,
            math.ceil((task_memory + WORKER_OVERHEAD) / cpus_each / MIB),
        )


def _number(variable: str) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else 0
