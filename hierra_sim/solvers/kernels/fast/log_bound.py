"""A second bound, in logarithms of power and of interference, where high rates are nearly linear.

The offsets make τ convex in x, and so put it above any tangent plane. They also make each rate convex in
its own x and in its τ, so that four corners bound it. Not for networks with self-interference.
"""

from ..goal import ROUNDING, TINY
from ..model import multiply
from ..runtime.jit import kernel
from ..runtime.lanes import Lanes, fmax, fmin, lanes, log1p_ratio, rough_log1p_ratio, sqrt, where
from .lagrangian_bound import prune
from .state import Search, rate_weight

_CLIMBS = 5


@kernel
def bound_in_logs(s: Search) -> None:
    """Needs what `bound` left. Drops and trims boxes."""
    box, c = s.box, s.log_bound
    _find_corners(s)
    for climb in range(_CLIMBS + 1):
        if climb:
            _climb(s)
        _lay_tangent(s)
    terms = size = lanes(0.0)
    for k in range(s.model.users):
        # A cost is bounded by its tangent in x, and a reward by its chord.
        cost, offset, step = s.prices.cost[k] + s.prices.nu, c.offset[k], c.step[k]
        paid = fmax(lanes(0.0), cost)
        slope, lift = (offset + step) * (c.interference_price[k] + paid), c.mu[k] * c.height[k]
        at_l = fmax(c.quiet_l[k], c.loud_l[k] + lift)
        at_u = fmax(c.quiet_u[k], c.loud_u[k] + lift) - slope * c.width[k] - (cost - paid) * box.d[k]
        touch = slope * log1p_ratio(step, offset) - paid * step - c.mu[k] * log1p_ratio(c.added[k], c.base[k])
        terms += fmax(at_l, at_u) + touch
        size += 2.0 * (c.quiet_u[k] + lift + slope * c.width[k]) + paid * step
        c.lead[k] = at_u - at_l
    _reduce_ranges(s, prune(s, terms, size))


@kernel
def _find_corners(s: Search) -> None:
    model, box, prices, c = s.model, s.box, s.prices, s.log_bound
    for k in range(model.users):
        # At the second offset, the rate is linear in x under the least interference.
        c.offset[k] = fmin(20.0 * box.d[k], box.l[k] + box.L[k] * model.reach[k]) + TINY
    multiply(model, model.heard, c.offset, 0.0, c.base)
    for k in range(model.users):
        a, W, offset = model.a[k], rate_weight(s, k), c.offset[k]
        l, u, L, U = box.l[k], box.u[k], box.L[k], box.L[k] + box.D[k]
        c.quiet_l[k], c.quiet_u[k] = W * log1p_ratio(a * l, L), W * log1p_ratio(a * u, L)
        c.loud_l[k], c.loud_u[k] = W * log1p_ratio(a * l, U), W * log1p_ratio(a * u, U)
        c.base[k] = fmax(L, c.base[k])
        c.width[k], c.height[k] = log1p_ratio(box.d[k], offset), log1p_ratio(box.D[k], c.base[k])
        c.per_width[k], c.per_height[k] = 1.0 / (c.width[k] + TINY), 1.0 / (c.height[k] + TINY)
        start = sqrt((offset + (prices.p_quiet[k] - l)) * (offset + (prices.p_loud[k] - l)))
        c.step[k], c.blend[k] = fmin(box.d[k], fmax(lanes(0.0), start - offset)), lanes(0.5)


@kernel
def _lay_tangent(s: Search) -> None:
    model, c = s.model, s.log_bound
    multiply(model, model.heard, c.step, 0.0, c.added)
    for k in range(model.users):
        across = rough_log1p_ratio(c.step[k], c.offset[k]) * c.per_width[k]
        up = rough_log1p_ratio(c.added[k], c.base[k]) * c.per_height[k]
        # The corners' concave envelope is two planes, which meet on the line across + up = 1.
        blend = 0.5 + 0.8 * (c.blend[k] - 0.5) + 0.9 * (across + up - 1.0)
        c.blend[k] = fmax(lanes(0.0), fmin(lanes(1.0), blend))
        at_l, at_u = c.quiet_l[k] - c.loud_l[k], c.quiet_u[k] - c.loud_u[k]
        c.mu[k] = fmax(lanes(0.0), (at_l + c.blend[k] * (at_u - at_l)) * c.per_height[k])
        c.lam[k] = c.mu[k] / (c.base[k] + c.added[k])
    multiply(model, model.caused, c.lam, 0.0, c.interference_price)


@kernel
def _climb(s: Search) -> None:
    """Move each power to where its gain and its cost per unit of x agree."""
    c = s.log_bound
    for k in range(s.model.users):
        quiet, loud = c.quiet_u[k] - c.quiet_l[k], c.loud_u[k] - c.loud_l[k]
        gain = (quiet + c.blend[k] * (loud - quiet)) * c.per_width[k]
        step = gain / fmax(lanes(0.0), c.interference_price[k] + s.prices.cost[k] + s.prices.nu) - c.offset[k]
        c.step[k] = fmax(lanes(0.0), fmin(s.box.d[k], step))


@kernel
def _reduce_ranges(s: Search, gap: Lanes) -> None:
    """A user's term falls at least linearly in x from its better end, and exp(-y) >= ((4 - y) / (4 + y))²."""
    box, c = s.box, s.log_bound
    for k in range(s.model.users):
        lead, offset, l, u = c.lead[k], c.offset[k], box.l[k], box.u[k]
        y = c.width[k] * gap / fmax(lead, 0.0 - lead)
        root = where(lead > 0.0, 4.0 + y, 4.0 - y)
        reach = where(lead > 0.0, offset + box.d[k], offset) * y * (16 * (1 + ROUNDING)) / (root * root)
        box.l[k] = where((y < 3.9) & (lead > 0.0), fmax(l, u - reach), l)
        box.u[k] = where((y < 3.9) & (lead < 0.0), fmin(u, l + reach), u)
