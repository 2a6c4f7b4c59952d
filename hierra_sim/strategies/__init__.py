"""A name such as "htee95" stands for a function of a Network. Reading names imports no numba."""

from ..solvers.options import SolverOptions
from .names import parse_strategies, strategy_from_label
from .solving import Outcome, solve_strategies, warm_up
from .strategy import Strategy

__all__ = [
    "Outcome",
    "SolverOptions",
    "Strategy",
    "parse_strategies",
    "solve_strategies",
    "strategy_from_label",
    "warm_up",
]
