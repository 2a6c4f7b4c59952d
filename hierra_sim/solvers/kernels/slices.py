"""The loop of every entry point: work through a batch for a short while, so that Python can look up."""

from collections.abc import Callable
from typing import Any

from .batch import RUNNING, TIME_LIMIT, close_instance, open_instance, release
from .machine.jit import kernel
from .machine.libc import now

SLICE_SECONDS = 0.05


def slice_loop(
    begin: Callable[[Any, int], int], step: Callable[[Any], int], finish: Callable[[Any], float]
) -> Callable[[Any], int]:
    """A kernel that works for one slice, and returns 0 once no work is left.

    The three kernels get the algorithm's struct, which has a field `batch`. `begin` also gets the status
    with which the instance was opened. It and `step` return a status, and `finish` an upper bound on
    what was left undecided. The clock is read after each `step`.
    """

    def run_slice(s: Any) -> int:
        batch, time = s.batch, now()
        pause = time + SLICE_SECONDS
        while batch.index < batch.stop and time < pause:
            status = RUNNING if batch.is_open else begin(s, open_instance(batch, time))
            if status == RUNNING:
                status = step(s)
            if status == RUNNING:
                time = now()
                status = TIME_LIMIT if time - batch.began > batch.max_seconds else RUNNING
            if status != RUNNING:
                time = close_instance(batch, status, finish(s))
            if batch.is_suspended:
                return 1
        if batch.index >= batch.stop:
            release(batch)
        return batch.stop - batch.index

    # Compiled code is linked by name and argument types. Two algorithms that share a struct, and were cached
    # by different processes, would otherwise both run the loop of whichever is loaded first.
    run_slice.__qualname__ = f"{step.__module__}.{step.__name__}.run_slice"
    return kernel(run_slice)
