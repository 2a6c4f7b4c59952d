"""What a study needs of its channels, and the seeding that all random models share."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..checks import Floats
from .keys import number_between, whole_between

# Changing this changes every seed's channels.
_GAINS_PER_BLOCK = 4096


class Channels(NamedTuple):
    """Consecutive realizations. Both arrays are power gains over noise, in 1/W."""

    # (realization, receiver, transmitter)
    gain: Floats
    # (realization, user), or None from a source that has none.
    self_interference: Floats | None = None


class ChannelSource(ABC):
    """Numbered channel realizations. Small, so that it can travel with every task."""

    users: int
    # None if there is no end to them.
    count: int | None
    # For the user: which model, or how a file was read.
    description: str
    # All that defines the gains, as JSON data.
    definition: dict[str, Any]
    has_self_interference: bool = False

    @abstractmethod
    def read(self, start: int, stop: int) -> Channels:
        """Realizations start to stop - 1."""

    def gains(self, start: int, stop: int) -> Floats:
        return self.read(start, stop).gain


@dataclass
class Scenario(ABC):
    """The `scenario.*` keys of one source. The dataclasses double as Hydra's structured configs."""

    name: str
    # Other defaults for a study's keys, nested as in its config: the budget and bandwidth of a literature.
    study_defaults: ClassVar[dict[str, Any]] = {}

    @abstractmethod
    def open(self, seed: int, bandwidth: float) -> ChannelSource:
        """Check the keys and return the channels. `bandwidth` is in Hz."""


class RandomSource(ChannelSource):
    """Draws whole blocks of realizations, each from a stream of its own.

    A block's size depends on K alone. So realization n comes from the same arithmetic on the same
    numbers, whichever range is asked for.
    """

    def __init__(self, users: int, seed: int) -> None:
        self.users = users
        self.count = None
        self.seed = whole_between("seed", seed, 0)

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> Channels: ...

    def read(self, start: int, stop: int) -> Channels:
        if not 0 <= start <= stop:
            raise IndexError(f"no realizations {start} to {stop}")
        size = max(1, _GAINS_PER_BLOCK // self.users**2)
        gains = np.empty((stop - start, self.users, self.users))
        own = np.empty((stop - start, self.users)) if self.has_self_interference else None
        for block in range(start // size, -(-stop // size)):
            stream = np.random.PCG64(np.random.SeedSequence(self.seed, spawn_key=(block,)))
            drawn, first = self.draw(np.random.Generator(stream), size), block * size
            low, high = max(start, first), min(stop, first + size)
            for whole, part in zip((gains, own), drawn, strict=True):
                if whole is not None and part is not None:
                    whole[low - start : high - start] = part[low - first : high - first]
        return Channels(gains, own)


def noise_dbm(density_dbm: float, bandwidth: float) -> float:
    return density_dbm + 10 * math.log10(number_between("network.bandwidth", bandwidth, 1e-3, 1e13, "Hz"))


# Both come from uniform numbers, because numpy may change its other samplers between versions.
def exponential(rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    return -np.log(1.0 - rng.random(shape))


def normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    return np.sqrt(2.0 * exponential(rng, shape)) * np.cos(2.0 * np.pi * rng.random(shape))
