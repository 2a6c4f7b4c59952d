"""Set a search up: the kind of goal, a first allocation, and the first boxes."""

import math

from ...rows import BOX_HEAD
from ..batch import MEMORY_LIMIT, OPTIMAL, RUNNING, make_room, start_of
from ..goal import FINEST, HUGE, ROUNDING
from ..runtime.jit import kernel
from ..runtime.lanes import WIDTH, lanes, log1p_ratio, total
from ..runtime.structs import load_lanes
from .boxes import push, resume
from .incumbent import local_search, offer_one, perturb
from .narrowing import find_symmetries, raise_min_rates, solve_least
from .state import Search


@kernel
def prepare(s: Search) -> None:
    batch = s.batch
    batch.box_size, batch.heap_size = BOX_HEAD + 2 * s.model.users, 0
    s.users_on = s.users_above_0db = 0
    s.sweeps = s.random = s.continuation.sweeps if s.continuation.is_active else 0
    classify(s)
    if batch.has_starts:
        offer_one(s, start_of(batch))


@kernel
def begin(s: Search) -> int:
    """Returns a status. OPTIMAL with no allocation means that there is none."""
    batch, goal = s.batch, s.goal
    prepare(s)
    find_symmetries(s)
    if s.continuation.is_active and s.continuation.count >= 0:
        return resume(s)
    upper = _meet_min_rates(s)
    if not s.constrained:
        if batch.has_starts:
            local_search(s, 1, 8)
        else:
            perturb(s, 1)
    upper = min(upper, root_bound(s))
    if upper < goal.level:
        batch.nodes = 1
        return OPTIMAL
    return stack_roots(s, upper)


@kernel
def classify(s: Search) -> None:
    model, goal, prices = s.model, s.goal, s.prices
    least_power = goal.budget_step > 0 and goal.throughput > 0 and not goal.has_gee
    totals = int(goal.has_throughput) + int(goal.has_gee) + int(goal.has_budget)
    s.constrained = goal.has_min_rates or not (least_power or (totals == 1 and not goal.has_budget))
    s.has_theta = goal.has_gee != goal.has_budget
    s.price = goal.price * (1 + FINEST)
    prices.alpha, prices.beta = lanes(int(goal.has_throughput)), lanes(int(goal.has_gee))
    prices.nu = lanes(0.0)
    s.mean_weight, s.has_self_interference = 0.0, False
    for k in range(model.users):
        s.unit_cost[k] = 1.0 if goal.has_budget else model.mu[k]
        s.per_unit_cost[k] = 1.0 / s.unit_cost[k]
        is_useful = model.w[k] * model.a[k] + goal.min_rate[k] + goal.rate_step[k] > 0
        s.limit[k] = model.p_max[k] if is_useful else 0.0
        s.mean_weight += model.w[k] / model.users
        s.has_self_interference |= model.s[k] > 0


@kernel
def _meet_min_rates(s: Search) -> float:
    """Offer the least powers that meet the minimum rates, kept in `least`. Returns an upper bound."""
    goal = s.goal
    if not goal.has_min_rates:
        s.least_total = 0.0
        for k in range(s.model.users):
            s.least[k] = 0.0
        if s.constrained or goal.price > 0:
            offer_one(s, s.least)
        return math.inf
    if not solve_least(s, goal.f_low):
        return -math.inf
    offer_one(s, s.least)
    if not goal.min_rates_move:
        return math.inf
    upper = raise_min_rates(s)
    offer_one(s, s.least)
    return upper if solve_least(s, goal.f_low) else -math.inf


@kernel
def root_bound(s: Search) -> float:
    """Return the level if nobody interfered and power were free."""
    model, goal = s.model, s.goal
    alone = lanes(0.0)
    for i in range(0, model.users, WIDTH):
        p = load_lanes(model.p_max, i)
        alone += load_lanes(model.w, i) * log1p_ratio(
            load_lanes(model.a, i) * p, 1.0 + load_lanes(model.s, i) * p
        )
    R, upper = total(alone) * (1 + ROUNDING), math.inf
    if goal.throughput_step > 0:
        upper = R / goal.throughput_step
    if goal.gee_step > 0:
        upper = min(upper, R / (model.p_static * goal.gee_step))
    if goal.budget_step > 0:
        upper = min(upper, (goal.budget - s.least_total) / goal.budget_step)
    return upper


@kernel
def power_is_free(s: Search) -> bool:
    goal = s.goal
    return not (goal.has_gee or goal.has_budget or goal.price > 0 or goal.min_rates_move)


@kernel
def stack_roots(s: Search, upper: float) -> int:
    """Stack one box; or, where scaling all powers up cannot hurt, one for each first user at full power."""
    goal, users = s.goal, s.model.users
    is_free = power_is_free(s)
    roots = users if is_free else 1
    if not make_room(s.batch, roots):
        s.undecided_bound = upper
        return MEMORY_LIMIT
    for full in range(roots):
        if is_free and s.limit[full] == 0:
            continue
        corners = push(s, upper, 0.0, HUGE if goal.has_gee or goal.has_budget else 0.0, 1.0 / roots)
        for k in range(users):
            corners[k], corners[users + k] = s.least[k], s.limit[k]
            if is_free and k < full:
                corners[users + k] *= 1 - 2.0**-53
        if is_free:
            corners[full] = s.limit[full]
    return RUNNING
