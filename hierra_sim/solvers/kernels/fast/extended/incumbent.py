"""Fit allocations into the shared budgets, and judge them under the caps and by the two sums."""

import math

from ...goal import ROUNDING, SLACK, raise_best
from ...machine.jit import inherited, kernel, overrides
from ...machine.lanes import Lanes, bits, fmax, fmin, lanes, where
from ...machine.logs import log1p_ratio
from ...model import budget_row, multiply
from .. import feasibility_margin
from .. import incumbent as plain
from .rates import drawn_by, exp_of, log_of
from .state import SUMS, WSEE, ExtendedSearch

_offer, _evaluate = inherited(plain.offer), inherited(plain.evaluate)
_add_feasibility_margin = inherited(feasibility_margin.add_feasibility_margin)
_TRIMS = 200


@kernel
def budget_use(s: ExtendedSearch, m: int) -> Lanes:
    weights, use = budget_row(s.model, m), lanes(0.0)
    for k in range(s.model.users):
        use += weights[k] * s.points.p[k]
    return use


@overrides(plain.offer)
def offer(s: ExtendedSearch, chosen: int) -> bool:
    model, p = s.model, s.points.p
    for k in range(model.users):
        p[k] = fmax(lanes(model.p_min[k]), fmin(p[k], s.limit[k]))
    for m in range(model.budgets):
        use, limit = budget_use(s, m), model.budget_limits[m]
        too_much = use > limit * (1 - ROUNDING / 2)
        if bits(too_much):
            factor = where(too_much, limit * (1 - ROUNDING) / use, 1.0)
            for k in range(model.users):
                if budget_row(model, m)[k] > 0:
                    p[k] *= factor
    return _offer(s, chosen)


@overrides(plain.usable_signal)
def usable_signal(s: ExtendedSearch, k: int, signal: Lanes, disturbance: Lanes) -> tuple[Lanes, Lanes]:
    s.rate[k] = fmin(log1p_ratio(signal, disturbance), s.model.max_rate[k])
    return fmin(signal, s.model.max_sinr[k] * disturbance), s.rate[k]


@overrides(plain.evaluate)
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
            p = fmin(points.p[k], fmax(model.f_cap[k] * (1 + 10 * ROUNDING) * points.I[k], model.p_min[k]))
            has_moved |= p[0] < (1 - 1e-7) * points.p[k][0]
            points.p[k] = p
        if not has_moved:
            break
    evaluate(s, SLACK)
    if points.feasible and points.value[0] >= goal.best:
        for k in range(model.users):
            goal.best_power[k] = points.p[k][0]
        raise_best(goal, points.value[0])
