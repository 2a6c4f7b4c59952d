"""What a search is after (see rows.py), the best allocation so far, and the level that would beat it."""

import math

from .. import rows
from .model import Model
from .runtime.jit import kernel
from .runtime.structs import Doubles, PerUser, Struct

# Cuts and constraints are widened by this share, which exceeds the rounding of a sum of 256 terms.
ROUNDING = 1e-13
# An allocation may miss a constraint by this share. It is wider, so that no box is left undecided.
SLACK = 5e-13
# The finest relative tolerance that this leaves room for.
FINEST = 1e-12
TINY = 1e-200
HUGE = 1e200


class GoalState(Struct):
    model: Model
    rtol: float
    atol: float
    # The level is never lower. A search that ends then proves only that nothing reaches it.
    aspiration: float
    throughput: float
    throughput_step: float
    price: float
    gee: float
    gee_step: float
    budget: float
    budget_step: float
    proportional: float
    proportional_step: float
    wsee: float
    wsee_step: float
    # In nats.
    min_rate: PerUser
    rate_step: PerUser
    has_throughput: bool
    has_gee: bool
    has_budget: bool
    has_min_rates: bool
    min_rates_move: bool
    min_sinr: PerUser

    # -inf while there is no allocation.
    best: float
    best_power: PerUser
    level: float
    # What the level asks.
    needed_throughput: float
    needed_gee: float
    allowed_power: float
    # Rate i meets its minimum rate where p_i >= f_i I_i, for an f_i between these two.
    f_low: PerUser
    f_high: PerUser


@kernel
def load_goal(goal: GoalState, row: Doubles) -> bool:
    """Returns whether no entry of the row is negative, so that power costs and every side tightens."""
    model, signs = goal.model, False
    for i in range(rows.GOAL_HEAD + model.users):
        signs |= row[i] < 0
    goal.throughput, goal.throughput_step = row[rows.THROUGHPUT], row[rows.THROUGHPUT_STEP]
    goal.price = row[rows.PRICE]
    goal.gee, goal.gee_step = row[rows.GEE], row[rows.GEE_STEP]
    goal.budget, goal.budget_step = row[rows.BUDGET], row[rows.BUDGET_STEP]
    goal.proportional, goal.proportional_step = row[rows.PROPORTIONAL], row[rows.PROPORTIONAL_STEP]
    goal.wsee, goal.wsee_step = row[rows.WSEE], row[rows.WSEE_STEP]
    goal.has_throughput = goal.throughput + goal.throughput_step > 0
    goal.has_gee = goal.gee + goal.gee_step > 0
    goal.has_budget = goal.budget < math.inf
    goal.has_min_rates = goal.min_rates_move = False
    all_power = 0.0
    for k in range(model.users):
        goal.min_rate[k] = max(model.min_rate[k], row[rows.COMMON_RATE] / model.unit)
        goal.rate_step[k] = row[rows.GOAL_HEAD + k] / model.unit
        goal.min_sinr[k] = math.expm1(goal.min_rate[k]) if goal.min_rate[k] > 0 else 0.0
        goal.f_low[k] = goal.f_high[k] = 0.0
        goal.has_min_rates |= goal.min_rate[k] + goal.rate_step[k] > 0
        goal.min_rates_move |= goal.rate_step[k] > 0
        all_power += model.p_max[k]
    if goal.has_min_rates:
        set_min_rates(goal, 0.0)
    # Until there is an allocation, the level is one that every allocation reaches.
    goal.best = -math.inf
    if goal.budget_step > 0:
        level = min(0.0, (goal.budget - all_power * (1 + 1e-9)) / goal.budget_step)
    else:
        level = -goal.price * all_power / goal.throughput_step if goal.price > 0 else 0.0
    set_level(goal, max(level, goal.aspiration))
    return not signs


@kernel
def tolerance(goal: GoalState, value: float) -> float:
    """Return a little less than was asked for, so that the gap still passes after rounding."""
    return 0.999 * max(goal.atol, max(goal.rtol, FINEST) * abs(value))


@kernel
def raise_best(goal: GoalState, value: float) -> None:
    """Call with `best_power` set."""
    goal.best = value
    set_level(goal, max(value + max(tolerance(goal, value), TINY), goal.aspiration))


@kernel
def set_level(goal: GoalState, level: float) -> None:
    goal.level = level
    goal.needed_throughput = goal.throughput + level * goal.throughput_step
    goal.needed_gee = goal.gee + level * goal.gee_step
    if goal.budget_step > 0:
        # A saving that is lost in the rounding of the total counts as none.
        goal.allowed_power = goal.budget * (1 - FINEST) - level * goal.budget_step
    else:
        goal.allowed_power = goal.budget * (1 + ROUNDING)
    if goal.min_rates_move:
        set_min_rates(goal, level)


@kernel
def set_min_rates(goal: GoalState, level: float) -> None:
    model = goal.model
    for k in range(model.users):
        rate = max(goal.min_rate[k], level * goal.rate_step[k])
        sinr = math.expm1(rate)
        goal.f_low[k] = _power_per_interference(model, k, sinr * (1 - ROUNDING))
        goal.f_high[k] = _power_per_interference(model, k, sinr * (1 + ROUNDING))


@kernel
def _power_per_interference(model: Model, k: int, sinr: float) -> float:
    usable = model.a[k] - sinr * model.s[k]
    if sinr == 0:
        return 0.0
    if model.has_caps and sinr > model.max_sinr[k]:
        return math.inf
    return sinr / usable if usable > 0 else math.inf
