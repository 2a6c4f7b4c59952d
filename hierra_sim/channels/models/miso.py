"""One station with many antennas, whose channels to its users fade independently."""

from dataclasses import dataclass, replace

import numpy as np

from ...antennas import MAX_STREAMS
from ..source import Channels, RandomSource, Scenario, checked_antennas, checked_noise, whole_between


@dataclass
class MisoScenario(Scenario):
    """Independent complex normal channels of unit variance."""

    name: str = "miso"
    users: int = 4
    antennas: int = 4
    noise: float = 1e-3  # W; at 1 mW, P in dBm is the total power over noise in dB

    def open(self, seed: int, bandwidth: float) -> "MisoSource":
        return MisoSource(self, seed)


class MisoSource(RandomSource):
    def __init__(self, scenario: MisoScenario, seed: int) -> None:
        users = whole_between("scenario.users", scenario.users, 1, MAX_STREAMS)
        self.noise, self.antennas = (
            checked_noise(scenario.noise),
            checked_antennas(scenario.antennas, 1, users),
        )
        description = f"Rayleigh fading, one station, {users} users, noise {self.noise:g} W"
        super().__init__(
            replace(scenario, name="miso", noise=self.noise), users, seed, description, fading=True
        )

    def draw(self, rng: np.random.Generator, count: int, fading: bool) -> Channels:
        return Channels(np.full((count, self.users, 1), 1 / self.noise))
