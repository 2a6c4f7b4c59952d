"""Goals on the geometric mean, the least rate and the total power, which are convex in logarithms."""

import math

from ...model import budget_row
from ...runtime.jit import kernel
from ...runtime.lanes import WIDTH
from ...runtime.structs import after
from .state import PROPORTIONAL, WSEE, ExtendedSearch, side_of


@kernel
def is_convex(s: ExtendedSearch) -> bool:
    """Tell whether it is convex, and as `write_problem` needs it: one side moves, and all moving rates move
    alike.
    """
    goal, steps = s.goal, s.goal.rate_step
    moving = int(goal.proportional_step > 0) + int(goal.budget_step > 0) + int(goal.min_rates_move)
    if moving != 1 or goal.has_throughput or goal.has_gee or s.sums.has[WSEE] or not s.mean_weight > 0:
        return False
    for k in range(s.model.users):
        if steps[k] != steps[0] or (_sends(s, k) and not s.limit[k] * s.model.a[k] > 0):
            return False
    return goal.budget > 0 or goal.budget_step > 0


@kernel
def _sends(s: ExtendedSearch, k: int) -> bool:
    return s.sums.share[k] + s.goal.min_rate[k] + s.goal.rate_step[k] > 0


@kernel
def _add(s: ExtendedSearch, constant: float, plus: int, minus: int) -> None:
    c = s.convex
    c.constant[c.count], c.plus[c.count], c.minus[c.count] = constant, plus, minus
    c.count += 1


@kernel
def write_problem(s: ExtendedSearch) -> None:
    model, goal, c, users = s.model, s.goal, s.convex, s.model.users
    tau, none = 2 * users, 2 * users + 1
    c.count, c.stride = 0, (none // WIDTH + 1) * WIDTH
    for k in range(users):
        c.is_on[k] = _sends(s, k)
    for i in range(users + model.budgets + 1):
        row, m, used = after(c.coefficients, c.count * model.stride), i - users, 0.0
        for k in range(users):
            if i < users:
                row[k] = model.s[i] if k == i else model.heard[i * model.stride + k]
            else:
                row[k] = budget_row(model, m)[k] if m < model.budgets else 1.0
            used += row[k] * c.is_on[k]
        c.base[c.count] = i < users
        if i < users:
            if c.is_on[i]:
                _add(s, math.log(model.a[i]), users + i, i)
        elif m < model.budgets:
            if used > 0:
                _add(s, math.log(model.budget_limits[m]), none, none)
        elif goal.budget_step > 0:
            _add(s, 0.0, none, tau)
        elif goal.has_budget:
            _add(s, math.log(goal.budget), none, none)
    c.with_sum = c.count
    for k in range(users):
        if c.is_on[k]:
            _add(s, math.log(model.p_max[k]), none, users + k)
            if model.max_sinr[k] < math.inf:
                _add(s, math.log(model.max_sinr[k]), none, k)
            if goal.min_sinr[k] > 0:
                _add(s, -math.log(goal.min_sinr[k]), k, none)
            if goal.min_rates_move:
                _add(s, 0.0, k, tau)
    if goal.proportional_step > 0:
        _add(s, 0.0, none, tau)
    else:
        _add(s, -math.log(goal.proportional / model.unit), none, none)


@kernel
def find_ranges(s: ExtendedSearch) -> None:
    """No rate exceeds that without interference, so that the mean needs a least one of each user."""
    model, goal, c, users = s.model, s.goal, s.convex, s.model.users
    spare = 1e-9 - math.log(side_of(s, PROPORTIONAL)[0] / model.unit)
    for k in range(users):
        if c.is_on[k]:
            sinr = min(model.a[k] * s.limit[k], model.max_sinr[k])
            c.high[k], c.high[users + k] = math.log(sinr) + 1e-9, math.log(s.limit[k]) + 1e-9
            c.low[k] = math.log(math.log1p(sinr))
            spare += s.sums.share[k] * c.low[k]
    for k in range(users):
        if c.is_on[k]:
            # An SINR is at least its rate.
            for_mean = c.low[k] - spare / s.sums.share[k] if s.sums.share[k] > 0 else -math.inf
            c.low[k] = max(for_mean, math.log(max(goal.min_rate[k], goal.level * goal.rate_step[k]))) - 1e-9
            c.low[users + k] = c.low[k] - math.log(model.a[k])


@kernel
def level_of(s: ExtendedSearch, tau: float) -> float:
    goal = s.goal
    if goal.proportional_step > 0:
        return s.model.unit * math.exp(tau) / goal.proportional_step
    if goal.budget_step > 0:
        return (goal.budget - math.exp(-tau)) / goal.budget_step
    return math.log1p(math.exp(tau)) / goal.rate_step[0]


@kernel
def evaluate_constraints(s: ExtendedSearch) -> None:
    """Sets `power`, `g`, `q`, `slope` and `bend` at `v`."""
    model, c, users = s.model, s.convex, s.model.users
    for k in range(users):
        c.power[k] = math.exp(c.v[users + k]) if c.is_on[k] else 0.0
    for j in range(c.count):
        c.g[j] = c.constant[j] + c.v[c.plus[j]] - c.v[c.minus[j]]
    for j in range(c.with_sum):
        q, coefficients, total = (
            after(c.q, j * model.stride),
            after(c.coefficients, j * model.stride),
            c.base[j],
        )
        for k in range(users):
            q[k] = coefficients[k] * c.power[k]
            total += q[k]
        for k in range(users):
            q[k] /= total
        c.g[j] -= math.log(total)
    for k in range(users):
        c.slope[k] = c.bend[k] = 0.0
        share = s.sums.share[k]
        if share > 0:
            sinr = math.exp(c.v[k])
            rate = math.log1p(sinr)
            slope = sinr / (1 + sinr) / rate
            c.slope[k], c.bend[k] = share * slope, share * slope * max(slope - 1 / (1 + sinr), 0.0)
            c.g[c.count - 1] += share * math.log(rate)
