"""One network and one goal in numpy, with derivatives. Powers are (N, K), also with one carrier."""

import math

import numpy as np

from ..checks import Floats
from ..network import Network
from .goals import Goal

Carriers = slice | int | np.ndarray


def most_power(p_max: Floats, weights: Floats, limits: Floats) -> Floats:
    """Return what each user may send while all others are off."""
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
        """Return the rates without interference."""
        return self._unit * np.log1p(np.minimum(self.direct * power / self._noise, self._max_sinr))

    def power_for(self, rate: Floats, carriers: np.ndarray) -> Floats:
        """Return the least powers for each row of rates. Where there are none, some are negative or NaN."""
        per_disturbance = np.where(rate > 0, np.expm1(rate / self._unit) / self.direct[carriers], 0.0)
        matrix = np.eye(len(self._noise)) - per_disturbance[..., None] * self._coupling[carriers]
        try:
            power = np.linalg.solve(matrix, (per_disturbance * self._noise)[..., None])[..., 0]
        except np.linalg.LinAlgError:
            return np.full(rate.shape, math.nan)
        return np.where(rate > 0, power, 0.0)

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
        self.has_sum_of_rates = bool(np.isin(self._rows, (0, 1, 3, 4)).any())
        self.needs_everyone = bool(goal.proportional + goal.proportional_step > 0 or np.any(goal.rate_steps))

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
        """Return the slopes of the utilities, in the rates and in the powers."""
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
        """Return the entries of the geometric mean and of WSEE, or 0 where the goal has none."""
        return float(by_row[self._rows == 3].sum()), float(by_row[self._rows == 4].sum())

    def _mean(self, rate: Floats) -> float:
        return float((rate**self.share).prod()) if self.share.any() else 0.0
