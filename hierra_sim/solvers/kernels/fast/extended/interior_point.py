"""A primal-dual interior-point method. Its bound holds at any point, so a failure only costs a search."""

import math

from ...batch import is_overdue
from ...runtime.jit import kernel
from ...runtime.lanes import WIDTH
from ...runtime.structs import Doubles, after, load_lanes, store_lanes
from ..incumbent import offer_one
from .convex_problem import evaluate_constraints, find_ranges, level_of, write_problem
from .state import ExtendedSearch

_ITERATIONS = 100
# In logarithms. The constraints are far from their linear models after a longer step.
_LONGEST_STEP = 3.0


@kernel
def solve_convex(s: ExtendedSearch) -> float:
    """Offers its allocations, and returns a bound on the level."""
    c, goal = s.convex, s.goal
    write_problem(s)
    _start(s)
    upper, centring = math.inf, 0.3
    for _ in range(_ITERATIONS):
        gap = 0.0
        for j in range(c.count):
            gap += c.slack[j] * c.multiplier[j]
        if gap < 0.1:
            offer_one(s, c.power)
            bound = _bound(s)
            upper = bound if bound < upper else upper
        if upper < goal.level or not gap > 1e-15 or is_overdue(s.batch):
            break
        length = _take_step(s, centring * gap / c.count)
        centring = max(0.05, min(0.5, (1 - length) ** 2))
    return upper


@kernel
def _start(s: ExtendedSearch) -> None:
    c, goal, users = s.convex, s.goal, s.model.users
    for k in range(users):
        p = goal.best_power[k] if goal.best > -math.inf and goal.best_power[k] > 0 else s.limit[k]
        c.v[k], c.v[users + k] = 0.0, math.log(0.5 * p) if c.is_on[k] else 0.0
    c.v[2 * users] = c.v[2 * users + 1] = 0.0
    # Lower the SINRs to what the powers give, and then τ to what these give.
    for first, stop in ((0, users), (2 * users, 2 * users + 1)):
        evaluate_constraints(s)
        for i in range(first, stop):
            c.v[i] = math.inf if i >= users or c.is_on[i] else 0.0
        for j in range(c.count):
            if first <= c.minus[j] < stop:
                c.v[c.minus[j]] = min(c.v[c.minus[j]], c.g[j] - 0.5)
    evaluate_constraints(s)
    for j in range(c.count):
        c.slack[j], c.multiplier[j] = max(abs(c.g[j]), 0.5), 1.0 / users
    c.multiplier[c.count - 1] = 1.0


@kernel
def _add_gradients(s: ExtendedSearch, weights: Doubles, total: Doubles) -> None:
    """total = Σ weights_j ∇g_j"""
    c, users = s.convex, s.model.users
    for i in range(2 * users + 2):
        total[i] = weights[c.count - 1] * c.slope[i] if i < users else 0.0
    for j in range(c.count):
        total[c.plus[j]] += weights[j]
        total[c.minus[j]] -= weights[j]
    for j in range(c.with_sum):
        for k in range(users):
            total[users + k] -= weights[j] * c.q[j * s.model.stride + k]


@kernel
def _bound(s: ExtendedSearch) -> float:
    """The Lagrangian is concave, and so below its tangent over the whole range."""
    c, users = s.convex, s.model.users
    find_ranges(s)
    _add_gradients(s, c.multiplier, c.gradient)
    most = size = all_multipliers = 0.0
    # The derivation needs multipliers that are not negative, and a Lagrangian that falls with τ.
    if not c.gradient[2 * users] < 0:
        return math.inf
    for j in range(c.count):
        if c.multiplier[j] < 0:
            return math.inf
        most += c.multiplier[j] * c.g[j]
        parts = abs(c.constant[j]) + abs(c.v[c.plus[j]]) + abs(c.v[c.minus[j]]) + abs(c.g[j]) + 1
        size, all_multipliers = size + c.multiplier[j] * parts, all_multipliers + c.multiplier[j]
    for i in range(2 * users):
        if c.is_on[i % users]:
            down, up = c.low[i] - c.v[i], c.high[i] - c.v[i]
            most += c.gradient[i] * (up if c.gradient[i] > 0 else down)
            size += all_multipliers / users * (abs(down) + abs(up))
    tau = c.v[2 * users] + (most + size * (c.count + 8) * 2.0**-52) / -c.gradient[2 * users]
    return level_of(s, tau)


@kernel
def _take_step(s: ExtendedSearch, target: float) -> float:
    """Towards slack_j multiplier_j = target. Returns the share of Newton's step that was taken."""
    c, users = s.convex, s.model.users
    _write_matrix(s)
    for j in range(c.count):
        c.weight[j] = (target - c.multiplier[j] * (c.g[j] - c.slack[j])) / c.slack[j]
    _add_gradients(s, c.weight, c.step)
    c.step[2 * users] += 1.0
    _solve(c.matrix, c.step, 2 * users + 1, c.stride)
    c.step[2 * users + 1] = 0.0
    length = 1.0
    for i in range(2 * users + 1):
        length = min(length, _LONGEST_STEP / abs(c.step[i]))
    for j in range(c.count):
        change = c.g[j] - c.slack[j] + c.step[c.plus[j]] - c.step[c.minus[j]]
        for k in range(users if j < c.with_sum else 0):
            change -= c.q[j * s.model.stride + k] * c.step[users + k]
        for k in range(users if j == c.count - 1 else 0):
            change += c.slope[k] * c.step[k]
        c.slack_step[j] = change
        c.multiplier_step[j] = (target - c.multiplier[j] * change) / c.slack[j] - c.multiplier[j]
        shrinks = max(-change / c.slack[j], -c.multiplier_step[j] / c.multiplier[j])
        length = 0.99 / shrinks if length * shrinks > 0.99 else length
    for i in range(2 * users + 1):
        c.v[i] += length * c.step[i]
    for j in range(c.count):
        c.slack[j] += length * c.slack_step[j]
        c.multiplier[j] += length * c.multiplier_step[j]
    evaluate_constraints(s)
    return length


@kernel
def _write_matrix(s: ExtendedSearch) -> None:
    """Σ multiplier_j (∇g_j ∇g_jᵀ / slack_j - ∇²g_j)"""
    c, users = s.convex, s.model.users
    stride, matrix = c.stride, c.matrix
    for i in range(stride * (2 * users + 2)):
        matrix[i] = 0.0
    for j in range(c.count):
        weight, plus, minus = c.multiplier[j] / c.slack[j], c.plus[j], c.minus[j]
        matrix[plus * stride + plus] += weight
        matrix[minus * stride + minus] += weight
        matrix[plus * stride + minus] -= weight
        matrix[minus * stride + plus] -= weight
        if j < c.with_sum:
            _add_dense_part(s, j, after(c.q, j * s.model.stride), users, -1.0, -c.multiplier[j])
            for k in range(users):
                matrix[(users + k) * (stride + 1)] += c.multiplier[j] * c.q[j * s.model.stride + k]
    _add_dense_part(s, c.count - 1, c.slope, 0, 1.0, 0.0)
    for k in range(users):
        matrix[k * (stride + 1)] += c.multiplier[c.count - 1] * c.bend[k]
    for i in range(2 * users):
        matrix[i * (stride + 1)] += 0.0 if c.is_on[i % users] else 1.0


@kernel
def _add_dense_part(s: ExtendedSearch, j: int, x: Doubles, first: int, sign: float, bend: float) -> None:
    """Add that of a constraint whose gradient has sign x in the variables from `first` on."""
    c, users = s.convex, s.model.users
    stride, weight = c.stride, c.multiplier[j] / c.slack[j]
    for k in range(users):
        i, across = first + k, sign * weight * x[k]
        row, factor = after(c.matrix, i * stride + first), (weight + bend) * x[k]
        # Only the upper triangle is read.
        for other in range(k, users):
            row[other] += factor * x[other]
        for end, entry in ((c.plus[j], across), (c.minus[j], -across)):
            c.matrix[i * stride + end] += entry
            c.matrix[end * stride + i] += entry


@kernel
def _solve(matrix: Doubles, x: Doubles, size: int, stride: int) -> None:
    """Solve in place, by Cholesky's method without roots.

    A pivot that rounding has ruined fixes its variable.
    """
    for k in range(size):
        pivot_row = after(matrix, k * stride)
        pivot_row[k] = 1.0 / pivot_row[k] if pivot_row[k] > 0 else 0.0
        for i in range(k + 1, size):
            row, factor = after(matrix, i * stride), pivot_row[i] * pivot_row[k]
            for j in range(i - i % WIDTH, size, WIDTH):
                store_lanes(row, j, load_lanes(row, j) - factor * load_lanes(pivot_row, j))
            x[i] -= factor * x[k]
    for k in range(size - 1, -1, -1):
        row, rest = after(matrix, k * stride), x[k]
        for j in range(k + 1, size):
            rest -= row[j] * x[j]
        x[k] = rest * row[k]
