"""WMMSE where a budget covers several powers: those of a user's carriers, or of the users who share it.

A step maximises the sum of 2 c v - d v^2 over the amplitudes v, within the budgets. So v = c / (d + price),
where a user's price comes from the Lagrange multipliers of its budgets. Gains are over noise.
"""

import math

from ..goal import TINY
from ..runtime.jit import kernel
from ..runtime.structs import Doubles, PerBudget, PerUser, Struct, after
from .iteration import RTOL, Iteration, step_loop

# Over the shared budgets, in one step. Those that do not overlap need one.
_SWEEPS = 200
# The share by which a budget with a positive multiplier may be missed.
_PRECISION = 1e-10


class Multipliers(Struct):
    it: Iteration
    throughput: float
    multiplier: PerBudget
    # A user's price is the higher of these: from the shared budgets, and the one that holds it to `p_max`.
    shared_price: PerUser
    own_price: PerUser
    # The weights of a user's own budget.
    only_one: PerUser
    spent: PerUser
    scale: PerUser


@kernel
def _fit_quadratic(s: Multipliers) -> float:
    """Sets `c` and `d`, and returns the throughput."""
    K, throughput = s.it.users, 0.0
    own, weights = after(s.it.self_interference, s.it.index * K), after(s.it.weights, s.it.index * K)
    for n in range(s.it.carriers):
        p, d = after(s.it.power, (s.it.index * s.it.carriers + n) * K), after(s.it.d, n * K)
        for k in range(K):
            d[k] = TINY
        for i in range(K):
            heard = after(s.it.gain, ((s.it.index * s.it.carriers + n) * K + i) * K)
            signal, disturbance = heard[i] * p[i], 1.0 + own[i] * p[i]
            for j in range(K):
                disturbance += heard[j] * p[j] if j != i else 0.0
            throughput += weights[i] * math.log1p(signal / disturbance)
            s.it.c[n * K + i] = weights[i] * heard[i] * math.sqrt(p[i]) / disturbance
            penalty = weights[i] * signal / (disturbance * (disturbance + signal))
            d[i] += penalty * own[i]
            for j in range(K):
                d[j] += penalty * heard[j]
    return throughput


@kernel
def _use(s: Multipliers, weights: Doubles, multiplier: float) -> tuple[float, float]:
    """Return the use of a budget that is not in the prices yet; and minus half of its derivative by the
    multiplier.
    """
    use = slope = 0.0
    for k in range(s.it.users):
        if weights[k] > 0:
            price = s.shared_price[k] + weights[k] * multiplier
            for at in range(k, s.it.carriers * s.it.users, s.it.users):
                inverse = 1.0 / (s.it.d[at] + max(price, s.own_price[k]))
                used = weights[k] * (s.it.c[at] * inverse) ** 2
                use += used
                slope += weights[k] * used * inverse if price >= s.own_price[k] else 0.0
    return use, slope


@kernel
def _find_multiplier(s: Multipliers, weights: Doubles, limit: float, guess: float) -> float:
    """Find the least that keeps a budget. Newton's method on 1 / sqrt(use), which is nearly linear."""
    if _use(s, weights, 0.0)[0] <= limit * (1 + _PRECISION):
        return 0.0
    low = high = 0.0
    for k in range(s.it.users):
        for at in range(k, s.it.carriers * s.it.users if weights[k] > 0 else 0, s.it.users):
            high += s.it.c[at] ** 2 / weights[k]
    high = math.sqrt(high / limit)
    x = min(guess, high)
    for _ in range(100):
        use, slope = _use(s, weights, x)
        if abs(use - limit) <= _PRECISION * limit:
            return x
        low, high = (x, high) if use > limit else (low, x)
        x += use / slope * (math.sqrt(use / limit) - 1.0)
        x = x if low < x < high else 0.5 * (low + high)
    return high


@kernel
def _sum_prices(s: Multipliers, left_out: int) -> None:
    for k in range(s.it.users):
        s.shared_price[k] = 0.0
    for m in range(s.it.budgets):
        for k in range(s.it.users if s.multiplier[m] > 0 and m != left_out else 0):
            s.shared_price[k] += _row(s, m)[k] * s.multiplier[m]


@kernel
def _row(s: Multipliers, m: int) -> Doubles:
    return after(s.it.budget_weights, (s.it.index * s.it.budgets + m) * s.it.users)


@kernel
def _find_prices(s: Multipliers) -> None:
    """Coordinate descent on the dual, from the multipliers of the last step."""
    for k in range(s.it.users):
        guess = s.own_price[k]
        s.only_one[k], s.shared_price[k], s.own_price[k] = 1.0, 0.0, 0.0
        s.own_price[k] = _find_multiplier(s, s.only_one, s.it.p_max[s.it.index * s.it.users + k], guess)
        s.only_one[k] = 0.0
    _sum_prices(s, -1)
    for _ in range(_SWEEPS):
        has_moved = False
        for m in range(s.it.budgets):
            before = s.multiplier[m]
            if before > 0:
                _sum_prices(s, m)
            found = _find_multiplier(s, _row(s, m), s.it.budget_limits[s.it.index * s.it.budgets + m], before)
            for k in range(s.it.users):
                s.shared_price[k] += _row(s, m)[k] * found
            s.multiplier[m] = found
            has_moved |= found != before
        if not has_moved:
            return


@kernel
def _set_powers(s: Multipliers) -> None:
    """Scaled into the budgets, as the multipliers are not exact."""
    size = s.it.carriers * s.it.users
    p = after(s.it.power, s.it.index * size)
    for k in range(s.it.users):
        spent, p_max = 0.0, s.it.p_max[s.it.index * s.it.users + k]
        for at in range(k, size, s.it.users):
            p[at] = (s.it.c[at] / (s.it.d[at] + max(s.shared_price[k], s.own_price[k]))) ** 2
            spent += p[at]
        s.spent[k], s.scale[k] = spent, p_max / spent if spent > p_max else 1.0
    for m in range(s.it.budgets):
        weights, limit, use = _row(s, m), s.it.budget_limits[s.it.index * s.it.budgets + m], 0.0
        for k in range(s.it.users):
            use += weights[k] * s.spent[k]
        for k in range(s.it.users if use > limit else 0):
            s.scale[k] = min(s.scale[k], limit / use if weights[k] > 0 else 1.0)
    for k in range(s.it.users):
        for at in range(k, size, s.it.users):
            p[at] = min(p[at] * s.scale[k], s.it.p_max[s.it.index * s.it.users + k])


@kernel
def _step(s: Multipliers) -> bool:
    """Returns whether the instance goes on."""
    if s.it.steps[s.it.index] == 0:
        s.throughput = -math.inf
        for k in range(s.it.users):
            s.own_price[k] = 0.0
        for m in range(s.it.budgets):
            s.multiplier[m] = 0.0
    before, s.throughput = s.throughput, _fit_quadratic(s)
    if s.throughput - before <= RTOL * s.throughput:
        return False
    _find_prices(s)
    _set_powers(s)
    s.it.steps[s.it.index] += 1
    return True


_run_slice = step_loop(_step)


def solve(s: Multipliers) -> int:
    return _run_slice(s)
