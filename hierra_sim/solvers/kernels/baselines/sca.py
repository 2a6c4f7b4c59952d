"""Successive convex approximation on one band, of the throughput or, with Dinkelbach's price, of the GEE.

A rate is log(received) - log(disturbance), and a step replaces the second term by its tangent. With x the
powers as shares of their budgets, that leaves

    maximise  sum_i w_i log(slack_i) - cost @ x    subject to  slack = offset + A x > 0.

The first K rows of A give what each user receives. The others are the budgets, the minimum rates and the
highest SINRs, which are all linear. So the first step ends feasible if any allocation is, and the rest gain.

A primal-dual interior-point method solves it: dual_r slack_r is w_r in the first rows, and tends to 0 in the
others.
"""

import math
from typing import Annotated

from ..runtime.jit import kernel
from ..runtime.structs import Doubles, Matrix, PerUser, Struct, after
from .iteration import RTOL, Iteration, step_loop

# Constraints are aimed at from this share inside.
_MARGIN = 1e-8
# The duality gap at which a convex problem is solved, as a share of the throughput.
_GAP = 1e-9
_NEWTON_STEPS = 200

PerRow = Annotated[Doubles, lambda users, budgets: 5 * users + budgets]


class Sca(Struct):
    it: Iteration
    objective: float
    rows: int
    A: Annotated[Doubles, lambda users, budgets: (5 * users + budgets) * users]
    offset: PerRow
    slack: PerRow
    dual: PerRow
    # What each product of a slack and its dual aims at, and by how much each slack misses its row.
    target: PerRow
    residual: PerRow
    slack_step: PerRow
    dual_step: PerRow
    cost: PerUser
    x: PerUser
    x_step: PerUser
    hessian: Matrix


@kernel
def _add_row(s: Sca, offset: float) -> Doubles:
    row = after(s.A, s.rows * s.it.users)
    for k in range(s.it.users):
        row[k] = 0.0
    s.offset[s.rows] = offset
    s.rows += 1
    return row


@kernel
def _add_sinr_row(s: Sca, i: int, signal: float, disturbance: float) -> None:
    """Add this combination of user i's signal and disturbance."""
    it, first = s.it, s.it.index * s.it.users
    heard, row = after(it.gain, (first + i) * it.users), _add_row(s, disturbance)
    for k in range(it.users):
        own = signal * heard[i] + disturbance * it.self_interference[first + i]
        row[k] = (own if k == i else disturbance * heard[k]) * it.p_max[first + k]


@kernel
def _set_rows(s: Sca) -> None:
    it, K = s.it, s.it.users
    first, s.rows = it.index * K, 0
    for i in range(K):
        _add_sinr_row(s, i, 1.0, 1.0)
    for i in range(K):
        _add_row(s, 0.0)[i] = 1.0
    for i in range(K):
        _add_row(s, 1.0)[i] = -1.0
        if it.min_sinr[first + i] > 0:
            _add_sinr_row(s, i, 1.0 / (it.min_sinr[first + i] * (1 + _MARGIN)), -1.0)
        # Beyond its highest SINR a user only disturbs the others.
        if it.max_sinr[first + i] < math.inf:
            _add_sinr_row(s, i, -1.0 / it.max_sinr[first + i], 1.0)
    for m in range(it.index * it.budgets, (it.index + 1) * it.budgets):
        row = _add_row(s, 1.0)
        for k in range(K):
            share = it.budget_weights[m * K + k] * it.p_max[first + k] / max(it.budget_limits[m], 1e-30)
            row[k] = -share * (1 + _MARGIN)


@kernel
def _linearise(s: Sca) -> tuple[float, float]:
    """Set `cost` at the current powers, and return their throughput in nats and their objective."""
    it, K = s.it, s.it.users
    first, throughput, drawn = it.index * K, 0.0, 1.0
    p = after(it.power, first)
    for k in range(K):
        s.cost[k] = 0.0
        drawn += it.draw[first + k] * p[k]
    for i in range(K):
        heard, own, w = (
            after(it.gain, (first + i) * K),
            it.self_interference[first + i],
            it.weights[first + i],
        )
        disturbance = 1.0
        for k in range(K):
            disturbance += (own if k == i else heard[k]) * p[k]
        throughput += w * math.log1p(min(heard[i] * p[i] / disturbance, it.max_sinr[first + i]))
        for k in range(K):
            s.cost[k] += w * (own if k == i else heard[k]) / disturbance
    for k in range(K):
        s.cost[k] = (s.cost[k] + throughput / drawn * it.draw[first + k]) * it.p_max[first + k]
    return throughput, throughput / drawn


@kernel
def _dot(s: Sca, r: int, x: Doubles) -> float:
    row, total = after(s.A, r * s.it.users), 0.0
    for k in range(s.it.users):
        total += row[k] * x[k]
    return total


@kernel
def _find_newton_step(s: Sca) -> None:
    """Solve (A' diag(dual / slack) A) x_step = A' (target - dual residual) / slack - cost."""
    K, H, step = s.it.users, s.hessian, s.x_step
    for i in range(K):
        step[i] = -s.cost[i]
        for j in range(i + 1):
            H[i * K + j] = 0.0
    for r in range(s.rows):
        row, inverse = after(s.A, r * K), 1.0 / s.slack[r]
        pull = (s.target[r] - s.dual[r] * s.residual[r]) * inverse
        for i in range(K):
            if row[i] != 0:
                step[i] += row[i] * pull
                factor = row[i] * s.dual[r] * inverse
                for j in range(i + 1):
                    H[i * K + j] += factor * row[j]
    # Cholesky's factors. A direction whose pivot is lost in rounding is left as it is.
    for i in range(K):
        for j in range(i + 1):
            rest = H[i * K + j]
            for k in range(j):
                rest -= H[i * K + k] * H[j * K + k]
            if j < i:
                H[i * K + j] = rest * H[j * K + j]
                step[i] -= H[i * K + j] * step[j]
            else:
                H[i * K + i] = 1.0 / math.sqrt(rest) if rest > 1e-15 * H[i * K + i] else 0.0
        step[i] *= H[i * K + i]
    for i in range(K - 1, -1, -1):
        step[i] *= H[i * K + i]
        for j in range(i):
            step[j] -= H[i * K + j] * step[i]


@kernel
def _take_newton_step(s: Sca) -> float:
    """Go as far as keeps all slacks and duals positive, and return that share of the step."""
    primal = dual = 1.0
    for r in range(s.rows):
        s.slack_step[r] = _dot(s, r, s.x_step) + s.residual[r]
        s.dual_step[r] = (s.target[r] - s.dual[r] * s.slack_step[r]) / s.slack[r] - s.dual[r]
        if s.slack_step[r] * primal < -0.99 * s.slack[r]:
            primal = -0.99 * s.slack[r] / s.slack_step[r]
        if s.dual_step[r] * dual < -0.99 * s.dual[r]:
            dual = -0.99 * s.dual[r] / s.dual_step[r]
    for k in range(s.it.users):
        s.x[k] += primal * s.x_step[k]
    for r in range(s.rows):
        s.slack[r] += primal * s.slack_step[r]
        s.dual[r] += dual * s.dual_step[r]
        s.residual[r] *= 1.0 - primal
    return min(primal, dual)


@kernel
def _solve_convex(s: Sca, scale: float) -> bool:
    """Set `x`, and return whether the constraints are met. `scale` is about the size of the objective."""
    it, K = s.it, s.it.users
    first, barrier = it.index * K, scale / K
    for k in range(K):
        share = it.power[first + k] / it.p_max[first + k] if it.p_max[first + k] > 0 else 0.5
        s.x[k] = min(max(0.9 * share, 1e-3 * barrier / (s.cost[k] + barrier)), 0.9)
    for r in range(s.rows):
        size, value = abs(s.offset[r]), s.offset[r] + _dot(s, r, s.x)
        for k in range(K):
            size += abs(s.A[r * K + k]) * s.x[k]
        s.slack[r] = max(value, 0.1 * size)
        s.residual[r] = value - s.slack[r]
        s.dual[r] = (max(it.weights[first + r], barrier) if r < K else barrier) / s.slack[r]
    share, least = 0.0, _GAP * scale / s.rows
    for _ in range(_NEWTON_STEPS):
        mean, is_inside, is_centred = 0.0, True, True
        for r in range(s.rows):
            product = s.slack[r] * s.dual[r]
            is_inside &= s.slack[r] + s.residual[r] > -0.1 * _MARGIN * abs(s.offset[r])
            if r < K:
                is_centred &= abs(product - it.weights[first + r]) <= 1e-6 * product + 2 * least
            else:
                mean += product / (s.rows - K)
        if not 0.0 < mean < 1e30 * scale:
            return False
        if mean <= 2 * least and is_inside and is_centred:
            return True
        # After a short step, the point first returns to the central path.
        barrier = max(least, mean * max(0.02, min(0.5, 1.0 - share)))
        for r in range(s.rows):
            s.target[r] = max(it.weights[first + r], barrier) if r < K else barrier
        _find_newton_step(s)
        share = _take_newton_step(s)
    return is_inside


@kernel
def _step(s: Sca) -> bool:
    it = s.it
    first, steps = it.index * it.users, it.steps[it.index]
    if steps == 0:
        _set_rows(s)
    throughput, objective = _linearise(s)
    # The start may be infeasible, and so better than the first step's end.
    if steps > 1 and objective - s.objective <= RTOL * objective:
        return False
    s.objective = objective
    if not _solve_convex(s, throughput if throughput > 0 else 1.0):
        return False
    for k in range(it.users):
        it.power[first + k] = min(max(s.x[k], 0.0), 1.0) * it.p_max[first + k]
    it.steps[it.index] += 1
    return True


_run_slice = step_loop(_step)


def solve(s: Sca) -> int:
    return _run_slice(s)
