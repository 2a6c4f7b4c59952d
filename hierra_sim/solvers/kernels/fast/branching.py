"""Split the boxes that narrowing has stopped shrinking."""

from ..batch import make_room
from ..goal import TINY
from ..machine.jit import kernel
from ..machine.lanes import (
    WIDTH,
    Lanes,
    bits,
    count_lanes,
    fmax,
    fmin,
    lanes,
    lowest_lane,
    mask_of,
    sqrt,
    where,
)
from .stack import push_lane
from .state import Search, is_programmed
from .water_filling import own_slope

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
    """The lanes whose box was already too small to split when the sweep began."""
    points = s.box.alive
    for k in range(s.model.users):
        points &= bits(s.box.d_before[k] <= _SHORTEST * s.box.u[k])
    return points


@kernel
def _choose(s: Search) -> tuple[Lanes, Lanes, int, int]:
    """The user to split, or -1; where; the lanes that keep the lower half; and those that shrank well."""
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
    """The power whose half comes first, and the square of what the first watt costs."""
    return s.box.candidate[k], s.prices.secant_price[k] * s.slopes.pi_high[k]


@kernel
def effect_of(s: Search, k: int) -> Lanes:
    """How much a watt of user k's range blurs the bound."""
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
