"""What a worker needs beside its search, and whether the job that we run in has that much."""

import logging
import math
import os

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
