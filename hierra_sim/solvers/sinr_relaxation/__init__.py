"""A semidefinite bound in the users' SINRs, for networks too large to search. docs/bounds.md derives it."""

from .relaxation import SinrRelaxation
from .semidefinite import load_kernels

__all__ = ["SinrRelaxation", "load_kernels"]
