"""What a study needs of its channels, and the seeding that all random models share."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..checks import Floats
from .scenarios import whole_between

# Changing this changes every seed's channels.
_GAINS_PER_BLOCK = 4096


class ChannelSource(ABC):
    """Numbered channel realizations. Small, so that it can travel with every task."""

    users: int
    # None if there is no end to them.
    count: int | None
    # For the user: which model, or how a file was read.
    description: str
    # All that defines the gains, as JSON data.
    definition: dict[str, Any]

    @abstractmethod
    def gains(self, start: int, stop: int) -> Floats:
        """Realizations start to stop - 1 as (realization, receiver, transmitter), over noise, in 1/W."""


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
    def draw(self, rng: np.random.Generator, count: int) -> Floats: ...

    def gains(self, start: int, stop: int) -> Floats:
        if not 0 <= start <= stop:
            raise IndexError(f"no realizations {start} to {stop}")
        size = max(1, _GAINS_PER_BLOCK // self.users**2)
        gains = np.empty((stop - start, self.users, self.users))
        for block in range(start // size, -(-stop // size)):
            stream = np.random.PCG64(np.random.SeedSequence(self.seed, spawn_key=(block,)))
            drawn, first = self.draw(np.random.Generator(stream), size), block * size
            low, high = max(start, first), min(stop, first + size)
            gains[low - start : high - start] = drawn[low - first : high - first]
        return gains


# Both come from uniform numbers, because numpy may change its other samplers between versions.
def exponential(rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    return -np.log(1.0 - rng.random(shape))


def normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    return np.sqrt(2.0 * exponential(rng, shape)) * np.cos(2.0 * np.pi * rng.random(shape))
