"""Set an extended search up."""

import math

from ...batch import MEMORY_LIMIT, RUNNING, make_room
from ...goal import ROUNDING
from ...model import budget_row
from ...runtime.jit import inherited, kernel, overrides
from ...runtime.lanes import lanes
from ...runtime.structs import Doubles
from .. import initialisation as basic
from .. import narrowing
from ..boxes import push
from ..incumbent import offer_one
from .convex_problem import is_convex
from .interior_point import solve_convex
from .state import PROPORTIONAL, WSEE, ExtendedSearch

_classify, _root_bound = inherited(basic.classify), inherited(basic.root_bound)
_stack_roots, _power_is_free = inherited(basic.stack_roots), inherited(basic.power_is_free)
_solve_least, _are_alike = inherited(narrowing.solve_least), inherited(narrowing.are_alike)


@overrides(basic.classify)
def classify(s: ExtendedSearch) -> None:
    model, goal, sums, limits = s.model, s.goal, s.sums, s.limits
    _classify(s)
    sums.has[PROPORTIONAL] = goal.proportional + goal.proportional_step > 0
    sums.has[WSEE] = goal.wsee + goal.wsee_step > 0
    sums.is_wsee_alone = sums.has[WSEE] and not (
        goal.has_throughput or goal.has_gee or sums.has[PROPORTIONAL]
    )
    sums.are_mixed = sums.has[PROPORTIONAL] or (sums.has[WSEE] and not sums.is_wsee_alone)
    sums.wsee_worth = lanes(1.0)
    if sums.has[PROPORTIONAL] or sums.has[WSEE]:
        s.has_theta = False
        s.constrained = not sums.is_wsee_alone or goal.has_budget or goal.has_min_rates
    limits.are_entangled, limits.any_can_bind = goal.has_budget, 0
    for k in range(model.users):
        sharing, allowed = 0, math.inf
        for m in range(model.budgets):
            weight = budget_row(model, m)[k]
            if weight > 0:
                allowed, sharing = min(allowed, model.budget_limits[m] / weight), sharing + 1
        limits.has_own_limit[k], s.limit[k] = 0 < s.limit[k] < allowed, min(s.limit[k], allowed)
        limits.are_entangled |= sharing > 1
        limits.ones[k] = 1.0
        sums.share[k] = model.w[k] / (s.mean_weight * model.users) if model.w[k] > 0 else 0.0
        sums.w_low[k] = sums.w_high[k] = lanes(model.w[k])
        sums.cost[k] = lanes(0.0)


@overrides(basic.power_is_free)
def power_is_free(s: ExtendedSearch) -> bool:
    return _power_is_free(s) and not s.sums.has[WSEE]


@overrides(narrowing.solve_least)
def solve_least(s: ExtendedSearch, f: Doubles) -> bool:
    model = s.model
    if not _solve_least(s, f):
        return False
    for m in range(model.budgets):
        use = 0.0
        for k in range(model.users):
            use += budget_row(model, m)[k] * s.least[k]
        if not use <= model.budget_limits[m]:
            return False
    return True


@overrides(narrowing.are_alike)
def are_alike(s: ExtendedSearch, j: int, k: int) -> bool:
    model = s.model
    for own in (model.p_circuit, model.max_sinr):
        if own[j] != own[k]:
            return False
    for m in range(model.budgets):
        if budget_row(model, m)[j] != budget_row(model, m)[k]:
            return False
    return _are_alike(s, j, k)


@overrides(basic.root_bound)
def root_bound(s: ExtendedSearch) -> float:
    upper = min(_root_bound(s), _interference_free_bound(s))
    if s.sums.has[PROPORTIONAL]:
        offer_one(s, s.limit)
        if is_convex(s) and upper >= s.goal.level:
            upper = min(upper, solve_convex(s))
    return upper


@kernel
def _interference_free_bound(s: ExtendedSearch) -> float:
    model, goal = s.model, s.goal
    R = logs = efficiencies = 0.0
    for k in range(model.users):
        p = s.limit[k]
        rate = min(math.log1p(model.a[k] * p / (1 + model.s[k] * p)), model.max_rate[k]) * (1 + ROUNDING)
        R, efficiencies = R + model.w[k] * rate, efficiencies + model.w[k] * rate / model.p_circuit[k]
        if s.sums.has[PROPORTIONAL] and s.sums.share[k] > 0:
            logs += s.sums.share[k] * math.log(rate) if rate > 0 else -math.inf
    upper = R / goal.throughput_step if goal.throughput_step > 0 else math.inf
    if goal.wsee_step > 0:
        upper = min(upper, efficiencies / goal.wsee_step)
    if goal.proportional_step > 0:
        mean = model.unit * math.exp(logs) * (1 + ROUNDING) if s.mean_weight > 0 else 0.0
        upper = min(upper, mean / goal.proportional_step)
    return upper


@overrides(basic.stack_roots)
def stack_roots(s: ExtendedSearch, upper: float) -> int:
    """A cap can stop the scaling with nobody at full power, which takes one more root.

    So can a shared budget. That root would then hold most of the others again, and stands for them all.
    """
    model, users = s.model, s.model.users
    for k in range(users):
        s.least[k] = min(s.least[k], s.limit[k])
    is_free = power_is_free(s)
    is_alone = is_free and model.budgets > 0
    if not make_room(s.batch, users + 1):
        s.undecided_bound = upper
        return MEMORY_LIMIT
    if not is_alone:
        _stack_roots(s, upper)
    if is_alone or (is_free and model.has_caps):
        corners = push(s, upper, 0.0, 0.0, 1.0 if is_alone else 1.0 / users)
        for k in range(users):
            corners[k], corners[users + k] = s.least[k], s.limit[k] * (1.0 if is_alone else 1 - 2.0**-53)
    return RUNNING
