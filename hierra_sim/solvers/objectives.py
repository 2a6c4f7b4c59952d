"""What a stage of a hierarchy can optimise. An objective is one entry of `OBJECTIVES`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks import Floats
from ..network import Network, user_power


@dataclass(frozen=True)
class Objective:
    """What the solvers, the strategies and the report need to know of an objective."""

    unit: str
    # Its value at an allocation, in numpy.
    value: Callable[[Network, Floats], Floats]
    # The fields of a `Goal` that make it the level.
    seeking: dict[str, float]
    # Those that keep a share of it, from its best value and that share.
    keeping: Callable[[Any, Any], dict[str, Any]]
    # If so, the level is minus the objective.
    minimised: bool = False


def _at_least(field: str) -> Callable[[Any, Any], dict[str, Any]]:
    return lambda best, share: {field: share * best}


def _within_budget(best: Any, share: Any) -> dict[str, Any]:
    if isinstance(share, float):
        return {"budget": best / share if share else math.inf}
    with np.errstate(all="ignore"):
        return {"budget": np.where(share > 0, np.divide(best, share), math.inf)}


def _least_rate(net: Network, power: Floats) -> Floats:
    return net.rate(power).min(axis=-1)


def _total_power(net: Network, power: Floats) -> Floats:
    return user_power(net, power).sum(axis=-1)


OBJECTIVES = {
    "throughput": Objective("bit/s", Network.throughput, {"throughput_step": 1.0}, _at_least("throughput")),
    "gee": Objective("bit/J", Network.gee, {"gee_step": 1.0}, _at_least("gee")),
    "fairness": Objective("bit/s", _least_rate, {"rate_steps": 1.0}, _at_least("common_rate")),
    "power": Objective("W", _total_power, {"budget": 0.0, "budget_step": 1.0}, _within_budget, True),
    "proportional": Objective(
        "bit/s", Network.proportional_fairness, {"proportional_step": 1.0}, _at_least("proportional")
    ),
    "wsee": Objective("bit/J", Network.wsee, {"wsee_step": 1.0}, _at_least("wsee")),
}
