"""Moved."""

from .api import baseline
from .problems import solve_baseline

__all__ = ["baseline", "solve_baseline"]
