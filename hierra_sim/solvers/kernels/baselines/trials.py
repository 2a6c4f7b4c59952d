"""What the baselines share: try allocations, and keep the best one that meets the constraints."""

import math

from ....status import Status
from ..batch import INFEASIBLE, Batch, start_of
from ..goal import SLACK, GoalState
from ..model import Model, budget_row, multiply
from ..runtime.jit import kernel
from ..runtime.lanes import WIDTH, bits, fmin, lanes, log1p_ratio
from ..runtime.structs import PerUser, PerUserLanes, Struct

_HEURISTIC = int(Status.HEURISTIC)


class Trials(Struct):
    batch: Batch
    model: Model
    goal: GoalState
    # Eight allocations, their interference and their throughput.
    p: PerUserLanes
    I: PerUserLanes
    R: PerUser


@kernel
def at_start(t: Trials) -> None:
    """Set the powers to the start, or else to full power."""
    for k in range(t.model.users):
        t.p[k] = lanes(start_of(t.batch)[k] if t.batch.has_starts else t.model.p_max[k])


@kernel
def evaluate(t: Trials, under_caps: bool) -> int:
    """Sets `I` and `R`, and returns the lanes that meet the minimum rates."""
    model = t.model
    multiply(model, model.heard, t.p, 1.0, t.I)
    R, feasible = lanes(0.0), -1
    for k in range(model.users):
        signal, disturbance = model.a[k] * t.p[k], t.I[k] + model.s[k] * t.p[k]
        if under_caps and model.has_caps:
            signal = fmin(signal, model.max_sinr[k] * disturbance)
        R += model.w[k] * log1p_ratio(signal, disturbance)
        feasible &= bits(signal >= t.goal.min_sinr[k] * (1 - SLACK) * disturbance)
    for lane in range(WIDTH):
        t.R[lane] = R[lane]
    return feasible


@kernel
def within_budgets(t: Trials) -> int:
    """Return the lanes that keep the shared budgets."""
    model, within = t.model, -1
    for m in range(model.budgets):
        weights, use = budget_row(model, m), lanes(0.0)
        for k in range(model.users):
            use += weights[k] * t.p[k]
        within &= bits(use <= model.budget_limits[m] * (1 + SLACK))
    return within


@kernel
def keep_best(t: Trials, count: int) -> int:
    """Try the first `count` lanes. Returns the status with which the baseline would end here."""
    feasible = evaluate(t, True) & within_budgets(t)
    t.batch.nodes += count
    for lane in range(count):
        if feasible >> lane & 1 and t.R[lane] > t.goal.best:
            t.goal.best = t.R[lane]
            for k in range(t.model.users):
                t.goal.best_power[k] = t.p[k][lane]
    return _HEURISTIC if t.goal.best > -math.inf else INFEASIBLE


@kernel
def begin_as_opened(s: Struct, status: int) -> int:
    return status


@kernel
def no_bound(s: Struct) -> float:
    return math.inf
