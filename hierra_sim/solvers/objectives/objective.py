"""What the solvers, the strategies and the report need to know of an objective."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ...checks import Floats
from ...network import Network


@dataclass(frozen=True)
class Objective:
    unit: str
    # Its value at an allocation, in plain numpy.
    value: Callable[[Network, Floats], Floats]
    # The fields of a `Goal` that make it the level.
    seeking: dict[str, float]
    # Those that keep a share of it, from its best value and that share.
    keeping: Callable[[Any, Any], dict[str, Any]]
    # If so, the level is minus the objective.
    minimised: bool = False
