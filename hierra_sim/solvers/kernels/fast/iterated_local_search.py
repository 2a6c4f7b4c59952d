"""Better allocations for a long search: switch a few users, climb, and keep what is no worse.

Eight walks go on side by side, one in each lane. They affect no bound.
"""

import math

from ..batch import OPTIMAL, RUNNING, Batch, is_overdue, slice_loop
from ..runtime.jit import kernel
from ..runtime.lanes import WIDTH, Lanes, bits, fmax, fmin, lanes, put, where
from ..runtime.structs import PerUserLanes, Struct
from .incumbent import local_search, move, offer, worth
from .initialisation import power_is_free, prepare
from .state import ALL, Search

_HELD_STEPS, _FREE_STEPS, _POLISH_STEPS = 3, 9, 400
# A walk may lose this share of one user's mean contribution in a move, to get over a ridge.
_DOWNHILL = 0.03


class Walks(Struct):
    batch: Batch
    search: Search
    power: PerUserLanes
    worth: Lanes
    # The powers that a move holds at first, or -1; and those before a step.
    held: PerUserLanes
    before: PerUserLanes


@kernel
def _begin(walks: Walks, status: int) -> int:
    s = walks.search
    prepare(s)
    if s.constrained or s.goal.best == -math.inf:
        return OPTIMAL
    for k in range(s.model.users):
        walks.power[k] = lanes(s.goal.best_power[k])
    walks.worth = lanes(s.goal.best)
    return status


@kernel
def _step(walks: Walks) -> int:
    """Make one move of every walk. Here `max_nodes` counts moves."""
    s, points = walks.search, walks.search.points
    _switch_users(walks)
    for step in range(_HELD_STEPS + _FREE_STEPS):
        _climb(walks, step < _HELD_STEPS)
    local_search(s, ALL, 1)
    reached = worth(s)
    taken = reached > walks.worth - _DOWNHILL * abs(s.goal.best) / max(s.users_on, 1)
    walks.worth = where(taken, reached, walks.worth)
    for k in range(s.model.users):
        walks.power[k] = where(taken, points.p[k], walks.power[k])
    walks.batch.nodes += 1
    if walks.batch.nodes < walks.batch.max_nodes:
        return RUNNING
    _polish(walks)
    return OPTIMAL


@kernel
def _finish(walks: Walks) -> float:
    return math.inf


run_slice = slice_loop(_begin, _step, _finish)


def solve(walks: Walks) -> int:
    return run_slice(walks)


@kernel
def _below(s: Search, count: int) -> int:
    s.random = (s.random * 1103515245 + 12345) & 0x7FFFFFFF
    return s.random * count >> 31


@kernel
def _switch_users(walks: Walks) -> None:
    """Switch one to three users of each walk: off, or on with an SINR of 1 to 64."""
    s, model, points = walks.search, walks.search.model, walks.search.points
    for k in range(model.users):
        points.p[k], walks.held[k] = walks.power[k], lanes(-1.0)
    offer(s, 0)
    for lane in range(WIDTH):
        for _ in range(1 + _below(s, 3)):
            k = _below(s, model.users)
            is_on = model.a[k] * points.p[k][lane] > 0.1 * points.I[k][lane]
            power = (
                0.0 if is_on else min(s.limit[k], (1 << _below(s, 7)) * points.I[k][lane] * model.reach[k])
            )
            walks.held[k] = put(walks.held[k], lane, power)
            points.p[k] = put(points.p[k], lane, power)
    offer(s, ALL)


@kernel
def _climb(walks: Walks, holding: bool) -> None:
    """Half a step of water-filling: whole steps of strongly coupled users swing to and fro."""
    s, model, points = walks.search, walks.search.model, walks.search.points
    for k in range(model.users):
        walks.before[k] = points.p[k]
    move(s, True)
    for k in range(model.users):
        old, new = walks.before[k], points.p[k]
        mixed = where(new > 0.0, 0.5 * (old + new), where(model.a[k] * old > points.I[k], 0.25 * old, 0.0))
        points.p[k] = where(walks.held[k] >= 0.0, walks.held[k], mixed) if holding else mixed
    _scale_up(s)
    offer(s, ALL)


@kernel
def _scale_up(s: Search) -> None:
    if power_is_free(s):
        most = lanes(0.0)
        for k in range(s.model.users):
            most = fmax(most, s.points.p[k] / s.limit[k])
        most = where(most > 0.0, most, 1.0)
        for k in range(s.model.users):
            s.points.p[k] = fmin(lanes(s.limit[k]), s.points.p[k] / most)


@kernel
def _polish(walks: Walks) -> None:
    """Take the best allocation to its local optimum, trying a step of another length in each lane."""
    s, goal, points = walks.search, walks.search.goal, walks.search.points
    length = lanes(0.0)
    for lane in range(WIDTH):
        length = put(length, lane, 16.0 / (1 << lane))
    for _ in range(_POLISH_STEPS):
        before = goal.best
        for k in range(s.model.users):
            points.p[k] = lanes(goal.best_power[k])
        offer(s, 0)
        move(s, True)
        for k in range(s.model.users):
            p = goal.best_power[k]
            points.p[k] = fmin(lanes(s.limit[k]), fmax(lanes(0.0), p + length * (points.p[k] - p)))
        _scale_up(s)
        offer(s, ALL)
        if (
            not bits(points.value > before + 1e-13 * abs(before))
            or goal.best == before
            or is_overdue(s.batch)
        ):
            break
