"""Narrow a box by the shared budgets, the caps and WSEE, and by what they change about a stationary point."""

import math

from ...goal import ROUNDING
from ...model import budget_row
from ...runtime.jit import inherited, kernel, overrides
from ...runtime.lanes import Lanes, bits, fmax, fmin, lanes, mask_of, where
from .. import narrowing as basic
from .. import stationarity
from ..initialisation import power_is_free
from ..state import ALL
from ..stationarity import binding_power
from ..water_filling import best_power
from .state import PROPORTIONAL, WSEE, ExtendedSearch, side_of
from .sums import bound_efficiencies, capped_rate, drawn_by, is_capped, log_of

_measure, _bound_slopes = inherited(basic.measure), inherited(stationarity.bound_slopes)


@overrides(basic.measure)
def measure(s: ExtendedSearch) -> None:
    model, box = s.model, s.box
    for m in range(model.budgets):
        weights = budget_row(model, m)
        room = s.limits.room[m] = _room(s, m)
        box.alive &= bits(room >= 0.0)
        for k in range(model.users):
            if weights[k] > 0:
                box.u[k] = fmin(box.u[k], box.l[k] + room * (1.0 / weights[k]))
    _measure(s)
    _find_binding_budgets(s)


@kernel
def _room(s: ExtendedSearch, m: int) -> Lanes:
    weights, room = budget_row(s.model, m), lanes(s.model.budget_limits[m] * (1 + ROUNDING))
    for k in range(s.model.users):
        room -= weights[k] * s.box.l[k]
    return room


@kernel
def _find_binding_budgets(s: ExtendedSearch) -> None:
    model, box, limits = s.model, s.box, s.limits
    limits.any_can_bind = 0
    for k in range(model.users):
        limits.ceiling[k], limits.forced[k] = lanes(s.limit[k]), lanes(math.inf)
    for m in range(model.budgets):
        weights, excess = budget_row(model, m), lanes(-model.budget_limits[m] * (1 - ROUNDING))
        for k in range(model.users):
            excess += weights[k] * box.u[k]
        excess += ROUNDING * fmax(lanes(0.0), excess)
        limits.can_bind[m] = box.alive & bits(excess >= 0.0)
        limits.any_can_bind |= limits.can_bind[m]
        for k in range(model.users):
            needed = lanes(0.0)
            if weights[k] > 0:
                needed = box.u[k] - excess * (1.0 / weights[k])
                limits.ceiling[k] = fmin(limits.ceiling[k], needed)
            limits.forced[k] = where(excess >= 0.0, fmin(limits.forced[k], needed), limits.forced[k])


@overrides(stationarity.bound_slopes)
def bound_slopes(s: ExtendedSearch) -> None:
    """This also cuts what needs no slopes. `L` and `D` are then of a larger box, which is safe."""
    model, box, limits = s.model, s.box, s.limits
    if power_is_free(s):
        _by_scale(s)
    for k in range(model.users):
        if is_capped(model, k):
            most = model.f_cap[k] * (1 + ROUNDING) * (box.L[k] + box.D[k])
            box.u[k] = fmin(box.u[k], most)
            limits.ceiling[k] = fmin(limits.ceiling[k], least_capped_power(s, k))
        # A minimum rate that moves may need more power at the optimum than it does at the level.
        if s.sums.is_wsee_alone and not s.goal.min_rates_move:
            box.u[k] = fmin(box.u[k], fmax(_most_efficient_power(s, k), binding_power(s, k)))
    if s.sums.has[PROPORTIONAL] and side_of(s, PROPORTIONAL)[0] > 0:
        _by_geometric_mean(s)
    if s.sums.has[WSEE]:
        bound_efficiencies(s)
    if not s.sums.are_mixed:
        _bound_slopes(s)


@kernel
def _by_scale(s: ExtendedSearch) -> None:
    """With no budget spent, all powers could be scaled up. So whoever then counts and is on is at its cap."""
    model, box, limits = s.model, s.box, s.limits
    none_full = box.alive
    for k in range(model.users):
        if s.limit[k] > 0:
            none_full &= bits(box.u[k] < s.limit[k])
    unspent = mask_of(none_full & ~limits.any_can_bind)
    for k in range(model.users if none_full else 0):
        if not model.has_caps:
            spent = mask_of(none_full & limits.any_can_bind)
            box.l[k] = where(spent, fmax(box.l[k], limits.forced[k]), box.l[k])
        if model.w[k] * model.a[k] > 0:
            at_cap = least_capped_power(s, k)
            box.l[k] = where(unspent & (box.l[k] > 0.0), fmax(box.l[k], at_cap), box.l[k])
            box.u[k] = where(unspent & (box.u[k] < at_cap), 0.0, box.u[k])


@kernel
def _by_geometric_mean(s: ExtendedSearch) -> None:
    """With all others at their highest rates, the mean still needs some rate of each user."""
    model, box, share, highest = s.model, s.box, s.sums.share, s.sums.highest_rate
    spare = lanes(1e-9 - math.log(side_of(s, PROPORTIONAL)[0] / model.unit))
    for k in range(model.users):
        if share[k] > 0:
            highest[k] = capped_rate(model, k, box.u[k], box.L[k])
            spare += share[k] * log_of(highest[k])
    box.alive &= ~bits(spare < 0.0)
    for k in range(model.users):
        if share[k] > 0:
            rate = highest[k] * _below_exp(spare * (-1.0 / share[k]))
            sinr = fmax(rate, _below_exp(rate) - (1 + 1e-12)) * (1 - 1e-12)
            box.l[k] = fmax(box.l[k], sinr * box.L[k] * (1.0 / model.a[k]))


@kernel
def _below_exp(x: Lanes) -> Lanes:
    """(1 + x / 256)^256, or 0."""
    power = fmax(lanes(0.0), 1.0 + x * (1 / 256))
    for _ in range(8):
        power *= power
    return power


@kernel
def _most_efficient_power(s: ExtendedSearch, k: int) -> Lanes:
    """Above it, less power helps all. It rises with interference, and Dinkelbach's steps stay above it."""
    model, p, U = s.model, s.box.u[k], s.box.L[k] + s.box.D[k]
    for _ in range(2):
        efficiency = capped_rate(model, k, p, U) / drawn_by(model, k, p)
        p = fmin(p, best_power(model, k, (1 + ROUNDING) / (model.mu[k] * efficiency), U))
    return p


_price_range = inherited(stationarity.price_range)
_narrow_to_water_filling = inherited(stationarity.narrow_to_water_filling)


@kernel
def least_capped_power(s: ExtendedSearch, k: int) -> Lanes:
    """Below it, user k is below its cap."""
    return s.model.f_cap[k] * (1 - ROUNDING) * s.box.L[k]


@overrides(stationarity.optimum_is_stationary)
def optimum_is_stationary(s: ExtendedSearch) -> bool:
    """Beside another total, a sum has a multiplier of unknown size."""
    return not (s.goal.min_rates_move or s.sums.are_mixed)


@overrides(stationarity.harm_range)
def harm_range(s: ExtendedSearch, i: int) -> tuple[Lanes, Lanes]:
    """At its cap, a rate counts with any share of its weight."""
    low, high = stationarity.weighted_harm_range(s, i, s.sums.w_low[i], s.sums.w_high[i])
    return where(s.box.u[i] < least_capped_power(s, i), low, 0.0), high


@overrides(stationarity.ceiling)
def ceiling(s: ExtendedSearch, k: int) -> Lanes:
    return s.limits.ceiling[k]


@overrides(stationarity.price_range)
def price_range(s: ExtendedSearch, k: int) -> tuple[Lanes, Lanes]:
    """For WSEE, w r' = w mu e + (mu p + p_circuit) price."""
    model, box, sums = s.model, s.box, s.sums
    cheapest, dearest = _price_range(s, k)
    if sums.is_wsee_alone:
        own = model.w[k] * model.mu[k]
        cheapest = (own * sums.e_low[k] + drawn_by(model, k, box.l[k]) * cheapest) * (1 - ROUNDING)
        dearest = (own * sums.e_high[k] + drawn_by(model, k, box.u[k]) * dearest) * (1 + ROUNDING)
    return cheapest, dearest


@overrides(stationarity.narrow_to_water_filling)
def narrow_to_water_filling(s: ExtendedSearch) -> None:
    """A user who may be held by a budget is still at its water level, at that budget's price."""
    model, box, limits = s.model, s.box, s.limits
    if not limits.any_can_bind or s.sums.has[WSEE]:
        _narrow_to_water_filling(s)
        return
    _bound_charges(s)
    for k in range(model.users):
        v_low, v_high = stationarity.own_weights(s, k)
        cheapest, dearest = price_range(s, k)
        highest = v_high / (cheapest + limits.least_charge[k]) - box.L[k] * model.reach[k]
        loud = (box.L[k] + box.D[k]) * model.reach[k]
        if_free = fmin(v_low / dearest - loud, limits.ceiling[k])
        most = fmin(least_capped_power(s, k), s.limit[k])
        if_held = fmin(v_low / (dearest + limits.most_charge[k]) - loud, most)
        box.u[k] = fmin(box.u[k], fmax(highest, binding_power(s, k)))
        box.l[k] = fmax(fmax(box.l[k], if_free), if_held)


@kernel
def _bound_charges(s: ExtendedSearch) -> None:
    """Scaling all powers gains Σ h, and costs Σ η_m c_m beside what the other constraints charge for it."""
    model, box, slopes, limits = s.model, s.box, s.slopes, s.limits
    gain_low = gain_high = lanes(0.0)
    is_all_spent_on_budgets = mask_of(ALL if power_is_free(s) else 0)
    for k in range(model.users):
        gain_low, gain_high = gain_low + slopes.h_low[k], gain_high + slopes.h_high[k]
        if limits.has_own_limit[k]:
            is_all_spent_on_budgets &= box.u[k] < s.limit[k]
        limits.least_charge[k], limits.most_charge[k] = lanes(math.inf), lanes(0.0)
    gain_low, gain_high = gain_low * (1 - ROUNDING), gain_high * (1 + ROUNDING)
    for m in range(model.budgets):
        # The users of a budget of 0 are off.
        if limits.can_bind[m] and model.budget_limits[m] > 0:
            weights, can_bind = budget_row(model, m), mask_of(limits.can_bind[m])
            per_limit = 1.0 / model.budget_limits[m]
            most = gain_high * per_limit
            for k in range(model.users):
                if weights[k] > 0:
                    own = stationarity.own_weights(s, k)[1] / (box.L[k] * model.reach[k] + box.l[k])
                    is_on = box.l[k] > binding_power(s, k)
                    most = where(is_on, fmin(most, (own - slopes.pi_low[k]) * (1.0 / weights[k])), most)
            most = where(can_bind, fmax(lanes(0.0), most), 0.0)
            for k in range(model.users):
                least = fmin(limits.least_charge[k], weights[k] * per_limit)
                limits.least_charge[k] = where(can_bind, least, limits.least_charge[k])
                limits.most_charge[k] += most * weights[k]
    for k in range(model.users):
        is_known = is_all_spent_on_budgets & (limits.least_charge[k] < math.inf)
        limits.least_charge[k] = where(is_known, gain_low * limits.least_charge[k], 0.0)
        limits.most_charge[k] = fmin(limits.most_charge[k], gain_high * (1.0 / s.limit[k]))
