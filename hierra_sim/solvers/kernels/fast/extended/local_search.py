"""A step of water-filling under shared budgets and caps, and for WSEE. It affects no bound."""

from ...goal import HUGE, TINY
from ...machine.jit import kernel, overrides
from ...machine.lanes import Lanes, fmax, fmin, lanes, where
from ...model import budget_row, multiply
from .. import local_search as plain
from ..water_filling import best_power, weighted_slope
from .incumbent import budget_use
from .rates import drawn_by
from .state import WSEE, ExtendedSearch

# A point this close to a cap or to a budget counts as on it.
_NEARLY = 0.99


@overrides(plain.move)
def move(s: ExtendedSearch, reshape: bool) -> None:
    model, goal, points, charge = s.model, s.goal, s.points, s.limits.charge
    theta = points.R / points.drawn if goal.has_gee else points.nu if goal.has_budget else lanes(0.0)
    _find_slopes(s, theta)
    total = lanes(HUGE)
    if goal.has_budget:
        total = plain.aim(s)
        theta = points.nu
    if reshape:
        _price_spent_budgets(s, theta)
        for k in range(model.users):
            water = _weight(s, k) / (_own_price(s, k, theta) + points.pi[k] + charge[k])
            most = fmin(lanes(s.limit[k]), model.f_cap[k] * points.I[k])
            points.p[k] = fmax(lanes(0.0), fmin(most, best_power(model, k, water, points.I[k])))
        _spend_priced_budgets(s)
    if goal.has_budget:
        plain.scale_to(s, total)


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
    """At what scaling their users up would gain."""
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
