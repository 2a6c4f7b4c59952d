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
from .bound import bound, price_interference
from .curve import bound_in_logs
from .inside import step_inside
from .linearise import find_multipliers
from .narrow import narrow
from .polish import explore, improve
from .roots import begin
from .split import split, were_points
from .stack import fill_lanes, open_ceiling, set_aside
from .state import Search
from .trim import trim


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
            ceiling = open_ceiling(s)
            time = close_instance(job, status, max(ceiling, step_inside(s)))
    if job.index >= job.stop:
        release(job)
    return job.stop - job.index


@kernel
def _sweep(s: Search) -> int:
    box, level = s.box, s.goal.level
    box.alive &= ~bits(box.ceiling < level)
    fill_lanes(s)
    if not box.alive:
        return OPTIMAL if s.lost_ceiling == -math.inf else NODE_LIMIT
    if not _count_boxes(s):
        return NODE_LIMIT
    narrowings, ties, in_logs = _effort(s)
    narrow(s, narrowings)
    if box.alive:
        price_interference(s)
        if s.constrained:
            find_multipliers(s)
        bound(s, ties)
    if box.alive and in_logs:
        bound_in_logs(s)
    if box.alive:
        if not s.constrained:
            improve(s)
        trim(s)
        if s.goal.level == level:
            set_aside(s, were_points(s))
        if not split(s):
            return MEMORY_LIMIT
    s.sweeps += 1
    # Among many users, a long search is worth a wider look now and then, and ever more rarely.
    if (
        not s.constrained
        and s.model.users >= 8
        and s.sweeps > 16
        and s.sweeps % (8 + 8 * (s.sweeps // 200)) == 0
    ):
        explore(s, 10)
    return RUNNING


@kernel
def _effort(s: Search) -> tuple[int, int, bool]:
    """Rounds of narrowing, rounds on λ, and whether to bound in logarithms: what pays in such a network."""
    if s.users_clear >= 6 and s.sweeps >= 8 and not s.has_self_interference:
        return 4, 0, True
    if 3 * s.users_on <= s.model.users + 2:
        return 1, 1 if s.model.users < 8 else 2, False
    return 3, 1 if s.constrained or s.model.users >= 6 else 0, False


@kernel
def _count_boxes(s: Search) -> bool:
    """Set aside the boxes that the cap on nodes leaves no room for. False if that is all of them."""
    job, box = s.job, s.box
    while job.nodes + count_lanes(box.alive) > job.max_nodes:
        set_aside(s, box.alive & -box.alive)
    job.nodes += count_lanes(box.alive)
    return box.alive != 0
