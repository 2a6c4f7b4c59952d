"""Priced throughput is at most F(v) = Σ u_i(v_i) - 2 h·v - vᵀ S v, where v_i = √w_i γ_i / √(1 + γ_i).

The powers are gone from it, and the users meet only in pairs. Powers are in units of p_max, rates in nats.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...checks import Floats
from ...network import Network

# A user who can add less than this share of what the best one can is granted it, and left out.
_NEGLIGIBLE = 1e-7


def v_of(sinr: Floats, weight: Floats) -> Floats:
    return np.sqrt(weight) * sinr / np.sqrt(1 + sinr)


def sinr_of(v: Floats, weight: Floats) -> Floats:
    x = v / np.sqrt(weight)
    return x * (0.5 * x + np.sqrt(1 + 0.25 * x * x))


class NormalisedNetwork:
    """The users who matter, with p_i / γ_i = noise_i + (coupling @ p)_i."""

    def __init__(self, net: Network) -> None:
        signal = np.diagonal(net.gain) * net.p_max
        # Some optimum has no SINR above its cap.
        alone = np.minimum(signal / (net.noise + net.self_interference * net.p_max), net.max_sinr)
        most = net.weights * np.log1p(alone)
        self.kept = kept = most > _NEGLIGIBLE * most.max()
        mean_weight = float(net.weights[kept].mean()) if kept.any() else 1.0
        # The bit/s that one unit of F is worth.
        self.unit = mean_weight * float(net.bandwidth) / math.log(2)
        self.granted = float(most[~kept].sum()) / mean_weight
        self.weight, self.highest_sinr, self.p_max = (
            net.weights[kept] / mean_weight,
            alone[kept],
            net.p_max[kept],
        )
        heard = np.where(np.eye(net.users), np.diag(net.self_interference), net.gain) * net.p_max
        self.coupling = heard[np.ix_(kept, kept)] / signal[kept, None]
        self.noise = net.noise[kept] / signal[kept]

    def sinr(self, power: Floats) -> Floats:
        p = power[self.kept] / self.p_max
        return p / (self.noise + self.coupling @ p)

    def power_for(self, sinr: Floats) -> Floats:
        """An allocation with about these SINRs."""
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

    def term(self, user: np.ndarray, v: Floats) -> tuple[Floats, Floats]:
        """The part of F that one user has alone, which is concave, and its slope."""
        weight, h, own = self.weight[user], self.h[user], self.own[user]
        sinr = sinr_of(v, weight)
        value = weight * (np.log1p(sinr) + sinr / (1 + sinr)) - (2 * h + own * v) * v
        return value, 2 * (np.sqrt(weight / (1 + sinr)) - h - own * v)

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


def fit_model(network: NormalisedNetwork, cost: Floats, v: Floats) -> tuple[PairwiseModel, Floats]:
    """A model that is tight near `v`, and a local maximum of it.

    Each receiver's noise is shared out: among the transmitters, as if it were their interference at full
    power, and to the cost of its own power. Any shares that add up to at most 1 are valid.
    """
    users, noise = len(v), network.noise
    paid = noise * cost[network.kept] * network.p_max / network.unit
    shares = np.column_stack([np.full((users, users), 1 / users) + np.eye(users), np.ones(users)]) / 3
    highest, mean = v_of(network.highest_sinr, network.weight), v
    for turn in range(12):
        # A user who is off needs shares too, to be kept off.
        aim = np.maximum(mean, 0.05 * np.minimum(np.sqrt(network.weight), highest))
        for _ in range(12):
            heard = network.coupling + noise[:, None] * shares[:, :-1]
            gains = np.column_stack(
                [np.sqrt(heard.T / heard) * aim * noise[:, None], np.sqrt(paid / shares[:, -1])]
            )
            shares *= (gains / gains.max(axis=1, keepdims=True)) ** 2
            shares = np.maximum(shares / shares.sum(axis=1, keepdims=True), 1e-9)
        valid = shares / shares.sum(axis=1, keepdims=True) * (1 - 1e-12)
        root = np.sqrt(network.coupling + noise[:, None] * valid[:, :-1])
        coupling = root * root.T * (1 - 1e-12)
        own = np.diagonal(coupling).copy()
        model = PairwiseModel(network.weight, np.sqrt(paid * valid[:, -1]), own, coupling - np.diag(own))
        v = model.climb(v, highest, 15)
        mean = mean + (v - mean) / min(turn + 2, 4)
    return model, v
