"""Try eight allocations at once, keep the best, and improve them by iterated water-filling.

That local search is for goals that need no linear programme, and affects no bound.
"""

import math

from ..goal import HUGE, SLACK, raise_best, tolerance
from ..model import multiply
from ..runtime.jit import kernel
from ..runtime.lanes import Lanes, bits, fmax, fmin, lanes, log1p_ratio, lowest_lane, mask_of, where
from ..runtime.structs import Doubles
from .state import ALL, Search
from .water_filling import best_power, own_slope


@kernel
def offer(s: Search, chosen: int) -> bool:
    """Evaluate `points.p`. True if one of the `chosen` lanes became the best allocation."""
    goal, points = s.goal, s.points
    evaluate(s, SLACK)
    better = chosen & points.feasible & bits(points.value > goal.best)
    if not better:
        return False
    winner = 0
    while better:
        winner = lowest_lane(better)
        better &= bits(points.value > points.value[winner])
    s.users_on = s.users_above_0db = 0
    for k in range(s.model.users):
        p = goal.best_power[k] = points.p[k][winner]
        s.users_on += p > 0
        s.users_above_0db += s.model.a[k] * p > points.I[k][winner]
    raise_best(goal, points.value[winner])
    return True


@kernel
def offer_one(s: Search, power: Doubles) -> bool:
    for k in range(s.model.users):
        s.points.p[k] = lanes(power[k])
    return offer(s, 1)


@kernel
def evaluate(s: Search, slack: float) -> None:
    """A point counts as feasible if it misses no fixed constraint by more than this share."""
    model, goal, points = s.model, s.goal, s.points
    multiply(model, model.heard, points.p, 1.0, points.I)
    R, spent, drawn, value, feasible = lanes(0.0), lanes(0.0), lanes(model.p_static), lanes(math.inf), ALL
    for k in range(model.users):
        p = points.p[k]
        disturbance = points.I[k] + model.s[k] * p
        signal, rate = usable_signal(s, k, model.a[k] * p, disturbance)
        R, spent, drawn = R + model.w[k] * rate, spent + p, drawn + model.mu[k] * p
        if goal.has_min_rates:
            feasible &= bits(signal >= goal.min_sinr[k] * (1 - slack) * disturbance)
            if goal.rate_step[k] > 0:
                value = fmin(value, rate / goal.rate_step[k])
    if goal.throughput_step > 0:
        value = fmin(value, (R - goal.price * spent) / goal.throughput_step)
    else:
        feasible &= bits(goal.throughput * (1 - slack) <= R)
    if goal.gee_step > 0:
        value = fmin(value, R / (drawn * goal.gee_step))
    else:
        feasible &= bits(goal.gee * (1 - slack) * drawn <= R)
    if goal.budget_step > 0:
        value = fmin(value, (goal.budget - spent) / goal.budget_step)
    else:
        feasible &= bits(spent <= goal.budget * (1 + slack))
    points.R, points.spent, points.drawn, points.value, points.feasible = R, spent, drawn, value, feasible


@kernel
def usable_signal(s: Search, k: int, signal: Lanes, disturbance: Lanes) -> tuple[Lanes, Lanes]:
    """Return the usable signal and its rate."""
    return signal, log1p_ratio(signal, disturbance)


_STEPS = 8
_LANDINGS = 4


@kernel
def improve(s: Search) -> None:
    """Try where the bounds are most hopeful, and polish what looks like a new best."""
    goal, points, chosen = s.goal, s.points, s.box.alive
    for k in range(s.model.users):
        points.p[k] = s.box.candidate[k]
    if not offer(s, chosen):
        surplus = points.R - goal.throughput
        chosen &= bits(surplus > s.prices.nu * (points.spent + goal.level)) if goal.has_budget else 0
    if chosen:
        local_search(s, chosen, _STEPS)


@kernel
def perturb(s: Search, steps: int) -> None:
    """Polish eight variations of the best allocation, or of full power, with a few users switched."""
    goal, users, found = s.goal, s.model.users, s.goal.best > -math.inf
    halvings = 1
    while found and users >> halvings > 2:
        halvings += 1
    for k in range(users):
        switched = ALL if found else ALL - 1
        for _ in range(halvings):
            s.random = (s.random * 1103515245 + 12345) & 0x7FFFFFFF
            switched &= s.random >> 20
        p = goal.best_power[k] if found else s.limit[k]
        s.points.p[k] = where(
            mask_of(switched), 0.0 if p > 0 else min(s.limit[k], 0.5 * goal.allowed_power), p
        )
    offer(s, ALL)
    local_search(s, ALL, steps)


@kernel
def local_search(s: Search, chosen: int, steps: int) -> None:
    """Improve the points last offered, while that pays."""
    goal, climbing = s.goal, chosen
    s.points.nu = lanes(math.inf)
    for step in range(steps):
        before = worth(s)
        move(s, True)
        offer(s, chosen)
        gain = worth(s) - before
        if step or not goal.has_budget:
            # A lane goes on while a few more such gains could make it the best.
            climbing &= bits((gain > 0.1 * tolerance(goal, goal.level)) & (before + 4.0 * gain > goal.best))
        if not climbing:
            break
    for _ in range(_LANDINGS if goal.has_budget else 0):
        if not chosen & bits(worth(s) > goal.best + 0.05 * tolerance(goal, goal.level)):
            break
        move(s, False)
        offer(s, chosen)


@kernel
def worth(s: Search) -> Lanes:
    """Return the level that each point reaches; under a throughput target, once it is scaled to meet that."""
    points = s.points
    if s.goal.has_budget:
        return points.value + (points.R - s.goal.throughput) / points.nu
    return points.value


@kernel
def move(s: Search, reshape: bool) -> None:
    """Take one step of water-filling if `reshape`; and under a throughput target, one towards meeting it."""
    model, goal, points = s.model, s.goal, s.points
    for k in range(model.users):
        p = points.p[k]
        disturbance = points.I[k] + model.s[k] * p
        points.h[k] = model.w[k] * model.a[k] * p / (disturbance * (disturbance + model.a[k] * p))
    multiply(model, model.caused, points.h, 0.0, points.pi)
    theta = points.R / points.drawn if goal.has_gee else lanes(0.0)
    total = lanes(HUGE)
    if goal.has_budget:
        for k in range(model.users):
            points.slope[k] = own_slope(model, k, points.p[k], points.I[k]) - points.pi[k]
        total = aim(s)
        theta = points.nu
    for k in range(model.users if reshape else 0):
        water = model.w[k] / (goal.price + theta * s.unit_cost[k] + points.pi[k])
        points.p[k] = fmax(lanes(0.0), fmin(lanes(s.limit[k]), best_power(model, k, water, points.I[k])))
    if goal.has_budget:
        scale_to(s, total)


@kernel
def _free_power(s: Search, k: int) -> Lanes:
    """User k's power, unless it had better stay at full power."""
    points = s.points
    return where((points.p[k] < s.limit[k]) | (points.slope[k] <= points.flattest), points.p[k], 0.0)


@kernel
def aim(s: Search) -> Lanes:
    """Sets ν to the mean slope of the free powers, and returns the total that should just meet the target."""
    model, goal, points = s.model, s.goal, s.points
    points.flattest = lanes(math.inf)
    for k in range(model.users):
        points.flattest = where(points.p[k] > 0.0, fmin(points.flattest, points.slope[k]), points.flattest)
    gain = free = lanes(0.0)
    for k in range(model.users):
        p = _free_power(s, k)
        gain, free = gain + p * points.slope[k], free + p
    points.nu = fmax(lanes(0.0), gain / free)
    # Newton's step in log power, with a rational stand-in for exp, and aimed a little inside.
    x = fmax(lanes(-1.5), fmin(lanes(1.0), (goal.throughput - points.R) / gain))
    inside = 0.02 * min(tolerance(goal, goal.level), 1e-3 * abs(goal.level))
    return where(points.nu > 0.0, points.spent + free * x / (1.0 - 0.5 * x) + inside, HUGE)


@kernel
def scale_to(s: Search, total: Lanes) -> None:
    points = s.points
    spent = free = lanes(0.0)
    for k in range(s.model.users):
        spent, free = spent + points.p[k], free + _free_power(s, k)
    growth = where((total < HUGE) & (free > 0.0), fmax(lanes(-1.0), (total - spent) / free), 0.0)
    for k in range(s.model.users):
        points.p[k] = fmin(lanes(s.limit[k]), points.p[k] + growth * _free_power(s, k))
