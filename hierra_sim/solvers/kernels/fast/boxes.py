"""The open boxes: their stack, how they are split, and how Python takes them over for a long search.

The stack is last in, first out. rows.py gives the form of a box.
"""

import math

from ...rows import BOX_HEAD, BOX_SHARE, BOX_THETA_HIGH, BOX_THETA_LOW, BOX_UPPER
from ..batch import MEMORY_LIMIT, NODE_LIMIT, RUNNING, make_room
from ..goal import TINY
from ..runtime.jit import kernel
from ..runtime.lanes import (
    WIDTH,
    Lanes,
    bits,
    count_lanes,
    fmax,
    fmin,
    lanes,
    lowest_lane,
    mask_of,
    put,
    sqrt,
    total,
    where,
)
from ..runtime.structs import Doubles, after
from .state import ALL, Search, is_programmed
from .water_filling import own_slope


@kernel
def push(s: Search, upper: float, theta_low: float, theta_high: float, share: float) -> Doubles:
    """Add a box, and return where its corners go. There must be room."""
    entry = after(s.batch.boxes, s.stacked * s.batch.box_size)
    entry[BOX_UPPER], entry[BOX_SHARE] = upper, share
    entry[BOX_THETA_LOW], entry[BOX_THETA_HIGH] = theta_low, theta_high
    s.stacked += 1
    return after(entry, BOX_HEAD)


@kernel
def push_lane(s: Search, lane: int) -> Doubles:
    """Add a copy of this lane's box, and return its corners."""
    box, users = s.box, s.model.users
    corners = push(s, box.upper[lane], box.theta_low[lane], box.theta_high[lane], box.share[lane])
    for k in range(users):
        corners[k], corners[users + k] = box.l[k][lane], box.u[k][lane]
    return corners


@kernel
def fill_lanes(s: Search) -> None:
    box, users = s.box, s.model.users
    while box.alive != ALL and s.stacked:
        s.stacked -= 1
        entry = after(s.batch.boxes, s.stacked * s.batch.box_size)
        if entry[BOX_UPPER] < s.goal.level:
            continue
        lane = lowest_lane(~box.alive)
        box.alive |= 1 << lane
        box.upper = put(box.upper, lane, entry[BOX_UPPER])
        box.theta_low = put(box.theta_low, lane, entry[BOX_THETA_LOW])
        box.theta_high = put(box.theta_high, lane, entry[BOX_THETA_HIGH])
        box.share = put(box.share, lane, entry[BOX_SHARE])
        for k in range(users):
            box.l[k] = put(box.l[k], lane, entry[BOX_HEAD + k])
            box.u[k] = put(box.u[k], lane, entry[BOX_HEAD + users + k])


@kernel
def leave_undecided(s: Search, chosen: int) -> None:
    """Give boxes up undecided. The final bound will say so."""
    s.box.alive &= ~chosen
    while chosen:
        s.undecided_bound = max(s.undecided_bound, s.box.upper[lowest_lane(chosen)])
        chosen &= chosen - 1


@kernel
def open_bound(s: Search) -> float:
    """Return the most that any box not yet decided may hold."""
    leave_undecided(s, s.box.alive)
    upper = s.undecided_bound
    for index in range(s.stacked):
        upper = max(upper, s.batch.boxes[index * s.batch.box_size + BOX_UPPER])
    return upper


# A first search is suspended once the batch's patience is spent, or sooner if it may need so many boxes.
_HOPELESS = 2**24


@kernel
def is_due(s: Search) -> bool:
    nodes = s.batch.nodes
    if s.continuation.is_active:
        return nodes + count_lanes(s.box.alive) > s.batch.max_nodes
    if 16 * nodes < s.batch.patience or s.sweeps % 16:
        return False
    return nodes >= s.batch.patience or nodes > _HOPELESS * (1.0 - _open_share(s))


@kernel
def suspend(s: Search) -> int:
    if not make_room(s.batch, s.stacked + count_lanes(s.box.alive)):
        return MEMORY_LIMIT
    while s.box.alive:
        push_lane(s, lowest_lane(s.box.alive))
        s.box.alive &= s.box.alive - 1
    s.batch.is_suspended = True
    s.continuation.count = s.stacked
    return NODE_LIMIT


@kernel
def resume(s: Search) -> int:
    batch, given = s.batch, s.continuation
    if not make_room(batch, given.count):
        s.undecided_bound = math.inf
        return MEMORY_LIMIT
    for index in range(given.count * batch.box_size):
        batch.boxes[index] = given.boxes[index]
    s.stacked = given.count
    return RUNNING


@kernel
def _open_share(s: Search) -> float:
    share = total(where(mask_of(s.box.alive), s.box.share, 0.0))
    for index in range(s.stacked):
        share += s.batch.boxes[index * s.batch.box_size + BOX_SHARE]
    return share


# A box that a sweep shrank to less than this share gets another before it is split.
_SHRUNK = 0.85
# An edge shorter than this share of its end cannot be split.
_SHORTEST = 1e-15


@kernel
def split(s: Search) -> bool:
    """Each lane keeps the more hopeful half and stacks the other. False if there is no room for that."""
    box, users = s.box, s.model.users
    user, cut, keeps_low, shrunk = _choose(s)
    has_idle_lanes = s.stacked + 2 * count_lanes(box.alive) <= WIDTH
    chosen = box.alive & bits(user >= 0.0) & (-1 if has_idle_lanes else ~shrunk)
    if not make_room(s.batch, s.stacked + count_lanes(chosen)):
        return False
    box.share = where(mask_of(chosen), 0.5 * box.share, box.share)
    left = chosen
    while left:
        lane = lowest_lane(left)
        left &= left - 1
        corners = push_lane(s, lane)
        corners[int(user[lane]) + (0 if keeps_low >> lane & 1 else users)] = cut[lane]
    for k in range(users):
        here = user == float(k)
        box.u[k] = where(here & mask_of(chosen & keeps_low), cut, box.u[k])
        box.l[k] = where(here & mask_of(chosen & ~keeps_low), cut, box.l[k])
    return True


@kernel
def were_points(s: Search) -> int:
    """Return the lanes whose box was already too small to split when the sweep began."""
    points = s.box.alive
    for k in range(s.model.users):
        points &= bits(s.box.d_before[k] <= _SHORTEST * s.box.u[k])
    return points


@kernel
def _choose(s: Search) -> tuple[Lanes, Lanes, int, int]:
    """Choose the user to split, or -1; where; the lanes that keep the lower half; and those that shrank."""
    box = s.box
    user = lanes(-1.0)
    most = l = d = candidate = steepness = size = size_before = lanes(0.0)
    for k in range(s.model.users):
        edge, effect = box.u[k] - box.l[k], effect_of(s, k)
        size, size_before = size + effect * edge, size_before + effect * box.d_before[k]
        # Edges that are long for their place go first, lest a box turn into a needle; most of all from 0.
        score = effect * edge * where(box.l[k] > 0.0, edge / box.u[k], 1.5)
        better = (score > most) & (edge > _SHORTEST * box.u[k])
        user, most = where(better, float(k), user), where(better, score, most)
        hopeful, own_steepness = guides_for_cut(s, k)
        l, d = where(better, box.l[k], l), where(better, edge, d)
        candidate, steepness = where(better, hopeful, candidate), where(better, own_steepness, steepness)
    # Near the geometric middle, on the scale at which the user begins to disturb the others.
    spans = fmax(lanes(0.0), fmin(lanes(1e12), 1.3 * d * sqrt(steepness) / s.mean_weight))
    cut = l + d / (1.0 + sqrt(1.0 + where(d > 1e-6 * l, spans, 0.0)))
    return user, cut, bits(candidate <= cut), bits(size < _SHRUNK * size_before)


@kernel
def guides_for_cut(s: Search, k: int) -> tuple[Lanes, Lanes]:
    """Return the power whose half comes first, and the square of what the first watt costs."""
    return s.box.candidate[k], s.prices.secant_price[k] * s.slopes.pi_high[k]


@kernel
def effect_of(s: Search, k: int) -> Lanes:
    """Return how much a watt of user k's range blurs the bound."""
    model, box, prices = s.model, s.box, s.prices
    spread = fmax(lanes(0.0), s.slopes.pi_high[k] - s.slopes.pi_low[k])
    if is_programmed(s):
        # The linear programme also misses the curvature of the user's own rate.
        bend = own_slope(model, k, box.l[k], box.L[k]) - own_slope(model, k, box.u[k], box.L[k] + box.D[k])
        return spread + 0.3 * fmax(lanes(0.0), bend) + TINY
    return (
        sqrt(
            (prices.interference_price[k] + prices.nu)
            * (spread + fmin(prices.nu, box.theta_high - box.theta_low))
        )
        + TINY
    )
