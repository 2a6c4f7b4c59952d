"""The entry point of method="paper"."""

import math

from ..batch import MEMORY_LIMIT, NODE_LIMIT, OPTIMAL, RUNNING, slice_loop
from ..runtime.jit import kernel
from .corners import PaperSearch
from .mmp import begin_mmp, bound_mmp, step_mmp
from .sit import begin_sit, bound_sit, step_sit


@kernel
def uses_sit(s: PaperSearch) -> bool:
    return s.goal.has_budget


@kernel
def _begin(s: PaperSearch, status: int) -> int:
    s.count, s.used, s.free, s.lost = 0, 0, -1, -math.inf
    if status != RUNNING:
        return status
    s.batch.box_size, s.batch.heap_size = 2 * s.model.users + 1, 0 if uses_sit(s) else 2
    for k in range(s.model.users):
        s.l[k], s.u[k] = 0.0, s.model.p_max[k]
    if uses_sit(s):
        begin_sit(s)
    else:
        begin_mmp(s)
    return RUNNING


@kernel
def _step(s: PaperSearch) -> int:
    """Take some steps, between two looks at the clock."""
    for _ in range(256):
        if s.lost > -math.inf:
            return MEMORY_LIMIT
        if s.count == 0 or (s.batch.heap_size and s.goal.best > -math.inf and bound_mmp(s) <= s.goal.level):
            return OPTIMAL
        if s.batch.nodes + 2 > s.batch.max_nodes:
            return NODE_LIMIT
        if uses_sit(s):
            step_sit(s)
        else:
            step_mmp(s)
    return RUNNING


@kernel
def _finish(s: PaperSearch) -> float:
    return max(bound_sit(s) if uses_sit(s) else bound_mmp(s), s.lost)


run_slice = slice_loop(_begin, _step, _finish)


def solve(s: PaperSearch) -> int:
    return run_slice(s)
