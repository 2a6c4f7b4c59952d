"""Local search by iterated water-filling, for goals with one constraint at most. It never affects a bound."""

import math

from ..goal import HUGE, tolerance
from ..machine.jit import kernel
from ..machine.lanes import Lanes, bits, fmax, fmin, lanes, mask_of, where
from ..model import multiply
from .points import ALL, offer
from .state import Search
from .water import best_power, own_slope


@kernel
def improve(s: Search) -> None:
    """Try where the bounds are most hopeful, and polish what looks like a new best."""
    goal, points, alive = s.goal, s.points, s.box.alive
    for k in range(s.model.users):
        points.p[k] = s.hope[k]
    if offer(s, alive):
        polish(s, alive, int(s.tune[4]))
    elif goal.has_budget:
        nu = s.prices.nu
        promising = alive & bits(points.R - goal.throughput > nu * (points.spent + goal.level))
        if promising:
            polish(s, promising, int(s.tune[4]))


@kernel
def polish(s: Search, chosen: int, steps: int) -> None:
    """Improve the points last offered, while that pays."""
    goal, landing = s.goal, chosen
    s.points.nu = lanes(math.inf)
    for _ in range(steps):
        before = _worth(s)
        _water_fill(s, True)
        offer(s, chosen)
        worth = _worth(s)
        gain = worth - before
        # A lane goes on while a few more such gains could make it the best.
        chosen &= bits((gain > s.tune[5] * tolerance(goal, goal.level)) & (worth + s.tune[6] * gain > goal.best)) | (ALL if goal.has_budget and _ == 0 else 0)
        if not chosen:
            break
    if goal.has_budget:
        for _ in range(4):
            if not bits(_worth(s) > goal.best + 0.05 * tolerance(goal, goal.level)) & landing:
                break
            _water_fill(s, False)
            offer(s, landing)


@kernel
def _worth(s: Search) -> Lanes:
    """The level that each point reaches; under a throughput target, once it is scaled to meet it."""
    points = s.points
    if s.goal.has_budget:
        return points.value + (points.R - s.goal.throughput) / points.nu
    return points.value


@kernel
def _water_fill(s: Search, reshape: bool) -> None:
    model, goal, points = s.model, s.goal, s.points
    for k in range(model.users):
        p = points.p[k]
        disturbance = points.I[k] + model.s[k] * p
        points.h[k] = model.w[k] * model.a[k] * p / (disturbance * (disturbance + model.a[k] * p))
    multiply(model, model.caused, points.h, 0.0, points.pi)
    theta, flattest, total = lanes(0.0), lanes(0.0), lanes(0.0)
    if goal.has_budget:
        theta, flattest, total = _price_target(s)
    elif goal.has_gee:
        theta = points.R / points.drawn
    if reshape:
        for k in range(model.users):
            water = model.w[k] / (goal.price + theta * s.tariff[k] + points.pi[k])
            points.p[k] = fmax(lanes(0.0), fmin(lanes(s.limit[k]), best_power(model, k, water, points.I[k])))
    if goal.has_budget:
        _scale_to(s, total, flattest)


@kernel
def _price_target(s: Search) -> tuple[Lanes, Lanes, Lanes]:
    """ν, as the mean slope of the users who are free to move; their least slope; and the total to aim at."""
    model, goal, points = s.model, s.goal, s.points
    flattest = lanes(math.inf)
    for k in range(model.users):
        points.slope[k] = own_slope(model, k, points.p[k], points.I[k]) - points.pi[k]
        flattest = where(points.p[k] > 0.0, fmin(flattest, points.slope[k]), flattest)
    gain = free = lanes(0.0)
    for k in range(model.users):
        p = where((points.p[k] < s.limit[k]) | (points.slope[k] <= flattest), points.p[k], 0.0)
        gain, free = gain + p * points.slope[k], free + p
    nu = fmax(lanes(0.0), gain / free)
    points.nu = nu
    # Newton's step in log power, with a rational stand-in for exp. It aims a little inside.
    x = fmax(lanes(-1.5), fmin(lanes(1.0), (goal.throughput - points.R) / gain))
    step = free * x / (1.0 - 0.5 * x) + 0.02 * min(tolerance(goal, goal.level), 1e-3 * abs(goal.level)) * goal.budget_step
    return nu, flattest, where(nu > 0.0, points.spent + step, HUGE)


@kernel
def _scale_to(s: Search, total: Lanes, flattest: Lanes) -> None:
    points = s.points
    spent = free = lanes(0.0)
    for k in range(s.model.users):
        p = points.p[k]
        spent, free = spent + p, free + where((p < s.limit[k]) | (points.slope[k] <= flattest), p, 0.0)
    factor = where(total < HUGE, fmax(lanes(0.0), 1.0 + (total - spent) / free), 1.0)
    for k in range(s.model.users):
        p = points.p[k]
        points.p[k] = where((p < s.limit[k]) | (points.slope[k] <= flattest), fmin(lanes(s.limit[k]), fmin(lanes(HUGE), factor) * p), p)


@kernel
def explore(s: Search, steps: int) -> None:
    """Polish eight variations of the best allocation, each with a few users switched on or off."""
    model, goal, points = s.model, s.goal, s.points
    rarity = 1
    while model.users >> rarity > 2:
        rarity += 1
    found = goal.best > -math.inf
    for k in range(model.users):
        flips = ALL
        for _ in range(rarity if found else 1):
            s.random = (s.random * 1103515245 + 12345) & 0x7FFFFFFF
            flips &= s.random >> 20
        p = goal.best_power[k] if found else s.limit[k]
        switched = 0.0 if p > 0 else min(s.limit[k], 0.5 * goal.allowed_power)
        points.p[k] = where(mask_of(flips & (ALL if found else ALL - 1)), switched, p)
    offer(s, ALL)
    polish(s, ALL, steps)
