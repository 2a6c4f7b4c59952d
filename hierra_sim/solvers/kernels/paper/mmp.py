"""MMP branch-and-bound for throughput and efficiency: best box first, halved along its longest edge."""

import math

from ..goal import ROUNDING
from ..job import make_room
from ..machine.jit import kernel
from ..machine.structs import Doubles
from .corners import Baseline, keep, store, take, throughput


@kernel
def begin_mmp(s: Baseline) -> None:
    for k in range(s.model.users):
        s.required[k] = s.goal.floor[k] * (1 - ROUNDING)
    keep(s, s.l, _objective(s, s.l, s.l))
    _examine(s)


@kernel
def step_mmp(s: Baseline) -> None:
    k = take(s, _pop(s))
    middle, top = 0.5 * (s.l[k] + s.u[k]), s.u[k]
    s.u[k] = middle
    _examine(s)
    s.l[k], s.u[k] = middle, top
    # The lower half's corner is its parent's.
    keep(s, s.l, _objective(s, s.l, s.l))
    _examine(s)


@kernel
def ceiling_mmp(s: Baseline) -> float:
    return s.job.heap[0] if s.count else -math.inf


@kernel
def _objective(s: Baseline, x: Doubles, y: Doubles) -> float:
    """Rises with x and falls with y, and is the objective where they agree."""
    value = throughput(s.model, x, y, s.required)
    if s.goal.has_gee:
        drawn = s.model.p_static
        for k in range(s.model.users):
            drawn += s.model.mu[k] * y[k]
        return value / drawn
    return value


@kernel
def _examine(s: Baseline) -> None:
    s.job.nodes += 1
    bound = _objective(s, s.u, s.l)
    if bound > s.goal.level or (bound == s.goal.level and s.goal.best == -math.inf):
        if make_room(s.job, s.count + 1):
            _push(s, bound, store(s, s.l, s.u))
        else:
            s.lost = max(s.lost, bound)


@kernel
def _push(s: Baseline, bound: float, slot: int) -> None:
    _rise(s.job.heap, s.count - 1, bound, float(slot))


@kernel
def _rise(heap: Doubles, place: int, bound: float, slot: float) -> None:
    """The heap holds pairs of bound and slot, with the largest bound first."""
    while place > 0:
        parent = (place - 1) >> 1
        if heap[2 * parent] >= bound:
            break
        heap[2 * place], heap[2 * place + 1] = heap[2 * parent], heap[2 * parent + 1]
        place = parent
    heap[2 * place], heap[2 * place + 1] = bound, slot


@kernel
def _pop(s: Baseline) -> int:
    """The hole sinks to a leaf first, which takes no branch that a CPU could mispredict."""
    heap, last = s.job.heap, s.count - 1
    best, place, child = int(heap[1]), 0, 1
    while child < last:
        child += heap[2 * child + 2] > heap[2 * child]
        heap[2 * place], heap[2 * place + 1] = heap[2 * child], heap[2 * child + 1]
        place, child = child, 2 * child + 1
    if place != last:
        _rise(heap, place, heap[2 * last], heap[2 * last + 1])
    return best
