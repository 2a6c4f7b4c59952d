"""The uplink of cell-free massive MIMO, with maximum-ratio combining and the use-and-then-forget rate."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ...checks import Floats
from ...network import MAX_USERS
from ..source import Channels, RandomSource, Scenario, checked_numbers, normal, whole_between

_MOST = {"users": MAX_USERS, "access_points": 4096, "antennas": 4096, "pilots": 4096}
_RANGES = {
    "side": (2.0, 1e6, "m"),
    "height": (0.1, 1e3, "m"),
    "loss_at_1m_db": (0.0, 200.0, "dB"),
    "loss_exponent": (1.0, 8.0, "(36.7 dB a decade is 3.67)"),
    "shadowing_db": (0.0, 40.0, "dB"),
    "pilot_power_dbm": (-100.0, 100.0, "dBm"),
    "noise_dbm": (-200.0, 30.0, "dBm"),
}


@dataclass
class CellFreeScenario(Scenario):
    """Access points and users, uniform on a square that wraps around."""

    name: str = "cell_free"
    users: int = 20
    access_points: int = 20
    antennas: int = 4  # of each access point
    pilots: int = 10
    side: float = 1000.0  # m
    height: float = 10.0  # m, of the access points above the users
    loss_at_1m_db: float = 30.5
    loss_exponent: float = 3.67
    shadowing_db: float = 4.0
    pilot_power_dbm: float = 20.0
    noise_dbm: float = -94.0
    study_defaults: ClassVar[dict[str, Any]] = {"power_dbm": 20, "network": {"bandwidth": 20e6}}

    def open(self, seed: int, bandwidth: float) -> "CellFreeSource":
        return CellFreeSource(self, seed)


class CellFreeSource(RandomSource):
    optional = ("self_interference",)

    def __init__(self, scenario: CellFreeScenario, seed: int) -> None:
        numbers = checked_numbers(scenario, _RANGES)
        for key, most in _MOST.items():
            numbers[key] = whole_between(f"scenario.{key}", getattr(scenario, key), 1, most)
        self.scenario = scenario = replace(scenario, name="cell_free", **numbers)
        description = (
            f"cell-free uplink of {scenario.users} users on {scenario.pilots} pilots, "
            f"{scenario.access_points} access points of {scenario.antennas} antennas in a square of "
            f"{scenario.side:g} m, noise {scenario.noise_dbm:g} dBm"
        )
        # The rate is already an average over the fading.
        super().__init__(scenario, scenario.users, seed, description, fading=False)

    def draw(self, rng: np.random.Generator, count: int, fading: bool) -> Channels:
        return self.combine(self.large_scale_fading(rng, count))

    def large_scale_fading(self, rng: np.random.Generator, count: int) -> Floats:
        """β over noise in 1/W, as (realization, access point, user)."""
        scenario = self.scenario
        points = rng.random((count, scenario.access_points, 1, 2))
        apart = np.abs(points - rng.random((count, 1, self.users, 2)))
        squared = ((scenario.side * np.minimum(apart, 1 - apart)) ** 2).sum(axis=-1) + scenario.height**2
        loss_db = scenario.loss_at_1m_db + 5 * scenario.loss_exponent * np.log10(squared)
        gain_db = scenario.shadowing_db * normal(rng, squared.shape) - loss_db
        return 10 ** ((gain_db - (scenario.noise_dbm - 30)) / 10)

    def combine(self, beta: Floats) -> Channels:
        """Return the terms of each user's SINR, over the noise that its combiner collects."""
        scenario, user = self.scenario, np.arange(self.users)
        same_pilot = (user[:, None] - user) % scenario.pilots == 0
        energy = 10 ** ((scenario.pilot_power_dbm - 30) / 10) * scenario.pilots
        # einsum and not BLAS, whose rounding depends on the processor and the number of threads.
        gamma = energy * beta**2 / (1 + energy * np.einsum("nlj,jk->nlk", beta, same_pilot))
        noise = gamma.sum(axis=1)[:, :, None]
        incoherent = np.einsum("nli,nlj->nij", gamma, beta) / noise
        coherent = scenario.antennas * np.einsum("nli,nlj->nij", gamma / beta, beta) ** 2 * same_pilot / noise
        gain = coherent + incoherent * (user[:, None] != user)
        return Channels(gain, self_interference=incoherent[:, user, user])
