"""One network with several carriers and one goal, and the nodes into which its search divides it."""

from dataclasses import dataclass

import numpy as np

from ...checks import Floats
from ...network import Network
from ..constraints import Constraints, Rates
from ..goals import Goal
from ..instance import Clock, Instance
from ..kernels.goal import ROUNDING, SLACK
from ..options import SolverOptions

# Beyond this, neighbouring carriers share one mixture, so that the programme does not grow with N.
MOST_GROUPS = 64


class CarrierInstance(Instance):
    """An instance that judges allocations itself, in numpy.

    With `is_member`, by carrier and user, each user has one carrier alone.
    """

    def __init__(
        self, net: Network, goal: Goal, options: SolverOptions, clock: Clock, is_member: np.ndarray | None
    ) -> None:
        self.rates, self.constraints = Rates(net), Constraints(net, goal)
        self.carriers, self.users = self.rates.direct.shape
        self.most = self.constraints.most
        self.is_member = is_member
        self.high = (
            np.broadcast_to(self.most, self.rates.direct.shape)
            if is_member is None
            else self.most * is_member
        )
        self.highest_rate = self.rates.alone(self.most).sum(axis=0) * (1 + 10 * ROUNDING)
        # The level has no margin, which would make a profile ask for an efficiency below 0.
        super().__init__(net, goal, options, clock, self.constraints.merit(0 * self.most, self.most)[1])

    @property
    def least_rate(self) -> Floats:
        """What each user needs to reach the level."""
        return np.maximum(self.constraints.min_rate, self.level * self.goal.rate_steps * (1 - ROUNDING))

    def merit(self, power: Floats) -> tuple[float, float]:
        return self.constraints.merit(self.rates(power).sum(axis=0), power.sum(axis=0))

    def try_power(self, power: Floats) -> bool:
        """Fit it into the budgets, and keep it if it is the best. Returns whether it is feasible."""
        power, constraints, goal = np.clip(power, 0.0, self.high), self.constraints, self.goal
        use, limits = constraints.weights @ power.sum(axis=0), constraints.limits * (1 - ROUNDING)
        if (over := use > limits * (1 + ROUNDING / 2)).any():
            factors = (limits[over] / use[over])[:, None]
            power = power * np.where(constraints.weights[over] > 0, factors, 1.0).min(axis=0)
        if goal.budget_step == 0 and power.sum() > goal.budget * (1 + ROUNDING):
            power = power * (goal.budget * (1 - ROUNDING) / power.sum())
        rate = self.rates(power).sum(axis=0)
        missed, value = constraints.merit(rate, power.sum(axis=0))
        if missed >= -SLACK:
            self.offer(power, rate, value)
        return missed >= -SLACK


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

    def __init__(self, instance: CarrierInstance, power: Floats) -> None:
        self._instance, self.power, self.rate = instance, power, instance.rates(power)
        carriers = power.shape[1]
        self.groups = min(carriers, MOST_GROUPS)
        self.group_of = np.arange(carriers) * self.groups // carriers
        self._firsts = np.searchsorted(self.group_of, np.arange(self.groups))
        # By allocation and group: the users' rates, and then their powers.
        self.sums = self._sums(power, self.rate)

    @property
    def is_barred(self) -> np.ndarray:
        """By allocation and group: whether a user who has no other carrier misses its minimum rate."""
        is_member, least = self._instance.is_member, self._instance.least_rate * (1 - 1e-9)
        if is_member is None:
            return np.zeros(self.sums.shape[:2], bool)
        return np.logical_or.reduceat(((self.rate < least) & is_member).any(axis=-1), self._firsts, axis=1)

    def add(self, power: Floats) -> None:
        rate = self._instance.rates(power)
        self.power, self.rate = np.concatenate([self.power, power]), np.concatenate([self.rate, rate])
        self.sums = np.concatenate([self.sums, self._sums(power, rate)])

    def keep_best(self, merit: Floats, count: int) -> None:
        """Keep the `count` columns of highest merit in each group, best first."""
        order = np.argsort(-merit, axis=0, kind="stable")[:count]
        self.sums = self.sums[order, np.arange(self.groups)]
        chosen = order[:, self.group_of], np.arange(len(self.group_of))
        self.power, self.rate = self.power[chosen], self.rate[chosen]

    def _sums(self, power: Floats, rate: Floats) -> Floats:
        return np.add.reduceat(np.concatenate([rate, power], axis=-1), self._firsts, axis=1)
