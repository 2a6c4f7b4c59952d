"""Random networks that are meant to hurt, and their rates in plain numpy.

A batch has one axis. Powers are (..., networks, K), or with carriers (..., networks, N, K).
"""

from dataclasses import dataclass

import numpy as np

from hierra_sim import Network


def sinrs(net: Network, power: np.ndarray) -> np.ndarray:
    """From the definition, without the cap, and always with an axis of carriers."""
    gain, power = (net.gain, power) if net.carriers else (net.gain[:, None], power[..., None, :])
    cross = np.einsum("ncij,...ncj->...nci", gain * (1 - np.eye(net.users)), power)
    disturbance = net.noise[:, None] + net.self_interference[:, None] * power + cross
    return np.diagonal(gain, axis1=-2, axis2=-1) * power / disturbance


def rates(net: Network, power: np.ndarray) -> np.ndarray:
    nats = np.log1p(np.minimum(sinrs(net, power), net.max_sinr[:, None])).sum(axis=-2)
    return net.bandwidth[:, None] * nats / np.log(2)


def sent(net: Network, power: np.ndarray) -> np.ndarray:
    """By each user in all."""
    return power.sum(axis=-2) if net.carriers else power


def on_each_carrier(net: Network, per_user: np.ndarray) -> np.ndarray:
    return np.repeat(per_user[..., None, :], net.gain.shape[1], axis=-2) if net.carriers else per_user


def shared_use(net: Network, power: np.ndarray) -> np.ndarray:
    return np.einsum("nmk,...nk->...nm", net.budget_weights, sent(net, power))


def within_budgets(net: Network, power: np.ndarray) -> np.ndarray:
    """The powers, with those in a budget that they exceed scaled down to just inside it."""

    def fitting(use: np.ndarray, limit: np.ndarray) -> np.ndarray:
        return np.divide(limit * (1 - 1e-15), use, out=np.ones(use.shape), where=use > limit)

    power = np.minimum(power, on_each_carrier(net, net.p_max))
    if net.carriers:
        power = power * on_each_carrier(net, fitting(sent(net, power), net.p_max))
    if net.budget_limits.size:
        by_budget = fitting(shared_use(net, power), net.budget_limits)[..., None]
        power = power * on_each_carrier(net, np.where(net.budget_weights > 0, by_budget, 1.0).min(axis=-2))
    return power


@dataclass
class Sampler:
    """Random values for each of `count` networks."""

    rng: np.random.Generator
    count: int

    def decades(self, low: float, high: float, *shape: int) -> np.ndarray:
        return 10 ** self.rng.uniform(low, high, (self.count, *shape))

    def sometimes(
        self, share: float, odd: np.ndarray | float, usual: np.ndarray | float, axes: int = 1
    ) -> np.ndarray:
        return np.where(self.rng.random((self.count, *[1] * axes)) < share, odd, usual)

    def with_zeros(self, values: np.ndarray, share: float) -> np.ndarray:
        return self.sometimes(share, values * (self.rng.random(values.shape) < 0.7), values, values.ndim - 1)

    def near_one(self, size: int = 1) -> np.ndarray:
        return 1 + self.rng.choice([-1, -1, 0, 1], (self.count, size)) * self.decades(-13, -2, size)

    def min_rates(self, reached: np.ndarray) -> np.ndarray:
        """None, some that `reached` meets easily, or some that it just meets or just misses."""
        near_one = self.near_one()
        asked = self.with_zeros(reached, 0.3) * self.sometimes(
            0.4, near_one, self.rng.random((self.count, 1))
        )
        return self.sometimes(0.4, asked, 0.0)


def draw(rng: np.random.Generator, count: int, users: int) -> tuple[Network, np.ndarray]:
    """Networks, and for each an allocation that meets, or nearly meets, its minimum rates."""
    sampler = Sampler(rng, count)
    given, witness = draw_arguments(sampler, users)
    return Network(min_rate=sampler.min_rates(rates(Network(**given), witness)), **given), witness


def draw_arguments(sampler: Sampler, users: int) -> tuple[dict, np.ndarray]:
    decades, sometimes, with_zeros = sampler.decades, sampler.sometimes, sampler.with_zeros
    eye, square = np.eye(users), (users, users)
    # Alike within a few decades, so that every link matters; or spread over all sixteen.
    gain = decades(-5, 5, 1, 1) * decades(-1.5, 1.5, *square) * (1 + eye * decades(-1, 2, 1, 1))
    gain = sometimes(0.3, decades(-8, 8, *square), gain, 2)
    gain = sometimes(0.08, 10 ** np.round(np.log10(gain)), gain, 2)
    gain = sometimes(0.07, np.where(eye, gain[:, :1, :1], gain[:, :1, -1:]), gain, 2)
    noise = sometimes(0.2, decades(-14, 0, users), 1.0)
    given = {
        "gain": with_zeros(gain, 0.2) * noise[..., None],
        "noise": noise,
        "p_max": with_zeros(sometimes(0.4, decades(-3, 1, users), np.ones(users)), 0.05),
        "weights": with_zeros(sometimes(0.3, decades(-2, 1, users), np.ones(users)), 0.08),
        "mu": with_zeros(sometimes(0.3, decades(-1, 2, users), np.full(users, 4.0)), 0.05),
        "p_static": sometimes(0.5, decades(-4, 2), 0.4, 0),
        "bandwidth": sometimes(0.3, 180e3, 1.0, 0),
        "self_interference": sometimes(0.15, decades(-4, 1, users), 0.0) * np.diagonal(gain, 0, 1, 2) * noise,
    }
    # With one user at full power, the rates lie on the edge of what the network can carry.
    shares = sometimes(0.3, 1.0, decades(-3, 0, users))
    return given, given["p_max"] * shares / shares.max(axis=-1, keepdims=True)


def shares(rng: np.random.Generator, count: int) -> np.ndarray:
    """Values of ω, many of them at or near 0 and 1."""
    small = 10 ** rng.uniform(-12, -1, count)
    return np.choose(rng.integers(7, size=count), [0.0, small, 1 - small, 1.0, 0.95, *rng.random((2, count))])
