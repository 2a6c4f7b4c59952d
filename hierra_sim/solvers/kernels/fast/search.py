"""The entry point of method="fast": a depth-first search, eight boxes to a sweep."""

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
from ..machine.lanes import bits, count_lanes
from ..machine.libc import now
from .bound import bound, price_interference, trim
from .linearise import find_multipliers
from .narrow import narrow
from .polish import explore, improve
from .roots import begin
from .split import split
from .stack import fill_lanes, open_ceiling, set_aside
from .state import Search


def solve_fast(s: Search) -> int:
    """Work for one slice, and return how many instances are left."""
    job, time = s.job, now()
    pause = time + SLICE_SECONDS
    while job.index < job.stop and time < pause:
        status = RUNNING
        if not job.is_open:
            s.stacked, s.box.alive, s.lost_ceiling = 0, 0, -math.inf
            status = open_instance(job, time)
            if status == RUNNING:
                status = begin(s)
        for _ in range(1 + 256 // (s.model.users * s.model.users)):
            if status == RUNNING:
                status = _sweep(s)
        if status == RUNNING:
            time = now()
            status = TIME_LIMIT if time - job.began > job.max_seconds else RUNNING
        if status != RUNNING:
            time = close_instance(job, status, open_ceiling(s))
    if job.index >= job.stop:
        release(job)
    return job.stop - job.index


@kernel
def _sweep(s: Search) -> int:
    box = s.box
    box.alive &= ~bits(box.ceiling < s.goal.level)
    fill_lanes(s)
    if not box.alive:
        return OPTIMAL if s.lost_ceiling == -math.inf else NODE_LIMIT
    if not _count_boxes(s):
        return NODE_LIMIT
    narrow(s)
    if box.alive:
        price_interference(s)
        if s.constrained:
            find_multipliers(s)
        bound(s)
    if box.alive:
        if not s.constrained:
            improve(s)
        trim(s)
        if not split(s):
            return MEMORY_LIMIT
    s.sweeps += 1
    if not s.constrained and s.sweeps > s.tune[21] and s.sweeps % (int(s.tune[22]) * (1 + s.sweeps // int(s.tune[23]))) == 0:
        explore(s, int(s.tune[24]))
    return RUNNING


@kernel
def _count_boxes(s: Search) -> bool:
    """Set aside the boxes that the cap on nodes leaves no room for. False if that is all of them."""
    job, box = s.job, s.box
    while job.nodes + count_lanes(box.alive) > job.max_nodes:
        set_aside(s, box.alive & -box.alive)
    job.nodes += count_lanes(box.alive)
    return box.alive != 0
