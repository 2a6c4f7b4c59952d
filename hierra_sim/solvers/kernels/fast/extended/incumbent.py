"""Fit allocations into the shared budgets, judge them under caps and by the two sums, and improve them."""

import math

from ...goal import HUGE, ROUNDING, SLACK, TINY, raise_best
from ...model import budget_row, multiply
from ...runtime.jit import inherited, kernel, overrides
from ...runtime.lanes import Lanes, bits, fmax, fmin, lanes, log1p_ratio, where
from .. import feasibility_margin
from .. import incumbent as basic
from ..water_filling import best_power, weighted_slope
from .state import SUMS, WSEE, ExtendedSearch
from .sums import drawn_by, exp_of, log_of

_offer, _evaluate = inherited(basic.offer), inherited(basic.evaluate)
_add_feasibility_margin = inherited(feasibility_margin.add_feasibility_margin)
_TRIMS = 200


@kernel
def budget_use(s: ExtendedSearch, m: int) -> Lanes:
    weights, use = budget_row(s.model, m), lanes(0.0)
    for k in range(s.model.users):
        use += weights[k] * s.points.p[k]
    return use


@overrides(basic.offer)
def offer(s: ExtendedSearch, chosen: int) -> bool:
    model, p = s.model, s.points.p
    for k in range(model.users):
        p[k] = fmax(lanes(0.0), fmin(p[k], s.limit[k]))
    for m in range(model.budgets):
        use, limit = budget_use(s, m), model.budget_limits[m]
        too_much = use > limit * (1 - ROUNDING / 2)
        if bits(too_much):
            factor = where(too_much, limit * (1 - ROUNDING) / use, 1.0)
            for k in range(model.users):
                if budget_row(model, m)[k] > 0:
                    p[k] *= factor
    return _offer(s, chosen)


@overrides(basic.usable_signal)
def usable_signal(s: ExtendedSearch, k: int, signal: Lanes, disturbance: Lanes) -> tuple[Lanes, Lanes]:
    s.rate[k] = fmin(log1p_ratio(signal, disturbance), s.model.max_rate[k])
    return fmin(signal, s.model.max_sinr[k] * disturbance), s.rate[k]


@overrides(basic.evaluate)
def evaluate(s: ExtendedSearch, slack: float) -> None:
    model, goal, points, sums = s.model, s.goal, s.points, s.sums
    _evaluate(s, slack)
    for m in range(model.budgets):
        points.feasible &= bits(budget_use(s, m) <= model.budget_limits[m] * (1 + slack))
    for which in range(SUMS):
        if sums.has[which]:
            is_wsee = which == WSEE
            reached = sums.reached[which] = _wsee(s) if is_wsee else _geometric_mean(s)
            needed = goal.wsee if is_wsee else goal.proportional
            step = goal.wsee_step if is_wsee else goal.proportional_step
            if step > 0:
                points.value = fmin(points.value, reached / step)
            else:
                points.feasible &= bits(needed * (1 - slack) <= reached)


@kernel
def _wsee(s: ExtendedSearch) -> Lanes:
    total = lanes(0.0)
    for k in range(s.model.users):
        total += s.model.w[k] * s.rate[k] / drawn_by(s.model, k, s.points.p[k])
    return total


@kernel
def _geometric_mean(s: ExtendedSearch) -> Lanes:
    logs, unit = lanes(0.0), lanes(s.model.unit if s.mean_weight > 0 else 0.0)
    for k in range(s.model.users):
        if s.sums.share[k] > 0:
            logs, unit = logs + s.sums.share[k] * log_of(s.rate[k]), where(s.rate[k] > 0.0, unit, 0.0)
    return unit * exp_of(logs)


@overrides(feasibility_margin.add_feasibility_margin)
def add_feasibility_margin(s: ExtendedSearch) -> float:
    if s.model.has_caps and s.goal.best > -math.inf:
        _trim_to_caps(s)
    return _add_feasibility_margin(s)


@kernel
def _trim_to_caps(s: ExtendedSearch) -> None:
    """Power above a cap buys nothing, and where it costs nothing either, the search may have left some."""
    model, goal, points = s.model, s.goal, s.points
    for k in range(model.users):
        points.p[k] = lanes(goal.best_power[k])
    for _ in range(_TRIMS):
        multiply(model, model.heard, points.p, 1.0, points.I)
        has_moved = False
        for k in range(model.users):
            p = fmin(points.p[k], model.f_cap[k] * (1 + 10 * ROUNDING) * points.I[k])
            has_moved |= p[0] < (1 - 1e-7) * points.p[k][0]
            points.p[k] = p
        if not has_moved:
            break
    evaluate(s, SLACK)
    if points.feasible and points.value[0] >= goal.best:
        for k in range(model.users):
            goal.best_power[k] = points.p[k][0]
        raise_best(goal, points.value[0])


# A point this close to a cap or to a budget counts as on it.
_NEARLY = 0.99


@overrides(basic.move)
def move(s: ExtendedSearch, reshape: bool) -> None:
    model, goal, points, charge = s.model, s.goal, s.points, s.limits.charge
    theta = points.R / points.drawn if goal.has_gee else points.nu if goal.has_budget else lanes(0.0)
    _find_slopes(s, theta)
    total = lanes(HUGE)
    if goal.has_budget:
        total = basic.aim(s)
        theta = points.nu
    if reshape:
        _price_spent_budgets(s, theta)
        for k in range(model.users):
            water = _weight(s, k) / (_own_price(s, k, theta) + points.pi[k] + charge[k])
            most = fmin(lanes(s.limit[k]), model.f_cap[k] * points.I[k])
            points.p[k] = fmax(lanes(0.0), fmin(most, best_power(model, k, water, points.I[k])))
        _spend_priced_budgets(s)
    if goal.has_budget:
        basic.scale_to(s, total)


@kernel
def _weight(s: ExtendedSearch, k: int) -> Lanes:
    return s.model.w[k] / drawn_by(s.model, k, s.points.p[k]) if s.sums.has[WSEE] else lanes(s.model.w[k])


@kernel
def _own_price(s: ExtendedSearch, k: int, theta: Lanes) -> Lanes:
    if s.sums.has[WSEE]:
        return _weight(s, k) * s.model.mu[k] * s.rate[k] / drawn_by(s.model, k, s.points.p[k])
    return s.goal.price + theta * s.unit_cost[k]


@kernel
def _find_slopes(s: ExtendedSearch, theta: Lanes) -> None:
    """At its cap, a user answers more interference with more power, so that its slope is its price."""
    model, points = s.model, s.points
    for k in range(model.users):
        points.pi[k] = lanes(0.0)
    for _ in range(3 if model.has_caps else 1):
        for k in range(model.users):
            p, I = points.p[k], points.I[k]
            slope = weighted_slope(model, k, _weight(s, k), p, I)
            at_cap = p > _NEARLY * model.f_cap[k] * I
            points.slope[k] = where(at_cap, fmin(slope, _own_price(s, k, theta) + points.pi[k]), slope)
            points.h[k] = points.slope[k] * p / I
        multiply(model, model.caused, points.h, 0.0, points.pi)
    for k in range(model.users):
        points.slope[k] -= points.pi[k]


@kernel
def _price_spent_budgets(s: ExtendedSearch, theta: Lanes) -> None:
    """Price them at what scaling their users up would gain."""
    model, points, limits = s.model, s.points, s.limits
    for k in range(model.users):
        limits.charge[k] = lanes(0.0)
    for m in range(model.budgets):
        weights, use, gain = budget_row(model, m), budget_use(s, m), lanes(0.0)
        for k in range(model.users):
            if weights[k] > 0:
                gain += points.p[k] * (points.slope[k] - _own_price(s, k, theta) - limits.charge[k])
        price = where(use > _NEARLY * model.budget_limits[m], fmax(lanes(0.0), gain / use), 0.0)
        s.spending_price[m] = price
        for k in range(model.users):
            limits.charge[k] += price * weights[k]


@kernel
def _spend_priced_budgets(s: ExtendedSearch) -> None:
    model, p = s.model, s.points.p
    for m in range(model.budgets):
        factor = where(s.spending_price[m] > 0.0, model.budget_limits[m] / (budget_use(s, m) + TINY), 1.0)
        for k in range(model.users):
            if budget_row(model, m)[k] > 0:
                p[k] = fmin(lanes(s.limit[k]), p[k] * factor)
