"""A name such as "htee95" stands for a function of a Network. Reading names imports no numba."""

from ..solvers.options import SolverOptions
from .fingerprint import AlgorithmMismatch
from .marks import batched, reads
from .names import parse_strategies, strategy_from_label
from .outcome import Outcome
from .solving import solve_strategies, warm_up
from .strategy import Strategy

__all__ = [
    "AlgorithmMismatch",
    "Outcome",
    "SolverOptions",
    "Strategy",
    "batched",
    "parse_strategies",
    "reads",
    "solve_strategies",
    "strategy_from_label",
    "warm_up",
]
