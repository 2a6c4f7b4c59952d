"""Random networks that are meant to hurt, and their rates in plain numpy."""

import numpy as np

from hierra_sim import Network


def rates(net: Network, power: np.ndarray) -> np.ndarray:
    """From the definition. `power` is (..., networks, K)."""
    direct = np.diagonal(net.gain, axis1=-2, axis2=-1)
    cross = net.gain * (1 - np.eye(net.users))
    disturbance = net.noise + net.self_interference * power + np.einsum("nij,...nj->...ni", cross, power)
    return net.bandwidth[:, None] * np.log1p(direct * power / disturbance) / np.log(2)


def draw(rng: np.random.Generator, count: int, users: int) -> tuple[Network, np.ndarray]:
    """Networks, and for each an allocation that meets, or nearly meets, its minimum rates."""

    def decades(low: float, high: float, *shape: int) -> np.ndarray:
        return 10 ** rng.uniform(low, high, (count, *shape))

    def sometimes(
        share: float, odd: np.ndarray | float, usual: np.ndarray | float, axes: int = 1
    ) -> np.ndarray:
        return np.where(rng.random((count, *[1] * axes)) < share, odd, usual)

    def with_zeros(values: np.ndarray, share: float) -> np.ndarray:
        return sometimes(share, values * (rng.random(values.shape) < 0.7), values, values.ndim - 1)

    eye, square = np.eye(users), (users, users)
    # Alike within a few decades, so that every link matters; or spread over all sixteen.
    gain = decades(-5, 5, 1, 1) * decades(-1.5, 1.5, *square) * (1 + eye * decades(-1, 2, 1, 1))
    gain = sometimes(0.3, decades(-8, 8, *square), gain, 2)
    gain = sometimes(0.08, 10 ** np.round(np.log10(gain)), gain, 2)
    gain = sometimes(0.07, np.where(eye, gain[:, :1, :1], gain[:, :1, -1:]), gain, 2)
    noise = sometimes(0.2, decades(-14, 0, users), 1.0)
    shared = {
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
    witness = shared["p_max"] * shares / shares.max(axis=-1, keepdims=True)
    near_one = 1 + rng.choice([-1, -1, 0, 1], (count, 1)) * decades(-13, -2, 1)
    asked = with_zeros(rates(Network(**shared), witness), 0.3) * sometimes(
        0.4, near_one, rng.random((count, 1))
    )
    return Network(min_rate=sometimes(0.4, asked, 0.0), **shared), witness


def shares(rng: np.random.Generator, count: int) -> np.ndarray:
    """Values of ω, many of them at or near 0 and 1."""
    small = 10 ** rng.uniform(-12, -1, count)
    return np.choose(rng.integers(7, size=count), [0.0, small, 1 - small, 1.0, 0.95, *rng.random((2, count))])
