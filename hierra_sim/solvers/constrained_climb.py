"""A local optimum of any goal, by sequential quadratic programming in the logarithms of the powers.

It stands apart from constraints.py because scipy.optimize is slow to import, and most solves never need it.
"""

import warnings
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from ..checks import Floats
from .constraints import Constraints, Rates

_ITERATIONS, _MOST_FURTHER_ROWS = 60, 64
# Constraints are aimed at from this far inside, as SLSQP meets them only nearly.
_MARGIN = 2e-7

# In SciPy 1.15, SLSQP says this when it oversteps a bound by a rounding.
warnings.filterwarnings("ignore", "Values in x were outside bounds", RuntimeWarning, r"scipy\.optimize")


def climb(
    rates: Rates, rows: Constraints, start: Floats, free: np.ndarray, on_iteration: Callable[[], None]
) -> Floats:
    """Return powers that are within `rows.most`, and will mostly meet the other constraints.

    On the carriers `free`, every power is a variable. On all others, each user has one factor.
    """
    users, size_free = start.shape[1], start[free].size
    factors = users if len(free) < len(start) else 0
    # Below this a user is as good as off.
    offset = np.fmin(0.03 * rates.disturbance(start) / rates.direct, rows.most)[free] + 1e-200
    lowest = 0.0
    if rows.needs_everyone:
        # From a rate of 0, the least rate and the geometric mean have no scale and no slope.
        start, is_off = start.copy(), rates(start).sum(axis=0) < 1e-4 * rates(start).sum() / users
        start[free] = np.where(is_off, np.maximum(start[free], 0.01 * offset), start[free])
        if len(start) == 1:
            # No user may be off, so the variables are logarithms all the way down.
            offset, lowest = 1e-6 * offset, 1.0
    sums = rates(start).sum(axis=0), start.sum(axis=0)
    level = rows.merit(*sums)[1]
    size = np.where(rows.moves, abs(rows.utilities(*sums)), abs(rows.needed)) + 1e-200
    unit = float((size / rows.step)[rows.moves].min())

    # SLSQP cannot be stopped within an iteration, which takes seconds under thousands of shared budgets.
    spare = np.where(rows.moves, -np.inf, (rows.utilities(*sums) - rows.needed) / size)
    kept = np.sort(np.argsort(spare, kind="stable")[: 2 * users + _MOST_FURTHER_ROWS])

    @lru_cache(maxsize=1)
    def point(key: bytes) -> tuple[Floats, Floats, Floats]:
        x = np.frombuffer(key)
        power = start * np.exp(x[size_free:-1]) if factors else start.copy()
        power[free] = offset * np.expm1(x[:size_free].reshape(offset.shape))
        power = np.clip(power, 0.0, rows.most)
        return power, rates(power).sum(axis=0), power.sum(axis=0)

    def surplus(x: Floats) -> Floats:
        needed = rows.needed + (level + unit * x[-1]) * rows.step
        return ((rows.utilities(*point(x.tobytes())[1:]) - needed) / size - _MARGIN)[kept]

    def jacobian(x: Floats) -> Floats:
        power, *sums = point(x.tobytes())
        by_rate, by_power = (slopes[kept] for slopes in rows.slopes(*sums))
        columns = list(
            (by_rate @ rates.slopes(power[free], free) + by_power) * (power[free] + offset)[:, None]
        )
        if factors:
            scaled = power.copy()
            scaled[free] = 0.0
            columns.append(by_rate @ rates.slopes_by_factor(power, scaled) + by_power * scaled.sum(axis=0))
        return np.column_stack([*columns, -unit * rows.step[kept]]) / size[kept, None]

    # With this weight, the curvature in one power is about the 1 that SLSQP assumes at first.
    gradient = np.append(np.zeros(size_free + factors), -float(users if factors else size_free))
    tops = np.log1p(rows.most / offset).ravel()
    found = minimize(
        lambda x: gradient @ x,
        np.append(np.log1p(start[free] / offset), np.zeros(factors + 1)),
        jac=lambda x: gradient.copy(),
        method="SLSQP",
        bounds=[*((min(lowest, top), top) for top in tops), *[(-30.0, 30.0)] * factors, (None, None)],
        constraints={"type": "ineq", "fun": surplus, "jac": jacobian},
        callback=lambda x: on_iteration(),
        options={"maxiter": _ITERATIONS, "ftol": _MARGIN / 2},
    )
    return np.nan_to_num(point(found.x.tobytes())[0])


def best_scale(rates: Rates, rows: Constraints, power: Floats) -> Floats:
    """Return the allocation, halved as often as does best."""
    halved = (power * 2.0**-halvings for halvings in range(40))
    return max(halved, key=lambda power: rows.merit(rates(power).sum(axis=0), power.sum(axis=0)))
