"""Certified global optima. numba is imported at the first solve."""

from .api import (
    baseline,
    hierarchy,
    htee,
    max_gee,
    max_min_rate,
    max_proportional_fairness,
    max_throughput,
    max_wsee,
    min_power,
    utility_profile,
    weighted_sum,
)
from .solution import Solution

__all__ = [
    "Solution",
    "baseline",
    "hierarchy",
    "htee",
    "max_gee",
    "max_min_rate",
    "max_proportional_fairness",
    "max_throughput",
    "max_wsee",
    "min_power",
    "utility_profile",
    "weighted_sum",
]
