"""Narrow a box to the allocations at which no user gains by a small move."""

from ..goal import FINEST, HUGE, ROUNDING
from ..model import multiply
from ..runtime.jit import kernel
from ..runtime.lanes import Lanes, fmax, fmin, lanes, mask_of, where
from .state import ALL, Search


@kernel
def optimum_is_stationary(s: Search) -> bool:
    return not s.goal.min_rates_move


@kernel
def bound_slopes(s: Search) -> None:
    model, box, slopes = s.model, s.box, s.slopes
    for i in range(model.users):
        slopes.h_low[i], slopes.h_high[i] = harm_range(s, i)
    multiply(model, model.caused, slopes.h_low, 0.0, slopes.pi_low)
    multiply(model, model.caused, slopes.h_high, 0.0, slopes.pi_high)
    if s.goal.has_min_rates:
        # The multiplier of a minimum rate that may be active adds to h, and has no known limit.
        for i in range(model.users):
            if s.goal.f_high[i] > 0:
                slopes.h_high[i] = where(box.l[i] > binding_power(s, i), slopes.h_high[i], HUGE)
        multiply(model, model.caused, slopes.h_high, 0.0, slopes.pi_rates_high)


@kernel
def harm_range(s: Search, i: int) -> tuple[Lanes, Lanes]:
    """Return the range of h_i."""
    return weighted_harm_range(s, i, s.model.w[i], s.model.w[i])


@kernel
def weighted_harm_range(s: Search, i: int, w_low: Lanes, w_high: Lanes) -> tuple[Lanes, Lanes]:
    box = s.box
    a, own, l, u = s.model.a[i], s.model.s[i], box.l[i], box.u[i]
    L, U = box.L[i], box.L[i] + box.D[i]
    low = w_low * a * l / ((U + own * u) * (U + (a + own) * l))
    return low, w_high * a * u / ((L + own * l) * (L + (a + own) * u))


@kernel
def ceiling(s: Search, k: int) -> Lanes:
    """Below this power, nothing keeps user k from sending more."""
    return s.limit[k]


@kernel
def binding_power(s: Search, k: int) -> Lanes:
    """Above this power, user k's minimum rate is slack."""
    return s.goal.f_high[k] * (s.box.L[k] + s.box.D[k])


@kernel
def own_weights(s: Search, k: int) -> tuple[Lanes, Lanes]:
    """w_k dr_k/dp_k = v / (I_k / (a_k + s_k) + p_k), for a v between these two."""
    model, box = s.model, s.box
    low, high = lanes(model.w[k] * (1 - ROUNDING)), lanes(model.w[k] * (1 + ROUNDING))
    if model.s[k] > 0:
        share, L, U = model.a[k] * model.reach[k], box.L[k], box.L[k] + box.D[k]
        return low * share * L / (L + model.s[k] * box.u[k]), high * share * U / (U + model.s[k] * box.l[k])
    return low, high


@kernel
def bracket_theta(s: Search) -> None:
    """A user who is on has a slope of at least the price, and one below full power of at most the price."""
    model, box, slopes = s.model, s.box, s.slopes
    pi_rates_high = slopes.pi_rates_high if s.goal.has_min_rates else slopes.pi_high
    low, high = box.theta_low, box.theta_high
    gain_low = gain_high = paid_low = paid_high = lanes(0.0)
    none_full = mask_of(ALL)
    for k in range(model.users):
        l, u, unit_cost = box.l[k], box.u[k], s.unit_cost[k]
        if s.limit[k] > 0:
            v_low, v_high = own_weights(s, k)
            steepest = v_high / (box.L[k] * model.reach[k] + l) - slopes.pi_low[k]
            flattest = v_low / ((box.L[k] + box.D[k]) * model.reach[k] + u) - pi_rates_high[k]
            high = where(l > binding_power(s, k), fmin(high, steepest * s.per_unit_cost[k]), high)
            low = where(u < ceiling(s, k), fmax(low, flattest * s.per_unit_cost[k]), low)
            none_full &= u < ceiling(s, k)
        gain_low, gain_high = gain_low + slopes.h_low[k], gain_high + slopes.h_high[k]
        paid_low, paid_high = paid_low + unit_cost * l, paid_high + unit_cost * u
    # Scaling all powers gains sum h and costs θ unit_cost.p.
    if s.goal.has_budget:
        # A budget with a price is spent.
        paid_low = fmax(paid_low, s.goal.budget * (1 - 2 * FINEST) - box.upper * s.goal.budget_step)
    high = fmin(high, gain_high * (1 + ROUNDING) / paid_low)
    paid_high = fmin(paid_high, s.goal.allowed_power)
    box.theta_low = where(none_full, fmax(low, gain_low * (1 - ROUNDING) / paid_high), low)
    box.theta_high = high


@kernel
def narrow_to_water_filling(s: Search) -> None:
    """An optimum is a water-filling point."""
    model, box = s.model, s.box
    for k in range(model.users):
        v_low, v_high = own_weights(s, k)
        cheapest, dearest = price_range(s, k)
        highest = v_high / cheapest - box.L[k] * model.reach[k]
        lowest = v_low / dearest - (box.L[k] + box.D[k]) * model.reach[k]
        box.u[k] = fmin(box.u[k], fmax(highest, binding_power(s, k)))
        box.l[k] = fmax(box.l[k], fmin(lowest, ceiling(s, k)))


@kernel
def price_range(s: Search, k: int) -> tuple[Lanes, Lanes]:
    """Return the range of what a watt costs user k."""
    box, slopes = s.box, s.slopes
    pi_high = slopes.pi_rates_high if s.goal.has_min_rates else slopes.pi_high
    cheapest = s.price + box.theta_low * s.unit_cost[k] + slopes.pi_low[k]
    return cheapest, s.price + box.theta_high * s.unit_cost[k] + pi_high[k]
