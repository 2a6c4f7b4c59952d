"""Rayleigh fading alone: every link, direct or interfering, has the same mean."""

import numpy as np

from ..checks import Floats
from ..network import MAX_USERS
from .scenarios import RayleighScenario, checked_noise, whole_between
from .source import RandomSource, exponential


class RayleighSource(RandomSource):
    def __init__(self, scenario: RayleighScenario, seed: int) -> None:
        super().__init__(whole_between("scenario.users", scenario.users, 1, MAX_USERS), seed)
        self.noise = checked_noise(scenario.noise)
        self.definition = {"name": "rayleigh", "users": self.users, "noise": self.noise}
        self.description = f"Rayleigh fading, {self.users} users, unit-mean gains, noise {self.noise:g} W"

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return exponential(rng, (count, self.users, self.users)) / self.noise
