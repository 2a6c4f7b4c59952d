"""MMP branch-and-bound: best box first, halved along its longest edge."""

import math

from ..batch import make_room, start_of
from ..goal import ROUNDING, SLACK
from ..runtime.jit import kernel
from ..runtime.structs import Doubles, prefetch
from .corners import PaperSearch, keep, store, take, throughput


@kernel
def begin_mmp(s: PaperSearch) -> None:
    for k in range(s.model.users):
        s.required[k] = s.goal.min_rate[k] * (1 - ROUNDING)
    if s.batch.has_starts:
        for k in range(s.model.users):
            s.reduced[k] = start_of(s.batch)[k]
        keep(s, s.reduced, _objective(s, s.reduced, s.reduced))
    keep(s, s.l, _objective(s, s.l, s.l))
    _examine(s)


@kernel
def step_mmp(s: PaperSearch) -> None:
    k = take(s, pop(s.batch.heap, s.count - 1))
    # Most likely the next box.
    prefetch(s.batch.boxes, int(s.batch.heap[1]) * s.batch.box_size)
    prefetch(s.batch.boxes, int(s.batch.heap[1]) * s.batch.box_size + s.batch.box_size - 1)
    middle, top = 0.5 * (s.l[k] + s.u[k]), s.u[k]
    s.u[k] = middle
    _examine(s)
    s.l[k], s.u[k] = middle, top
    # The lower half's corner is its parent's.
    keep(s, s.l, _objective(s, s.l, s.l))
    _examine(s)


@kernel
def bound_mmp(s: PaperSearch) -> float:
    return s.batch.heap[0] if s.count else -math.inf


@kernel
def _objective(s: PaperSearch, x: Doubles, y: Doubles) -> float:
    """Rises with x and falls with y, and is the objective where they agree."""
    value = throughput(s.model, x, y, s.required)
    if s.goal.has_budget:
        spent = 0.0
        for k in range(s.model.users):
            spent += y[k]
        return -spent if value >= s.goal.throughput * (1 - SLACK) else -math.inf
    if s.goal.has_gee:
        drawn = s.model.p_static
        for k in range(s.model.users):
            drawn += s.model.mu[k] * y[k]
        return value / drawn
    return value


@kernel
def _examine(s: PaperSearch) -> None:
    s.batch.nodes += 1
    bound = _objective(s, s.u, s.l)
    if bound > s.goal.level or (bound == s.goal.level and s.goal.best == -math.inf):
        if make_room(s.batch, s.count + 1):
            slot = store(s, s.l, s.u)
            rise(s.batch.heap, s.count - 1, bound, float(slot))
        else:
            s.lost = max(s.lost, bound)


@kernel
def rise(heap: Doubles, place: int, bound: float, slot: float) -> None:
    """Fill the hole at `place`, or one above it."""
    while place > 0:
        parent = (place - 1) >> 2
        if heap[2 * parent] >= bound:
            break
        heap[2 * place], heap[2 * place + 1] = heap[2 * parent], heap[2 * parent + 1]
        place = parent
    heap[2 * place], heap[2 * place + 1] = bound, slot


@kernel
def pop(heap: Doubles, last: int) -> int:
    """Return the first slot. Its hole sinks to a leaf, which takes no branch that a CPU could mispredict."""
    best, place = int(heap[1]), 0
    while 4 * place + 1 < last:
        first = 4 * place + 1
        for grandchildren in range(8 * first + 2, 8 * first + 42, 8):
            prefetch(heap, grandchildren)
        left = _larger(heap, first, min(first + 1, last - 1))
        child = _larger(heap, left, _larger(heap, min(first + 2, last - 1), min(first + 3, last - 1)))
        heap[2 * place], heap[2 * place + 1] = heap[2 * child], heap[2 * child + 1]
        place = child
    if place != last:
        rise(heap, place, heap[2 * last], heap[2 * last + 1])
    return best


@kernel
def _larger(heap: Doubles, first: int, second: int) -> int:
    return first + (second - first) * (heap[2 * second] > heap[2 * first])
