"""Rayleigh fading alone: every link, direct or interfering, has the same mean."""

from dataclasses import dataclass, replace

import numpy as np

from ...network import MAX_USERS
from ..source import Channels, RandomSource, Scenario, checked_noise, whole_between


@dataclass
class RayleighScenario(Scenario):
    """Independent unit-mean exponential power gains."""

    name: str = "rayleigh"
    users: int = 4
    noise: float = 1e-3  # W; at 1 mW, P in dBm is the mean SNR in dB

    def open(self, seed: int, bandwidth: float) -> "RayleighSource":
        return RayleighSource(self, seed)


class RayleighSource(RandomSource):
    def __init__(self, scenario: RayleighScenario, seed: int) -> None:
        users = whole_between("scenario.users", scenario.users, 1, MAX_USERS)
        self.noise = checked_noise(scenario.noise)
        scenario = replace(scenario, name="rayleigh", users=users, noise=self.noise)
        description = f"Rayleigh fading, {users} users, unit-mean gains, noise {self.noise:g} W"
        super().__init__(scenario, users, seed, description, fading=True)

    def draw(self, rng: np.random.Generator, count: int, fading: bool) -> Channels:
        gain = self.fades(rng, count) if fading else np.ones((count, self.users, self.users))
        return Channels(gain / self.noise)
