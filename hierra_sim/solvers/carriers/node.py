"""A part of the search, and the allocations that its master programme mixes."""

from dataclasses import dataclass

import numpy as np

from ...checks import Floats

# Beyond this, neighbouring carriers share one mixture, so that the programme does not grow with N.
MOST_GROUPS = 64


@dataclass(frozen=True)
class Node:
    # No allocation in it reaches a higher level.
    upper: float
    # The range of each power, by carrier and user.
    low: Floats
    high: Floats
    # For WSEE: the range of each user's y = √rate / power drawn.
    y_low: Floats
    y_high: Floats
    # Allocations to begin with, and the users' rates at which tangents have been laid.
    allocations: Floats
    tangents: Floats

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes + 128 for array in vars(self).values() if isinstance(array, np.ndarray))


class Columns:
    """Whole allocations. A column of the programme is one of them on one group of carriers."""

    def __init__(self, power: Floats, rate: Floats) -> None:
        self.power, self.rate = power, rate
        carriers = power.shape[1]
        self.groups = min(carriers, MOST_GROUPS)
        self.group_of = np.arange(carriers) * self.groups // carriers
        self._firsts = np.searchsorted(self.group_of, np.arange(self.groups))
        # By allocation and group: the users' rates, and then their powers.
        self.sums = self._sums(power, rate)

    def add(self, power: Floats, rate: Floats) -> None:
        self.power, self.rate = np.concatenate([self.power, power]), np.concatenate([self.rate, rate])
        self.sums = np.concatenate([self.sums, self._sums(power, rate)])

    def keep_best(self, merit: Floats, count: int) -> None:
        """In each group, the `count` columns of highest merit, best first."""
        order = np.argsort(-merit, axis=0, kind="stable")[:count]
        self.sums = self.sums[order, np.arange(self.groups)]
        chosen = order[:, self.group_of], np.arange(len(self.group_of))
        self.power, self.rate = self.power[chosen], self.rate[chosen]

    def _sums(self, power: Floats, rate: Floats) -> Floats:
        return np.add.reduceat(np.concatenate([rate, power], axis=-1), self._firsts, axis=1)
