"""A name such as "htee95" stands for a function of a Network. Reading names imports no numba."""

from ..solvers.options import SolverOptions
from .names import parse_strategies, strategy_from_label
from .outcome import Outcome
from .strategy import Strategy, solve_strategies

__all__ = [
    "Outcome",
    "SolverOptions",
    "Strategy",
    "parse_strategies",
    "solve_strategies",
    "strategy_from_label",
]
