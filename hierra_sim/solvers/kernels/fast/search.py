"""The entry point of method="fast": a depth-first search, eight boxes to a sweep."""

import math

from ..batch import MEMORY_LIMIT, NODE_LIMIT, OPTIMAL, RUNNING, slice_loop
from ..runtime.jit import kernel
from ..runtime.lanes import bits, count_lanes
from .boxes import fill_lanes, is_due, leave_undecided, open_bound, split, suspend, were_points
from .feasibility_margin import add_feasibility_margin
from .incumbent import improve, perturb
from .initialisation import begin
from .lagrangian_bound import bound, price_interference, reduce_ranges
from .linear_programme import find_multipliers
from .log_bound import bound_in_logs
from .narrowing import narrow
from .state import Search, is_programmed


@kernel
def _begin(s: Search, status: int) -> int:
    s.stacked, s.box.alive, s.undecided_bound = 0, 0, -math.inf
    return begin(s) if status == RUNNING else status


@kernel
def _step(s: Search) -> int:
    status = RUNNING
    for _ in range(1 + 256 // (s.model.users * s.model.users)):
        if status == RUNNING:
            status = _sweep(s)
    return status


@kernel
def _finish(s: Search) -> float:
    s.continuation.undecided_bound = s.undecided_bound
    upper = open_bound(s)
    return max(upper, add_feasibility_margin(s))


run_slice = slice_loop(_begin, _step, _finish)


def solve(s: Search) -> int:
    return run_slice(s)


@kernel
def _sweep(s: Search) -> int:
    box, level = s.box, s.goal.level
    box.alive &= ~bits(box.upper < level)
    fill_lanes(s)
    if not box.alive:
        return OPTIMAL if s.undecided_bound == -math.inf else NODE_LIMIT
    if is_due(s):
        return suspend(s)
    if not _count_boxes(s):
        return NODE_LIMIT
    narrowings, ties, in_logs = effort(s)
    dropped, open_at_first = s.dropped, count_lanes(box.alive)
    narrow(s, narrowings)
    narrowed = count_lanes(box.alive)
    if box.alive:
        price_interference(s)
        if is_programmed(s):
            find_multipliers(s)
        bound(s, ties)
    bounded = count_lanes(box.alive)
    if box.alive and in_logs:
        bound_in_logs(s)
    dropped.by_narrowing += open_at_first - narrowed
    dropped.by_lagrangian_bound += narrowed - bounded
    dropped.by_log_bound += bounded - count_lanes(box.alive)
    if box.alive:
        if not s.constrained:
            improve(s)
        reduce_ranges(s)
        if s.goal.level == level:
            leave_undecided(s, were_points(s))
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
        perturb(s, 10)
    return RUNNING


@kernel
def effort(s: Search) -> tuple[int, int, bool]:
    """Rounds of narrowing, rounds on λ, and whether to bound in logarithms: what pays in such a network."""
    if s.users_above_0db >= 6 and s.sweeps >= 8 and not s.has_self_interference:
        return 4, 0, True
    if 3 * s.users_on <= s.model.users + 2:
        return 1, 1 if s.model.users < 8 else 2, False
    return 3, 1 if s.constrained or s.model.users >= 6 else 0, False


@kernel
def _count_boxes(s: Search) -> bool:
    """Set aside the boxes that the cap on nodes leaves no room for. False if that is all of them."""
    batch, box = s.batch, s.box
    while batch.nodes + count_lanes(box.alive) > batch.max_nodes:
        leave_undecided(s, box.alive & -box.alive)
    batch.nodes += count_lanes(box.alive)
    return box.alive != 0
