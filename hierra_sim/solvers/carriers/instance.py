"""One network with several carriers and one goal: the best allocation so far, and the work done."""

import math

import numpy as np

from ...checks import Floats
from ...network import Network
from ..caps import Clock
from ..constraints import Constraints, Rates
from ..goals import Goal
from ..kernels.goal import FINEST, ROUNDING, SLACK, TINY
from ..options import SolverOptions


class Instance:
    """Values are levels, so more is always better."""

    def __init__(self, net: Network, goal: Goal, options: SolverOptions, clock: Clock) -> None:
        self.net, self.goal, self.options, self.clock = net, goal, options, clock
        self.rates, self.constraints = Rates(net), Constraints(net, goal)
        self.carriers, self.users = self.rates.direct.shape
        self.most = self.constraints.most
        self.highest_rate = self.rates.alone(self.most).sum(axis=0) * (1 + 10 * ROUNDING)
        self.nodes, self.max_nodes = 0, options.max_nodes or 2**62
        self.power: Floats | None = None
        self.value = -math.inf
        # Nothing below the level is sought. Until there is an allocation, every one reaches it. It has no
        # margin, which would make a profile ask for an efficiency below 0; the model's rows have their own.
        self.level = self.constraints.merit(0 * self.most, self.most)[1]

    def tolerance(self, value: float) -> float:
        """A little less than was asked for, so that the gap still passes after rounding."""
        return 0.999 * max(self.options.atol, max(self.options.rtol, FINEST) * abs(value))

    def may_be_beaten(self, upper: float) -> bool:
        """By an allocation below this bound. While there is none, any will do."""
        return upper > self.level or (self.power is None and upper > -math.inf)

    def merit(self, power: Floats) -> tuple[float, float]:
        return self.constraints.merit(self.rates(power).sum(axis=0), power.sum(axis=0))

    def offer(self, power: Floats) -> bool:
        """Fit it into the budgets, and keep it if it is the best. Returns whether it is feasible."""
        power, constraints, goal = np.clip(power, 0.0, self.most), self.constraints, self.goal
        spent = power.sum(axis=0)
        use, limits = constraints.weights @ spent, constraints.limits * (1 - ROUNDING)
        if (over := use > limits * (1 + ROUNDING / 2)).any():
            factors = (limits[over] / use[over])[:, None]
            power = power * np.where(constraints.weights[over] > 0, factors, 1.0).min(axis=0)
        if goal.budget_step == 0 and power.sum() > goal.budget * (1 + ROUNDING):
            power = power * (goal.budget * (1 - ROUNDING) / power.sum())
        missed, value = self.merit(power)
        if missed >= -SLACK and value > self.value:
            self.power, self.value = power, value
            self.level = max(self.level, value + max(self.tolerance(value), TINY))
        return missed >= -SLACK
