"""Percentiles in fixed memory, from bins that are 0.46 % wide."""

import numpy as np
from numpy.typing import ArrayLike

from ...checks import Floats

PER_DECADE = 500
# Each bin's upper end, as a share of the largest value. The first bin holds all up to 1e-8.
EDGES = 10.0 ** (np.arange(-8 * PER_DECADE, 1) / PER_DECADE)


def percentiles(counts: Floats, sums: Floats, percent: ArrayLike) -> Floats:
    """As numpy.percentile, with every sample moved to the mean of its bin."""
    if not counts.any():
        return np.full(np.shape(percent), np.nan)
    rank = np.divide(percent, 100) * (counts.sum() - 1)
    bins = np.searchsorted(counts.cumsum(), [np.floor(rank), np.ceil(rank)], side="right")
    low, high = sums[bins] / counts[bins]
    return low + (high - low) * (rank % 1)
