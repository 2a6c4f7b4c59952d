"""Successive incumbent transcending for the least power: oldest box first, reduced to the budget γ."""

import math

from ..batch import make_room, start_of
from ..goal import SLACK
from ..runtime.jit import kernel
from ..runtime.lanes import LN2
from ..runtime.structs import Doubles, after
from .corners import PaperSearch, keep, store, take, throughput

# In bit/s/Hz. A requirement below 1 bit/s/Hz gets this share of itself.
EPSILON = 1e-5


@kernel
def begin_sit(s: PaperSearch) -> None:
    for k in range(s.model.users):
        s.required[k] = s.goal.min_rate[k] * (1 - SLACK)
    if s.batch.has_starts:
        for k in range(s.model.users):
            s.reduced[k] = start_of(s.batch)[k]
        _try(s, s.reduced)
    _try(s, s.l)
    _examine(s)


@kernel
def step_sit(s: PaperSearch) -> None:
    slot = s.oldest
    s.oldest = int(s.batch.boxes[slot * s.batch.box_size])
    k = take(s, slot)
    middle, top = 0.5 * (s.l[k] + s.u[k]), s.u[k]
    s.u[k] = middle
    _examine(s)
    s.l[k], s.u[k] = middle, top
    _try(s, s.l)
    _examine(s)


@kernel
def bound_sit(s: PaperSearch) -> float:
    """Minus the least power in any open box."""
    upper, slot = -math.inf, s.oldest
    for _ in range(s.count):
        box = after(s.batch.boxes, slot * s.batch.box_size)
        upper, slot = max(upper, -_spent(s, after(box, 1))), int(box[0])
    return upper


@kernel
def _spent(s: PaperSearch, power: Doubles) -> float:
    spent = 0.0
    for k in range(s.model.users):
        spent += power[k]
    return spent


@kernel
def _try(s: PaperSearch, power: Doubles) -> None:
    goal, spent = s.goal, _spent(s, power)
    if -spent > goal.best and throughput(s.model, power, power, s.required) >= goal.throughput * (1 - SLACK):
        keep(s, power, -spent)
        # ε applies from the first allocation on, so that "infeasible" is never due to it.
        s.target = goal.throughput + EPSILON * min(goal.throughput, s.model.unit * LN2)
        for k in range(s.model.users):
            s.spare[k] = goal.min_rate[k] + EPSILON * min(goal.min_rate[k], LN2)


@kernel
def _examine(s: PaperSearch) -> None:
    batch, goal = s.batch, s.goal
    batch.nodes += 1
    spent = _spent(s, s.l)
    if spent > goal.allowed_power:
        return
    for k in range(s.model.users):
        s.reduced[k] = min(s.u[k], s.l[k] + (goal.allowed_power - spent))
    if goal.best > -math.inf:
        if throughput(s.model, s.reduced, s.l, s.spare) < s.target:
            return
    elif throughput(s.model, s.reduced, s.l, s.required) < goal.throughput * (1 - SLACK):
        return
    if not make_room(batch, s.count + 1):
        s.lost = max(s.lost, -spent)
        return
    slot = store(s, s.l, s.reduced)
    if s.count == 1:
        s.oldest = slot
    else:
        batch.boxes[s.newest * batch.box_size] = slot
    s.newest = slot
