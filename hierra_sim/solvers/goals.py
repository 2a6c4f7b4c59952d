"""The objectives, and every problem as one goal: the highest level t that an allocation reaches.

rows.py gives a goal's form.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..checks import Floats
from ..network import Network, gee_of, geometric_mean_of, throughput_of, user_power, wsee_of
from . import rows


@dataclass(frozen=True)
class Objective:
    """What the solvers, the strategies and the report need to know of an objective."""

    unit: str
    # Its value, from each user's rate and from what it sends in all.
    of: Callable[[Any, Floats, Floats], Floats]
    # The fields of a `Goal` that make it the level.
    seeking: dict[str, float]
    # Those that keep a share of it, from its best value and that share.
    keeping: Callable[[Any, Any], dict[str, Any]]
    # If so, the level is minus the objective.
    minimised: bool = False

    def value(self, net: Network, power: Floats) -> Floats:
        return self.of(net, net.rate(power), user_power(net, power))


def _at_least(field: str) -> Callable[[Any, Any], dict[str, Any]]:
    return lambda best, share: {field: share * best}


def _within_budget(best: Any, share: Any) -> dict[str, Any]:
    if isinstance(share, float):
        return {"budget": best / share if share else math.inf}
    with np.errstate(all="ignore"):
        return {"budget": np.where(share > 0, np.divide(best, share), math.inf)}


def _least_rate(net: Network, rate: Floats, spent: Floats) -> Floats:
    return rate.min(axis=-1)


def _total_power(net: Network, rate: Floats, spent: Floats) -> Floats:
    return spent.sum(axis=-1)


OBJECTIVES = {
    "throughput": Objective("bit/s", throughput_of, {"throughput_step": 1.0}, _at_least("throughput")),
    "gee": Objective("bit/J", gee_of, {"gee_step": 1.0}, _at_least("gee")),
    "fairness": Objective("bit/s", _least_rate, {"rate_steps": 1.0}, _at_least("common_rate")),
    "power": Objective("W", _total_power, {"budget": 0.0, "budget_step": 1.0}, _within_budget, True),
    "proportional": Objective(
        "bit/s", geometric_mean_of, {"proportional_step": 1.0}, _at_least("proportional")
    ),
    "wsee": Objective("bit/J", wsee_of, {"wsee_step": 1.0}, _at_least("wsee")),
}


class Goal(NamedTuple):
    """Each field is a float, or an array that broadcasts against the batch; `rate_steps` against (..., K)."""

    throughput: Any = 0.0
    throughput_step: Any = 0.0
    price: Any = 0.0
    gee: Any = 0.0
    gee_step: Any = 0.0
    budget: Any = math.inf
    budget_step: Any = 0.0
    common_rate: Any = 0.0
    proportional: Any = 0.0
    proportional_step: Any = 0.0
    wsee: Any = 0.0
    wsee_step: Any = 0.0
    rate_steps: Any = 0.0

    @classmethod
    def from_row(cls, row: Floats) -> "Goal":
        return cls._make([*row[: rows.GOAL_HEAD].tolist(), row[rows.GOAL_HEAD :]])

    def seeking(self, objective: str) -> "Goal":
        """Return the goal with this objective as the level. That of "power" is minus the total."""
        return self._replace(**OBJECTIVES[objective].seeking)

    def keeping(self, objective: str, best: Any, factor: Any) -> "Goal":
        """Return the goal with a share of this objective's best value as a constraint."""
        return self._replace(**OBJECTIVES[objective].keeping(best, factor))

    @property
    def is_extended(self) -> bool:
        """Whether it has an objective that only the extended search knows."""
        sides = self.proportional + self.proportional_step + self.wsee + self.wsee_step
        return type(sides) is not float or sides != 0

    def without_side_constraints(self) -> "Goal | None":
        """Return a looser goal for one instance, which needs no linear programme. None if only rates move."""
        if self.throughput_step > 0:
            return Goal(self.throughput, self.throughput_step, self.price)
        if self.gee_step > 0:
            return Goal(gee=self.gee, gee_step=self.gee_step)
        if self.wsee_step > 0:
            return Goal(wsee=self.wsee, wsee_step=self.wsee_step)
        if self.proportional_step > 0:
            return Goal(proportional=self.proportional, proportional_step=self.proportional_step)
        if self.budget_step > 0 and self.throughput > 0:
            return Goal(self.throughput, budget=self.budget, budget_step=self.budget_step)
        return None

    def table(self, users: int) -> Floats:
        """Return its rows, in the shape that the fields broadcast to."""
        *head, steps = self
        if set(map(type, head)) == {float} and (type(steps) is float or steps.shape == (users,)):
            return np.array(head + ([steps] * users if type(steps) is float else steps.tolist()))
        shape = np.broadcast_shapes(*map(np.shape, head), np.shape(steps)[:-1])
        table = np.empty((*shape, rows.GOAL_HEAD + users))
        for column, field in enumerate(head):
            table[..., column] = field
        table[..., rows.GOAL_HEAD :] = steps
        return table


SEEKING = {objective: Goal().seeking(objective) for objective in OBJECTIVES}
