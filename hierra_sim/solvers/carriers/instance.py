"""One network with several carriers and one goal, and the nodes into which its search divides it."""

from dataclasses import dataclass, replace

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
# The share of a least rate that a column may miss.
_MISSED = 1e-9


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
        # By carrier and user: the most that it may send there, and the rate that this gives it alone.
        self.most_on = np.broadcast_to(
            self.most * (1.0 if is_member is None else is_member), self.rates.direct.shape
        )
        self.alone = self.rates.alone(self.most_on) * (1 + ROUNDING)
        self.highest_rate = self.rates.alone(self.most).sum(axis=0) * (1 + 10 * ROUNDING)
        # The level has no margin, which would make a profile ask for an efficiency below 0.
        super().__init__(net, goal, options, clock, self.constraints.merit(0 * self.most, self.most)[1])

    def narrowed(self, node: "Node") -> "Node":
        """Return the node without the rates that leave a user too little, or give it more than is of use."""
        goal, low, high, least = self.goal, node.low, node.high, self.constraints.min_rate
        if least.any() or goal.rate_steps.any():
            needed = np.maximum(least, self.level * goal.rate_steps * (1 - ROUNDING))
            elsewhere = high.sum(axis=0) - high
            low = np.maximum(low, needed - elsewhere - ROUNDING * high.sum(axis=0) * (elsewhere > 0))
            if not self.constraints.has_sum_of_rates:
                enough = np.fmax(least, node.upper * goal.rate_steps) * (1 + 10 * ROUNDING)
                high = np.minimum(high, np.maximum(enough - (low.sum(axis=0) - low), low))
        return replace(node, low=low, high=high)

    def moved_into(self, node: "Node", power: Floats) -> Floats:
        """Return the allocations with their rates clipped to the node's, or else at its least ones."""
        rate = self.rates(power)
        is_out = ((rate < node.low * (1 - _MISSED)) | (rate > node.high * (1 + 1e-3))).any(axis=-1)
        power, (index, carrier) = power.copy(), np.nonzero(is_out)
        for wanted in (np.clip(rate, node.low, node.high), np.broadcast_to(node.low, rate.shape)):
            if len(index):
                found = self.rates.power_for(wanted[index, carrier], carrier)
                fits = ((found >= 0) & (found <= self.most_on[carrier] * (1 + ROUNDING))).all(axis=-1)
                power[index[fits], carrier[fits]] = found[fits]
                index, carrier = index[~fits], carrier[~fits]
        return power

    def merit(self, power: Floats) -> tuple[float, float]:
        return self.constraints.merit(self.rates(power).sum(axis=0), power.sum(axis=0))

    def try_power(self, power: Floats) -> bool:
        """Fit it into the budgets, and keep it if it is the best. Returns whether it is feasible."""
        power, constraints, goal = np.clip(power, 0.0, self.most_on), self.constraints, self.goal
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
    # The range of each rate, by carrier and user.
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

    def __init__(self, rates: Rates, node: Node, power: Floats) -> None:
        self._rates, self._node = rates, node
        self.power, self.rate = power, np.minimum(rates(power), node.high)
        carriers = power.shape[1]
        self.groups = min(carriers, MOST_GROUPS)
        self.group_of = np.arange(carriers) * self.groups // carriers
        self._firsts = np.searchsorted(self.group_of, np.arange(self.groups))
        # By allocation and group: the users' rates, and then their powers.
        self.sums = self._sums(power, self.rate)

    @property
    def is_barred(self) -> np.ndarray:
        """By allocation and group: whether a rate is below the node's."""
        is_low = (self.rate < self._node.low * (1 - _MISSED)).any(axis=-1)
        return np.logical_or.reduceat(is_low, self._firsts, axis=1)

    def add(self, power: Floats) -> None:
        rate = np.minimum(self._rates(power), self._node.high)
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
