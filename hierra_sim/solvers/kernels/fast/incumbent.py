"""Try eight allocations at once, and keep the best."""

import math

from ..goal import SLACK, raise_best
from ..machine.jit import kernel
from ..machine.lanes import Lanes, bits, fmin, lanes, lowest_lane
from ..machine.logs import log1p_ratio
from ..machine.structs import Doubles
from ..model import multiply
from .state import ALL, Search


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
    """And its rate."""
    return signal, log1p_ratio(signal, disturbance)
