"""What the shared budgets, the caps and WSEE change about a stationary point."""

import math

from ...goal import ROUNDING
from ...machine.jit import inherited, kernel, overrides
from ...machine.lanes import Lanes, fmax, fmin, lanes, mask_of, where
from ...model import budget_row
from .. import stationarity as plain
from ..initialisation import power_is_free
from ..state import ALL
from .rates import drawn_by
from .state import WSEE, ExtendedSearch

_binding_power, _price_range = inherited(plain.binding_power), inherited(plain.price_range)
_narrow_to_water_filling = inherited(plain.narrow_to_water_filling)


@kernel
def least_capped_power(s: ExtendedSearch, k: int) -> Lanes:
    """Below it, user k is below its cap."""
    return s.model.f_cap[k] * (1 - ROUNDING) * s.box.L[k]


@overrides(plain.optimum_is_stationary)
def optimum_is_stationary(s: ExtendedSearch) -> bool:
    """Beside another total, a sum has a multiplier of unknown size."""
    return not (s.goal.min_rates_move or s.sums.are_mixed)


@overrides(plain.harm_range)
def harm_range(s: ExtendedSearch, i: int) -> tuple[Lanes, Lanes]:
    """At its cap, a rate counts with any share of its weight."""
    low, high = plain.weighted_harm_range(s, i, s.sums.w_low[i], s.sums.w_high[i])
    return where(s.box.u[i] < least_capped_power(s, i), low, 0.0), high


@overrides(plain.ceiling)
def ceiling(s: ExtendedSearch, k: int) -> Lanes:
    return s.limits.ceiling[k]


@overrides(plain.binding_power)
def binding_power(s: ExtendedSearch, k: int) -> Lanes:
    return fmax(_binding_power(s, k), s.model.p_min[k])


@overrides(plain.price_range)
def price_range(s: ExtendedSearch, k: int) -> tuple[Lanes, Lanes]:
    """For WSEE, w r' = w mu e + (mu p + p_circuit) price."""
    model, box, sums = s.model, s.box, s.sums
    cheapest, dearest = _price_range(s, k)
    if sums.is_wsee_alone:
        own = model.w[k] * model.mu[k]
        cheapest = (own * sums.e_low[k] + drawn_by(model, k, box.l[k]) * cheapest) * (1 - ROUNDING)
        dearest = (own * sums.e_high[k] + drawn_by(model, k, box.u[k]) * dearest) * (1 + ROUNDING)
    return cheapest, dearest


@overrides(plain.narrow_to_water_filling)
def narrow_to_water_filling(s: ExtendedSearch) -> None:
    """A user who may be held by a budget is still at its water level, at that budget's price."""
    model, box, limits = s.model, s.box, s.limits
    if not limits.any_can_bind or s.sums.has[WSEE]:
        _narrow_to_water_filling(s)
        return
    _bound_charges(s)
    for k in range(model.users):
        v_low, v_high = plain.own_weights(s, k)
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
                    own = plain.own_weights(s, k)[1] / (box.L[k] * model.reach[k] + box.l[k])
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
