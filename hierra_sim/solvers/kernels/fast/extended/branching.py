"""How much a sweep does, and which user's range it splits."""

from ...goal import TINY
from ...runtime.jit import inherited, kernel, overrides
from ...runtime.lanes import Lanes, fmax, fmin, lanes, sqrt, where
from .. import boxes as basic
from .. import search, stationarity
from ..water_filling import weighted_slope
from .state import PROPORTIONAL, WSEE, ExtendedSearch, is_programmed, side_of
from .sums import capped_rate, drawn_by

_split, _bound_slopes = inherited(basic.split), inherited(stationarity.bound_slopes)
# The say in the splits of a total that is slack, and of one that the point on trial misses.
_IF_SLACK, _IF_MISSED = 1e-6, 0.1
_effort, _guides_for_cut = inherited(search.effort), inherited(basic.guides_for_cut)


@overrides(search.effort)
def effort(s: ExtendedSearch) -> tuple[int, int, bool]:
    """The first λ knows of no cap."""
    narrowings, ties, in_logs = _effort(s)
    return narrowings, max(ties, int(s.model.has_caps)), in_logs


@overrides(basic.effect_of)
def effect_of(s: ExtendedSearch, k: int) -> Lanes:
    model, box, prices, sums = s.model, s.box, s.prices, s.sums
    spread = fmax(lanes(0.0), s.slopes.pi_high[k] - s.slopes.pi_low[k])
    if sums.has[WSEE]:
        per_efficiency = sums.wsee_worth * model.w[k] * model.mu[k] / drawn_by(model, k, box.l[k])
        spread += per_efficiency * fmax(lanes(0.0), sums.e_high[k] - sums.e_low[k])
    if is_programmed(s) or sums.has[WSEE]:
        steepest = weighted_slope(model, k, sums.w_high[k], box.l[k], box.L[k])
        flattest = weighted_slope(model, k, sums.w_low[k], box.u[k], box.L[k] + box.D[k])
        return spread + (0.2 if is_programmed(s) else 0.0) * fmax(lanes(0.0), steepest - flattest) + TINY
    price = prices.nu + s.limits.charge[k]
    unknown = fmin(prices.nu, box.theta_high - box.theta_low) + 0.3 * s.limits.charge[k]
    return sqrt((prices.interference_price[k] + price) * (spread + unknown)) + TINY


@overrides(basic.guides_for_cut)
def guides_for_cut(s: ExtendedSearch, k: int) -> tuple[Lanes, Lanes]:
    """Both sums bend on the scale of the power itself, and the mean's tangent hides that it falls to 0."""
    hopeful, steepness = _guides_for_cut(s, k)
    if s.sums.has[WSEE]:
        per_watt = s.mean_weight * s.model.mu[k] / drawn_by(s.model, k, s.box.l[k])
        steepness = fmax(steepness, per_watt * per_watt)
    if s.sums.has[PROPORTIONAL] and s.sums.share[k] > 0:
        l, u = s.box.l[k], s.box.u[k]
        per_watt = s.mean_weight / fmax(l, u * (1 / 64))
        return where(4.0 * l < u, u, hopeful), fmax(steepness, per_watt * per_watt)
    return hopeful, steepness


@overrides(basic.split)
def split(s: ExtendedSearch) -> bool:
    if s.sums.are_mixed:
        _weigh_totals(s)
        _bound_slopes(s)
    return _split(s)


@kernel
def _weigh_totals(s: ExtendedSearch) -> None:
    """Sets `w_low` and `w_high`, on the scale of R. Each total counts by its share of the bound."""
    model, goal, box, points, sums = s.model, s.goal, s.box, s.points, s.sums
    R = efficiencies = lanes(TINY)
    for k in range(model.users):
        sums.highest_rate[k] = capped_rate(model, k, box.u[k], box.L[k]) + TINY
        R += model.w[k] * sums.highest_rate[k]
        if sums.has[WSEE]:
            efficiencies += model.w[k] * sums.e_high[k]
    on_rates = (s.prices.alpha + s.prices.beta) * R
    on_mean = sums.multiplier[PROPORTIONAL] * side_of(s, PROPORTIONAL)[0]
    on_wsee = sums.multiplier[WSEE] * efficiencies
    per_total = 1.0 / (on_rates + on_mean + on_wsee + TINY)
    needed = fmax(goal.needed_throughput, goal.needed_gee * points.drawn)
    on_rates = _say(on_rates * per_total, points.R, needed)
    on_mean = _say(on_mean * per_total, sums.reached[PROPORTIONAL], side_of(s, PROPORTIONAL)[0])
    sums.wsee_worth = _say(on_wsee * per_total, sums.reached[WSEE], side_of(s, WSEE)[0]) * R / efficiencies
    for k in range(model.users):
        low = high = on_rates * model.w[k]
        if sums.has[PROPORTIONAL]:
            most, least = sums.highest_rate[k], capped_rate(model, k, box.l[k], box.L[k] + box.D[k])
            low += on_mean * R * sums.share[k] / most
            high += on_mean * R * sums.share[k] / fmax(0.25 * most, least)
        if sums.has[WSEE]:
            low += sums.wsee_worth * model.w[k] / drawn_by(model, k, box.u[k])
            high += sums.wsee_worth * model.w[k] / drawn_by(model, k, box.l[k])
        sums.w_low[k], sums.w_high[k] = low, high


@kernel
def _say(share: Lanes, reached: Lanes, needed: Lanes) -> Lanes:
    return fmax(where(reached < needed, _IF_MISSED, _IF_SLACK), share)
