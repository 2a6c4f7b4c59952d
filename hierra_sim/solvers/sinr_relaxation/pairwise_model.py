"""The goal as one priced constraint, and a bound on it in which the powers are gone and users meet in pairs.

Priced throughput is at most F(v) = Σ u_i(v_i) - 2 h·v - vᵀ S v, where v_i = √w_i γ_i / √(1 + γ_i).
Powers are in units of p_max, and rates in nats.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...checks import Floats
from ...network import Network
from ..constraints import most_power
from ..goals import Goal


@dataclass(frozen=True)
class PricedGoal:
    """An allocation at t >= `level` has throughput - cost @ power >= needed + (t - level) slope."""

    level: float
    cost: Floats
    needed: float
    slope: float
    # The allocation whose multipliers these are.
    power: Floats
    # The throughput that it needs, and what the slope gains for each bit/s that it must pay for power.
    throughput: float
    slope_per_cost: float

    def level_for(self, most: float) -> float:
        """Return the highest level, if throughput - cost @ power is at most this."""
        paid = max(self.throughput - most, 0.0) * (1 - 1e-9)
        return self.level + (most - self.needed) / (self.slope + self.slope_per_cost * paid)


def price_goal(net: Network, goal: Goal, power: Floats, level: float, excess: float) -> PricedGoal | None:
    """Price it with the multipliers of `power`, for a bound that overrates throughput by `excess`.

    None if useless.
    """
    throughput, gee = goal.throughput + level * goal.throughput_step, goal.gee + level * goal.gee_step
    has_throughput, has_gee = goal.throughput + goal.throughput_step > 0, goal.gee + goal.gee_step > 0
    if not (has_throughput or has_gee):
        return None
    if goal.throughput_step == 0 and net.throughput(power) < 1.01 * throughput:
        # Such a bound reaches the throughput with less power, where a watt is worth more.
        halvings = np.arange(40, -0.1, -0.125)
        reached = net.throughput(power * 2.0 ** -halvings[:, None]) + excess
        power = power * 2.0 ** -np.interp(throughput, np.maximum.accumulate(reached), halvings)
    free = np.where(power < net.p_max, power, 0.0)
    worth = max(float(free @ _gradient(net, power)), 0.0)
    beta = float(has_gee)
    if has_throughput and has_gee:
        beta = min(worth / drawn, 1.0) if (drawn := gee * float(net.mu @ free)) > 0 else 0.0
    cost = (1 - beta) * goal.price + beta * gee * net.mu
    needed = (1 - beta) * throughput + beta * gee * float(net.p_static)
    slope = (1 - beta) * goal.throughput_step + beta * goal.gee_step * float(net.p_static)
    if free.any() and (goal.budget_step > 0 or power.sum() > 0.99 * goal.budget):
        nu = max(worth - float(cost @ free), 0.0) / float(free.sum())
        budget = goal.budget * (1 + 1e-9) - level * goal.budget_step
        cost, needed, slope = cost + nu, needed - nu * budget, slope + nu * goal.budget_step
    # The premises: no multiplier is negative, and neither is the efficiency asked for or the cost of a watt.
    if not (0 <= beta <= 1 and gee >= 0 and (cost >= 0).all() and 0 < slope < math.inf):
        return None
    drawn_per_cost = float(np.min(net.mu / cost)) if cost.all() else 0.0
    return PricedGoal(level, cost, needed, slope, power, throughput, beta * goal.gee_step * drawn_per_cost)


def _gradient(net: Network, power: Floats) -> Floats:
    """Return that of the throughput."""
    direct = np.diagonal(net.gain)
    coupling = net.gain + np.diag(net.self_interference - direct)
    disturbance = net.noise + coupling @ power
    per_received = net.weights * net.bandwidth / math.log(2) / (disturbance + direct * power)
    return per_received * direct - (per_received * direct * power / disturbance) @ coupling


# A user who can add less than this share of what the best one can is granted it, and left out.
_NEGLIGIBLE = 1e-7


def v_of(sinr: Floats, weight: Floats) -> Floats:
    return np.sqrt(weight) * sinr / np.sqrt(1 + sinr)


def sinr_of(v: Floats, weight: Floats) -> Floats:
    x = v / np.sqrt(weight)
    return x * (0.5 * x + np.sqrt(1 + 0.25 * x * x))


class NormalisedNetwork:
    """The users who matter, with p_i / γ_i = noise_i + (coupling @ p)_i."""

    def __init__(self, net: Network, least_rate: Floats) -> None:
        p_max = most_power(net.p_max, net.budget_weights, net.budget_limits)
        signal = np.diagonal(net.gain) * p_max
        # Some optimum has no SINR above its cap.
        alone = np.minimum(signal / (net.noise + net.self_interference * p_max), net.max_sinr)
        most = net.weights * np.log1p(alone)
        self.kept = kept = most > _NEGLIGIBLE * most.max()
        mean_weight = float(net.weights[kept].mean()) if kept.any() else 1.0
        # The bit/s that one unit of F is worth.
        self.unit = mean_weight * float(net.bandwidth) / math.log(2)
        self.granted = float(most[~kept].sum()) / mean_weight
        self.weight, self.p_max = net.weights[kept] / mean_weight, p_max[kept]
        self.least_sinr = np.expm1(least_rate[kept] / net.bandwidth * math.log(2)) * (1 - 1e-9)
        self.highest_sinr = np.maximum(alone[kept], self.least_sinr)
        self.highest_v, self.cap = v_of(self.highest_sinr, self.weight), net.max_sinr[kept]
        heard = np.where(np.eye(net.users), np.diag(net.self_interference), net.gain) * p_max
        self.coupling = heard[np.ix_(kept, kept)] / signal[kept, None]
        self.noise = net.noise[kept] / signal[kept]
        # Each row times the powers is at most 1: those of p_max, and the shared budgets that bind most.
        shared = net.budget_weights[:, kept] * self.p_max / (net.budget_limits[:, None] + 1e-300)
        chosen = np.argsort(-shared.sum(axis=1), kind="stable")[: net.users]
        self.shared = chosen[shared[chosen].sum(axis=1) > 1]
        self.budgets = np.vstack([np.eye(len(self.noise)), shared[self.shared]])

    def sinr(self, power: Floats) -> Floats:
        p = power[self.kept] / self.p_max
        return p / (self.noise + self.coupling @ p)

    def power_for(self, sinr: Floats) -> Floats:
        """Return an allocation with about these SINRs."""
        p = np.ones(len(sinr))
        for _ in range(50):
            p = np.sqrt(p * np.minimum(sinr * (self.noise + self.coupling @ p), 1e3))
            p /= max(p.max(), 1.0)
        power = np.zeros(len(self.kept))
        power[self.kept] = p * self.p_max
        return power


@dataclass(frozen=True)
class PairwiseModel:
    weight: Floats
    h: Floats
    # The diagonal of S, and the rest.
    own: Floats
    pairs: Floats
    # Half the logarithm of what i hears of j over what j hears of i.
    skew: Floats

    def term(self, user: np.ndarray, v: Floats) -> tuple[Floats, Floats]:
        """Return the part of F that one user has alone, which is concave, and its slope."""
        weight, h, own = self.weight[user], self.h[user], self.own[user]
        sinr = sinr_of(v, weight)
        value = weight * (np.log1p(sinr) + sinr / (1 + sinr)) - (2 * h + own * v) * v
        return value, 2 * (np.sqrt(weight / (1 + sinr)) - h - own * v)

    @property
    def is_valid(self) -> bool:
        """Whether each user's term is concave, so that its tangents lie above it."""
        return bool((self.weight > 0).all() and (self.own >= 0).all() and np.isfinite(self.h).all())

    def value(self, v: Floats) -> float:
        return float(self.term(np.arange(len(v)), v)[0].sum() - v @ self.pairs @ v)

    def climb(self, v: Floats, highest: Floats, steps: int) -> Floats:
        """Towards a local maximum of F."""
        # The offset lets a user reach 0, and leave it.
        offset = 0.3 * np.sqrt(self.weight)
        for _ in range(steps):
            gain = np.sqrt(self.weight / (1 + sinr_of(v, self.weight)))
            loss = self.h + self.own * v + self.pairs @ v + 1e-100
            v = np.clip((v + offset) * np.sqrt(gain / loss) - offset, 0.0, highest)
        return v


class NoiseShares:
    """Each receiver's noise, shared out among the budgets and the cost of its own power.

    A budget's share counts as interference from the users who spend it. Any shares that add up to at most 1
    are valid.
    """

    def __init__(self, network: NormalisedNetwork) -> None:
        self._network, (budgets, users) = network, network.budgets.shape
        self.shares = np.column_stack([1 / users + np.eye(users, budgets), np.ones(users)])
        self.shares /= self.shares.sum(axis=1, keepdims=True)

    def model(self, cost: Floats) -> PairwiseModel:
        """Return the model for this cost of a watt of each user."""
        root = np.sqrt(self._heard())
        coupling, skew = root * root.T * (1 - 1e-12), np.log(root) - np.log(root.T)
        own, h = np.diagonal(coupling).copy(), np.sqrt(self._paid(cost) * self.shares[:, -1]) * (1 - 1e-12)
        return PairwiseModel(self._network.weight, h, own, coupling - np.diag(own), np.nan_to_num(skew))

    def improve(self, cost: Floats, met: Floats, power: float) -> None:
        """Move the shares to where they lower F most. `met` is the mean of v_i v_j over that of v_i."""
        network, heard = self._network, self._heard()
        gains = (np.sqrt(heard.T / heard) * met * network.noise[:, None]) @ network.budgets.T
        gains = np.column_stack([gains, np.sqrt(self._paid(cost) / self.shares[:, -1])])
        shares = self.shares * (gains / gains.max(axis=1, keepdims=True)) ** power
        shares = np.fmax(shares / shares.sum(axis=1, keepdims=True), 1e-6)
        self.shares = shares / shares.sum(axis=1, keepdims=True)

    def fit(self, cost: Floats, v: Floats) -> Floats:
        """Make the model tight near `v`, and return a local maximum of it."""
        network, mean = self._network, v
        # A user who is off needs shares too, to be kept off.
        slight = 0.05 * np.minimum(np.sqrt(network.weight), network.highest_v)
        for turn in range(4):
            for _ in range(6):
                self.improve(cost, np.maximum(mean, slight), 2.0)
            v = self.model(cost).climb(v, network.highest_v, 10)
            mean = mean + (v - mean) / (turn + 2)
        return v

    def loosen(self) -> None:
        """Give half to each user's own p_max, which is exact wherever that user is off or at full power."""
        self.shares = 0.4 * self.shares + 0.5 * np.eye(*self.shares.shape) + 0.1 / self.shares.shape[1]

    def _heard(self) -> Floats:
        network = self._network
        return network.coupling + network.noise[:, None] * (self.shares[:, :-1] @ network.budgets)

    def _paid(self, cost: Floats) -> Floats:
        network = self._network
        return network.noise * cost[network.kept] * network.p_max / network.unit


def reachable_sinr(network: NormalisedNetwork, model: PairwiseModel, needed: float) -> Floats:
    """Return for each user an SINR above which it silences too many others for F to reach `needed`."""
    weight, least, most = network.weight, network.least_sinr, network.highest_sinr
    sinr, is_open = most.copy(), np.ones(len(most), bool)
    while is_open.any():
        lower = np.maximum(sinr / 3, least)
        v = v_of(lower, weight)
        field = (model.h + model.pairs * v[:, None]) ** 2
        best = np.clip(weight / field - 1, least, most)
        others = np.where(np.eye(len(v)), 0.0, weight * np.log1p(best) - best * field).sum(axis=1)
        is_open &= (lower > np.maximum(least, 1.0)) & (
            others + weight * (np.log1p(sinr) + 1) < needed - 1e-9 * abs(needed)
        )
        sinr = np.where(is_open, lower, sinr)
    return sinr
