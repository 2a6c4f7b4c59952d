"""Halve the boxes that narrowing has stopped shrinking."""

from ..goal import TINY
from ..job import make_room
from ..machine.jit import kernel
from ..machine.lanes import WIDTH, Lanes, bits, count_lanes, fmax, fmin, lanes, lowest_lane, mask_of, sqrt, where
from .stack import push, set_aside
from .state import Search
from .water import own_slope


@kernel
def split(s: Search) -> bool:
    """Each lane keeps the more hopeful half and stacks the other. False if there is no room for that."""
    box, users = s.box, s.model.users
    user, cut, keep_low, shrinking = _choose(s)
    chosen = box.alive & ~shrinking
    if s.stacked + 2 * count_lanes(box.alive) <= s.tune[10]:
        chosen = box.alive
    points = chosen & bits(user < 0.0)
    if points:
        set_aside(s, points & ~shrinking & s.retried)
        chosen &= ~points
    s.retried = points
    if not make_room(s.job, s.stacked + count_lanes(chosen)):
        return False
    left = chosen
    while left:
        lane = lowest_lane(left)
        left &= left - 1
        corners = push(s, box.ceiling[lane], box.theta_low[lane], box.theta_high[lane])
        for k in range(users):
            corners[k], corners[users + k] = box.l[k][lane], box.u[k][lane]
        corners[int(user[lane]) + (0 if keep_low >> lane & 1 else users)] = cut[lane]
    for k in range(users):
        here = user == float(k)
        box.u[k] = where(here & mask_of(chosen & keep_low), cut, box.u[k])
        box.l[k] = where(here & mask_of(chosen & ~keep_low), cut, box.l[k])
    return True


@kernel
def _choose(s: Search) -> tuple[Lanes, Lanes, int, int]:
    """The user to split, or -1; where; the lanes that keep the lower half; and those that shrank well."""
    model, box, prices, slopes = s.model, s.box, s.prices, s.slopes
    user, most = lanes(-1.0), lanes(0.0)
    l = d = hope = steepness = size = size_before = lanes(0.0)
    share = prices.alpha + prices.beta
    for k in range(model.users):
        edge = box.u[k] - box.l[k]
        spread = slopes.pi_high[k] - slopes.pi_low[k]
        z = prices.harm[k] + s.tune[15] * prices.nu
        if s.constrained:
            bend = own_slope(model, k, box.l[k], box.L[k]) - own_slope(model, k, box.u[k], box.L[k] + box.D[k])
            spread += fmax(lanes(0.0), bend) * s.tune[16]
            rate = spread
            z = s.harm0[k]
            if s.tune[17] > 0:
                rate = sqrt(fmax(lanes(0.0), spread * (z + s.tune[17] * spread)))
        else:
            rate = sqrt(fmax(lanes(0.0), z * (spread * s.tune[11] + z * (1 - s.tune[11]))))
        size, size_before = size + rate * edge, size_before + rate * (box.d_before[k] if s.tune[12] else box.d[k])
        score = (rate + TINY) * edge
        better = (score > most) & (edge > 1e-15 * box.u[k])
        user, most = where(better, float(k), user), where(better, score, most)
        l, d, hope = where(better, box.l[k], l), where(better, edge, d), where(better, s.guess[k] if s.constrained else s.hope[k], hope)
        steepness = where(better, (z + s.tune[18] * prices.nu) * slopes.pi_high[k], steepness)
    # Near the geometric middle, on the scale at which the user begins to disturb.
    spans = fmin(lanes(1e12), d * sqrt(steepness) * (s.tune[13] / s.weight))
    cut = l + d / (1.0 + sqrt(1.0 + where(d > 1e-6 * l, spans, 0.0)))
    return user, cut, bits(hope <= cut), bits(size < s.tune[14] * size_before)
