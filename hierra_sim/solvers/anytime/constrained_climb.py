"""A local optimum of any goal, by sequential quadratic programming in the logarithms of the powers."""

import math
import warnings
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from ...checks import Floats
from ...network import Network
from ..goals import Goal

_ITERATIONS = 60
# Constraints are aimed at from this far inside, as SLSQP meets them only nearly.
_MARGIN = 2e-7

# In SciPy 1.15, SLSQP says this when it oversteps a bound by a rounding.
warnings.filterwarnings("ignore", "Values in x were outside bounds", RuntimeWarning, r"scipy\.optimize")


class _Constraints:
    """The goal as utility(p) >= needed + level step, one row for each constraint that it has."""

    def __init__(self, net: Network, goal: Goal) -> None:
        self._net, self._price = net, goal.price
        least = np.where(goal.rate_steps > 0, 0.0, np.maximum(net.min_rate, goal.common_rate))
        both = np.where(goal.rate_steps > 0, np.maximum(net.min_rate, goal.common_rate), 0.0)
        needed = np.concatenate([[goal.throughput, goal.gee, -goal.budget], least, both])
        steps = [goal.throughput_step, goal.gee_step, goal.budget_step]
        step = np.concatenate([steps, goal.rate_steps, np.zeros(net.users)])
        self._rows = np.flatnonzero(np.isfinite(needed) & ((needed != 0) | (step > 0)))
        self.needed, self.step = needed[self._rows], step[self._rows]
        self._direct = np.diagonal(net.gain)
        self._coupling = net.gain + np.diag(net.self_interference - self._direct)

    def disturbance(self, power: Floats) -> Floats:
        return self._net.noise + self._coupling @ power

    def utilities(self, power: Floats) -> tuple[Floats, Floats]:
        """And their Jacobian."""
        net, disturbance, signal = self._net, self.disturbance(power), self._direct * power
        unit = net.bandwidth / math.log(2)
        rate = unit * np.log1p(signal / disturbance)
        slopes = np.diag(self._direct) - (signal / disturbance)[:, None] * self._coupling
        slopes *= (unit / (disturbance + signal))[:, None]
        throughput, rise, drawn = net.weights @ rate, net.weights @ slopes, net.mu @ power + net.p_static
        totals = [throughput - self._price * power.sum(), throughput / drawn, -power.sum()]
        rises = [rise - self._price, (rise - throughput / drawn * net.mu) / drawn, -np.ones(net.users)]
        return np.concatenate([totals, rate, rate])[self._rows], np.vstack([*rises, slopes, slopes])[
            self._rows
        ]

    def merit(self, power: Floats) -> tuple[float, float]:
        """Minus the shares by which fixed constraints are missed, and the level."""
        surplus, moves = self.utilities(power)[0] - self.needed, self.step > 0
        missed = np.minimum(surplus[~moves] / abs(self.needed[~moves]), 0.0).sum()
        return float(missed), float((surplus[moves] / self.step[moves]).min())


def climb(net: Network, goal: Goal, start: Floats, on_iteration: Callable[[], None]) -> Floats:
    """Powers that are within `p_max`, and will mostly meet the other constraints."""
    rows = _Constraints(net, goal)
    power = max((start * 2.0**-halvings for halvings in range(40)), key=rows.merit)
    # Below this a user is as good as off.
    offset = np.fmin(0.03 * rows.disturbance(power) / np.diagonal(net.gain), net.p_max) + 1e-200
    level, at_start = rows.merit(power)[1], rows.utilities(power)[0]
    size = np.where(rows.step > 0, abs(at_start), abs(rows.needed)) + 1e-200
    unit = float((size / rows.step)[rows.step > 0].min())

    def power_at(x: Floats) -> Floats:
        return np.clip(offset * np.expm1(x[:-1]), 0.0, net.p_max)

    def surplus(x: Floats) -> Floats:
        needed = rows.needed + (level + unit * x[-1]) * rows.step
        return (rows.utilities(power_at(x))[0] - needed) / size - _MARGIN

    def jacobian(x: Floats) -> Floats:
        slopes = rows.utilities(power := power_at(x))[1] * (power + offset)
        return np.column_stack([slopes, -unit * rows.step]) / size[:, None]

    # With this weight, the curvature in one user's power is about the 1 that SLSQP assumes at first.
    gradient = np.append(np.zeros(net.users), -float(net.users))
    found = minimize(
        lambda x: gradient @ x,
        np.append(np.log1p(power / offset), 0.0),
        jac=lambda x: gradient.copy(),
        method="SLSQP",
        bounds=[*((0.0, top) for top in np.log1p(net.p_max / offset)), (None, None)],
        constraints={"type": "ineq", "fun": surplus, "jac": jacobian},
        callback=lambda x: on_iteration(),
        options={"maxiter": _ITERATIONS, "ftol": _MARGIN / 2},
    )
    return np.nan_to_num(power_at(found.x))
