"""One network and one goal in numpy, with derivatives, and its local optima. Powers are (N, K) throughout."""

import math
import warnings
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from ..checks import Floats
from ..network import Network
from .goals import Goal

Carriers = slice | int | np.ndarray


def most_power(p_max: Floats, weights: Floats, limits: Floats) -> Floats:
    """What each user may send while all others are off."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.fmin.reduce([p_max, *(limits[:, None] / weights)])


class Rates:
    """In bit/s, on each carrier."""

    def __init__(self, net: Network) -> None:
        gain = net.gain.reshape(-1, net.users, net.users)
        self.direct = np.diagonal(gain, axis1=1, axis2=2)
        self._coupling = np.where(np.eye(net.users), np.diag(net.self_interference), gain)
        self._noise, self._max_sinr = net.noise, net.max_sinr
        self._unit = float(net.bandwidth) / math.log(2)

    def disturbance(self, power: Floats, carriers: Carriers = slice(None)) -> Floats:
        return self._noise + (self._coupling[carriers] @ power[..., None])[..., 0]

    def __call__(self, power: Floats, carriers: Carriers = slice(None)) -> Floats:
        sinr = self.direct[carriers] * power / self.disturbance(power, carriers)
        return self._unit * np.log1p(np.minimum(sinr, self._max_sinr))

    def alone(self, power: Floats) -> Floats:
        """Without interference."""
        return self._unit * np.log1p(np.minimum(self.direct * power / self._noise, self._max_sinr))

    def slopes(self, power: Floats, carriers: np.ndarray) -> Floats:
        """Return the derivatives on these carriers, by carrier, rate and power."""
        sinr, scale = self._slope_terms(power, carriers)
        own = self.direct[carriers, :, None] * np.eye(len(self._noise))
        return (own - sinr[..., None] * self._coupling[carriers]) * scale[..., None]

    def slopes_by_factor(self, power: Floats, scaled: Floats) -> Floats:
        """Return the derivatives of the users' rates in the logarithm of a factor on each one's `scaled`."""
        sinr, scale = self._slope_terms(power, slice(None))
        own = np.diag((scale * self.direct * scaled).sum(axis=0))
        return own - np.einsum("ni,nij,nj->ij", scale * sinr, self._coupling, scaled)

    def _slope_terms(self, power: Floats, carriers: Carriers) -> tuple[Floats, Floats]:
        disturbance = self.disturbance(power, carriers)
        sinr = self.direct[carriers] * power / disturbance
        return sinr, self._unit * (sinr < self._max_sinr) / (disturbance * (1 + sinr))


class Constraints:
    """The goal as utility(rate, spent) >= needed + level step, one row for each constraint that it has.

    `rate` and `spent` are each user's sums over the carriers.
    """

    def __init__(self, net: Network, goal: Goal) -> None:
        self._net, self._price, users = net, goal.price, net.users
        self.share = net.weights / (net.weights.sum() or 1.0)
        self._p_circuit = net.p_circuit
        # The budgets, as weights @ spent <= limits. With one carrier, `most` alone keeps `p_max`.
        own = users if net.carriers else 0
        self.weights = np.vstack([np.eye(users)[:own], net.budget_weights])
        self.limits = np.concatenate([net.p_max[:own], net.budget_limits])
        self.most = most_power(net.p_max, self.weights, self.limits)
        self.most = self.most if goal.budget_step > 0 else np.minimum(self.most, goal.budget)
        self.min_rate, none = np.maximum(net.min_rate, goal.common_rate), np.zeros(users)
        totals = [goal.throughput, goal.gee, -goal.budget, goal.proportional, goal.wsee]
        steps = [
            goal.throughput_step,
            goal.gee_step,
            goal.budget_step,
            goal.proportional_step,
            goal.wsee_step,
        ]
        needed = np.concatenate([totals, none, self.min_rate, -self.limits])
        step = np.concatenate([steps, goal.rate_steps, none, 0 * self.limits])
        self._rows = np.flatnonzero(np.isfinite(needed) & ((needed != 0) | (step > 0)))
        self.needed, self.step = needed[self._rows], step[self._rows]
        self.moves = self.step > 0

    def utilities(self, rate: Floats, spent: Floats) -> Floats:
        net, total = self._net, spent.sum()
        throughput = net.weights @ rate
        totals = [
            throughput - self._price * total,
            throughput / (net.mu @ spent + net.p_static),
            -total,
            self._mean(rate),
            net.weights @ (rate / (net.mu * spent + self._p_circuit)),
        ]
        return np.concatenate([totals, rate, rate, -self.weights @ spent])[self._rows]

    def slopes(self, rate: Floats, spent: Floats) -> tuple[Floats, Floats]:
        """Of the utilities, in the rates and in the powers."""
        net, w, eye = self._net, self._net.weights, np.eye(self._net.users)
        drawn, own, none = net.mu @ spent + net.p_static, net.mu * spent + self._p_circuit, 0 * w
        by_rate = [w, w / drawn, none, self._mean(rate) * self.share / (rate + 1e-300), w / own]
        by_power = [none - self._price, -(w @ rate) / drawn**2 * net.mu, none - 1, none]
        return (
            np.vstack([*by_rate, eye, eye, 0 * self.weights])[self._rows],
            np.vstack([*by_power, -w * rate * net.mu / own**2, 0 * eye, 0 * eye, -self.weights])[self._rows],
        )

    def merit(self, rate: Floats, spent: Floats) -> tuple[float, float]:
        """Minus the shares by which fixed constraints are missed, and the level."""
        surplus, moves = self.utilities(rate, spent) - self.needed, self.moves
        missed = np.minimum(surplus[~moves] / abs(self.needed[~moves]), 0.0).sum()
        return float(missed), float((surplus[moves] / self.step[moves]).min())

    def of_sums(self, by_row: Floats) -> tuple[float, float]:
        """The entries of the geometric mean and of WSEE, or 0 where the goal has none."""
        return float(by_row[self._rows == 3].sum()), float(by_row[self._rows == 4].sum())

    def _mean(self, rate: Floats) -> float:
        return float((rate**self.share).prod()) if self.share.any() else 0.0


_ITERATIONS, _MOST_FURTHER_ROWS = 60, 64
# Constraints are aimed at from this far inside, as SLSQP meets them only nearly.
_MARGIN = 2e-7

# In SciPy 1.15, SLSQP says this when it oversteps a bound by a rounding.
warnings.filterwarnings("ignore", "Values in x were outside bounds", RuntimeWarning, r"scipy\.optimize")


def climb(
    rates: Rates, rows: Constraints, start: Floats, free: np.ndarray, on_iteration: Callable[[], None]
) -> Floats:
    """Powers that are within `rows.most`, and will mostly meet the other constraints.

    On the carriers `free`, every power is a variable. On all others, each user has one factor.
    """
    users, size_free = start.shape[1], start[free].size
    factors = users if len(free) < len(start) else 0
    # Below this a user is as good as off.
    offset = np.fmin(0.03 * rates.disturbance(start) / rates.direct, rows.most)[free] + 1e-200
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
        bounds=[*((0.0, top) for top in tops), *[(-30.0, 30.0)] * factors, (None, None)],
        constraints={"type": "ineq", "fun": surplus, "jac": jacobian},
        callback=lambda x: on_iteration(),
        options={"maxiter": _ITERATIONS, "ftol": _MARGIN / 2},
    )
    return np.nan_to_num(point(found.x.tobytes())[0])


def best_scale(rates: Rates, rows: Constraints, power: Floats) -> Floats:
    """The allocation, halved as often as does best."""
    halved = (power * 2.0**-halvings for halvings in range(40))
    return max(halved, key=lambda power: rows.merit(rates(power).sum(axis=0), power.sum(axis=0)))
