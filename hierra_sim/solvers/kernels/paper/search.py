"""The entry point of method="paper"."""

import math

from ..job import (
    MEMORY_LIMIT,
    NODE_LIMIT,
    OPTIMAL,
    RUNNING,
    SLICE_SECONDS,
    TIME_LIMIT,
    close_instance,
    open_instance,
    release,
)
from ..machine.jit import kernel
from ..machine.libc import now
from .corners import Baseline
from .mmp import begin_mmp, ceiling_mmp, step_mmp
from .sit import begin_sit, ceiling_sit, step_sit


def solve_as_published(s: Baseline) -> int:
    """Work for one slice, and return how many instances are left."""
    job, time = s.job, now()
    pause = time + SLICE_SECONDS
    while job.index < job.stop and time < pause:
        status = RUNNING
        if not job.is_open:
            s.count, s.used, s.free, s.lost = 0, 0, -1, -math.inf
            status = open_instance(job, time)
            if status == RUNNING:
                _begin(s)
        if status == RUNNING:
            status = _search(s)
        time = now()
        if status == RUNNING and time - job.began > job.max_seconds:
            status = TIME_LIMIT
        if status != RUNNING:
            ceiling = ceiling_sit(s) if s.goal.has_budget else ceiling_mmp(s)
            time = close_instance(job, status, max(ceiling, s.lost))
    if job.index >= job.stop:
        release(job)
    return job.stop - job.index


@kernel
def _begin(s: Baseline) -> None:
    s.job.box_size, s.job.heap_size = 2 * s.model.users + 1, 0 if s.goal.has_budget else 2
    for k in range(s.model.users):
        s.l[k], s.u[k] = 0.0, s.model.p_max[k]
    if s.goal.has_budget:
        begin_sit(s)
    else:
        begin_mmp(s)


@kernel
def _search(s: Baseline) -> int:
    """Some steps, between two looks at the clock."""
    for _ in range(256):
        if s.lost > -math.inf:
            return MEMORY_LIMIT
        if s.count == 0 or (s.job.heap_size and s.goal.best > -math.inf and ceiling_mmp(s) <= s.goal.level):
            return OPTIMAL
        if s.job.nodes + 2 > s.job.max_nodes:
            return NODE_LIMIT
        if s.goal.has_budget:
            step_sit(s)
        else:
            step_mmp(s)
    return RUNNING
