"""Rayleigh fading alone: every link, direct or interfering, has the same mean."""

from dataclasses import dataclass

import numpy as np

from ...network import MAX_USERS
from ..keys import checked_noise, whole_between
from ..source import Channels, RandomSource, Scenario, exponential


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
        super().__init__(whole_between("scenario.users", scenario.users, 1, MAX_USERS), seed)
        self.noise = checked_noise(scenario.noise)
        self.definition = {"name": "rayleigh", "users": self.users, "noise": self.noise}
        self.description = f"Rayleigh fading, {self.users} users, unit-mean gains, noise {self.noise:g} W"

    def draw(self, rng: np.random.Generator, count: int) -> Channels:
        return Channels(exponential(rng, (count, self.users, self.users)) / self.noise)
