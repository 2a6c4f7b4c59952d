"""The depth-first search, on eight boxes at a time."""

import math

from ... import rows
from ..batch import INFEASIBLE, MEMORY_LIMIT, NODE_LIMIT, OPTIMAL, RUNNING, SLICE_SECONDS, TIME_LIMIT
from ..runtime.jit import kernel
from ..runtime.lanes import WIDTH, bits, fmax, lanes, put, sqrt, where
from ..runtime.libc import now
from ..runtime.structs import after
from .bound import apply_bound
from .local_search import cannot_meet_rates, climb, perturb, repair, set_noise, start_everywhere
from .mmse import enclose, evaluate
from .narrowing import has_one_price, keep_caps, keep_min_rates, keep_stationary, keep_total, spends_all
from .state import Search, demand, load_instance, offer, result_of

# A box that narrowing has shrunk to this share is bounded again before it is split.
_SHRUNK = 0.8
_STEPS_PER_TRIAL = 4
_SMALLEST = 1e-11
_NODES_PER_RESTART = 4096


@kernel
def _begin(s: Search) -> int:
    load_instance(s)
    s.nodes = s.steps = s.most_boxes = s.count = 0
    s.is_undecided, s.random = False, 0
    s.restarts_left, s.next_restart = s.restarts, _NODES_PER_RESTART
    demand(s, lanes(s.level))
    if s.has_rates and cannot_meet_rates(s):
        return OPTIMAL
    start_everywhere(s)
    climb(s, False)
    if s.best > -math.inf:
        climb(s, True)
    K = s.users
    for k in range(K):
        s.boxes[k], s.boxes[K + k], s.boxes[2 * K + k] = 0.0, s.p_max[k], 0.0
    s.boxes[3 * K], s.count = 0.0, 1
    return RUNNING


@kernel
def _balance(s: Search) -> int:
    """Without a demand on the throughput, the least powers for the rates decide."""
    before = s.best
    if cannot_meet_rates(s):
        return OPTIMAL
    if s.best > before:
        climb(s, True)
    return RUNNING if s.best > before else NODE_LIMIT


@kernel
def _pop(s: Search) -> int:
    """Fill the lanes, the spare ones with copies, and return those that hold a box of their own."""
    K, taken, size = s.users, min(WIDTH, s.count), 3 * s.users + 1
    s.count -= taken
    s.nodes += taken
    first, last = after(s.boxes, s.count * size), taken - 1
    for k in range(size):
        values = lanes(first[k])
        for lane in range(1, WIDTH):
            values = put(values, lane, first[min(lane, last) * size + k])
        if k == 3 * K:
            s.price = values
        elif k >= 2 * K:
            s.y[k - 2 * K] = values
        elif k >= K:
            s.u[k - K] = values
        else:
            s.l[k] = values
    return (1 << taken) - 1


@kernel
def _push(s: Search, alive: int) -> int:
    """Split each box across the power whose range matters most, below the middle of log(q + I).

    Returns the lanes that are dropped, as they were too small to split when they were bounded.
    """
    K, size = s.users, 3 * s.users + 1
    most, chosen, cut, total, before = lanes(-1.0), lanes(0.0), lanes(0.0), lanes(0.0), lanes(0.0)
    is_wide, goes_up = 0, lanes(0.0)
    for k in range(K):
        low, high = s.l[k] + s.I_l[k], s.u[k] + s.I_l[k]
        width, middle = s.u[k] - s.l[k], sqrt(low * high)
        # The harm that it may do, and its own rate as far as its interference is uncertain.
        own = 0.3 * s.w[k] * (1.0 - s.I_l[k] / s.I_u[k]) / middle
        score = width * (s.harm[k] + own + 1e-100 / high)
        total, before = total + width / high, before + s.extent[k] / high
        is_wide |= bits(width > _SMALLEST * high)
        is_best = (score > most) & (width > _SMALLEST * high)
        # Interference rises fastest near the lower corner, where a combiner does not yet avoid it.
        middle = s.l[k] + width * (low / (low + where(s.l[k] > 0.0, 2.0, 3.5) * middle))
        most, chosen, cut = (
            where(is_best, score, most),
            where(is_best, float(k), chosen),
            where(is_best, middle, cut),
        )
        goes_up = where(is_best, s.q[k] - middle, goes_up)
    whole = (0 if s.is_plain else bits(total < _SHRUNK * before)) | ~is_wide
    points = alive & ~is_wide & ~bits(before > K * _SMALLEST)
    for lane in range(WIDTH):
        if (alive & ~points) >> lane & 1:
            box = after(s.boxes, s.count * size)
            for k in range(K):
                box[k], box[K + k], box[2 * K + k] = s.l[k][lane], s.u[k][lane], s.y[k][lane]
            box[3 * K] = s.price[lane]
            s.count += 1
            if not whole >> lane & 1:
                for k in range(size):
                    box[size + k] = box[k]
                # The half with the bound's own powers comes out first.
                k, up = int(chosen[lane]), goes_up[lane] > 0
                box[k + K * up] = box[size + k + K * (not up)] = cut[lane]
                s.count += 1
    s.most_boxes = max(s.most_boxes, s.count)
    return points


@kernel
def _try_powers(s: Search) -> None:
    """Offer those of the bound, and climb from any that is better."""
    before = s.best
    evaluate(s)
    offer(s)
    if s.has_rates or s.price[0] > 0:
        set_noise(s)
        for k in range(s.users):
            s.low[k] = s.min_sinr[k] * fmax(s.I[k], s.I_u[k])
        repair(s)
        evaluate(s)
        offer(s)
    if s.best > before:
        climb(s, True)


@kernel
def _settle(s: Search, points: int) -> None:
    """Offer boxes that are as good as points. Unless the level then rules them out, nothing is proven."""
    evaluate(s)
    offer(s)
    demand(s, lanes(s.level))
    enclose(s, False)
    points &= keep_total(s, False)
    if s.has_rates:
        for k in range(s.users):
            points &= bits(s.u[k] >= s.min_sinr[k] * s.I_l[k])
    s.is_undecided |= bool(points & apply_bound(s))


@kernel
def _step(s: Search) -> int:
    if not s.has_throughput:
        s.restarts_left = 0
        return _balance(s)
    if s.restarts_left > 0 or s.nodes > s.next_restart:
        s.restarts_left, s.next_restart = s.restarts_left - 1, s.nodes + _NODES_PER_RESTART + s.nodes // 64
        perturb(s)
        climb(s, False)
        return RUNNING
    if s.count + WIDTH > s.capacity:
        return MEMORY_LIMIT
    K, is_exact, uses_slopes = s.users, spends_all(s), has_one_price(s) and not s.is_plain
    alive = _pop(s) & keep_total(s, is_exact)
    if alive:
        for k in range(K):
            s.u[k] = fmax(s.u[k], s.l[k])
            s.extent[k], s.corner[k] = s.u[k] - s.l[k], s.l[k]
        enclose(s, uses_slopes)
        alive &= apply_bound(s)
    if alive:
        if uses_slopes:
            alive &= keep_stationary(s, is_exact)
        if s.has_caps:
            keep_caps(s)
        if s.has_rates:
            keep_min_rates(s)
        alive &= keep_total(s, is_exact)
        points = _push(s, alive)
        s.steps += 1
        if points:
            _settle(s, points)
        elif alive and s.steps % _STEPS_PER_TRIAL == 0:
            _try_powers(s)
    return RUNNING if s.count else NODE_LIMIT if s.is_undecided else OPTIMAL


@kernel
def _close(s: Search, status: int, time: float) -> None:
    """The bound is the level if the search has ended, and otherwise unknown."""
    result, is_proven = result_of(s), status == OPTIMAL
    result[rows.VALUE], result[rows.BOUND] = s.best, s.level if is_proven else math.inf
    result[rows.STATUS] = INFEASIBLE if is_proven and s.best == -math.inf else status
    result[rows.NODES], result[rows.SECONDS] = s.nodes, time - s.began
    result[rows.MEMORY] = 8 * s.most_boxes * (3 * s.users + 1)
    for k in range(s.users):
        result[rows.RESULT_HEAD + k] = s.best_power[k]
    s.is_open = False
    s.index += 1


def solve(s: Search) -> int:
    """Work for one slice, and return the number of instances that are left."""
    time = now()
    pause = time + SLICE_SECONDS
    while s.index < s.stop and time < pause:
        status = RUNNING
        if not s.is_open:
            s.is_open, s.began = True, time
            status = _begin(s)
        for _ in range(max(1, 256 // (s.users * s.users * s.groups))):
            if status == RUNNING:
                status = _step(s) if s.nodes < s.max_nodes or s.restarts_left > 0 else NODE_LIMIT
        time = now()
        if status == RUNNING and time - s.began > s.max_seconds:
            status = TIME_LIMIT
        if status != RUNNING:
            _close(s, status, time)
    return s.stop - s.index
