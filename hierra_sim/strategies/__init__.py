"""A name such as "htee95" stands for a function of a Network. Reading names imports no numba."""

from ..solvers.options import SolverOptions
from .names import definition_of_strategies, parse_strategies, strategy_from_label
from .outcome import Outcome
from .strategy import Instances, Strategy

__all__ = [
    "Instances",
    "Outcome",
    "SolverOptions",
    "Strategy",
    "definition_of_strategies",
    "parse_strategies",
    "strategy_from_label",
]
