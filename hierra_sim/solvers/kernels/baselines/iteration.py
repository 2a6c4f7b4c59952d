"""A batch of networks on which a local method takes steps, with gains over noise."""

from collections.abc import Callable
from typing import Any

from ..batch import SLICE_SECONDS
from ..runtime.jit import kernel
from ..runtime.libc import now
from ..runtime.structs import Doubles, Struct

# A method ends when a step gains less than this share.
RTOL = 1e-6


class Iteration(Struct):
    # Set by Python. `power` holds the start, and `c` and `d` have room for one allocation.
    users: int
    carriers: int
    budgets: int
    count: int
    most_steps: int
    gain: Doubles
    self_interference: Doubles
    weights: Doubles
    p_max: Doubles
    min_sinr: Doubles
    max_sinr: Doubles
    # The objective is the throughput over 1 + draw @ power.
    draw: Doubles
    budget_weights: Doubles
    budget_limits: Doubles
    power: Doubles
    steps: Doubles
    seconds: Doubles
    c: Doubles
    d: Doubles

    index: int


def step_loop(step: Callable[[Any], bool]) -> Callable[[Any], int]:
    """Return a kernel that works for one slice, and returns the number of instances that are left.

    `step` gets the method's struct, which has a field `it`, and returns whether the instance goes on.
    """

    def run_slice(s: Any) -> int:
        it, time = s.it, now()
        pause = time + SLICE_SECONDS
        while it.index < it.count and time < pause:
            goes_on = step(s)
            before, time = time, now()
            it.seconds[it.index] += time - before
            it.index += not goes_on or it.steps[it.index] >= it.most_steps
        return it.count - it.index

    # Compiled code is linked by name.
    run_slice.__qualname__ = f"{step.__module__}.run_slice"
    return kernel(run_slice)
