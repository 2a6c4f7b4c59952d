"""What the numbers say about a reading: direct links are mostly the strong ones."""

from math import isqrt

import numpy as np

# From this dominance on, a diagonal is taken for direct links.
DOMINANT = 0.6


def dominance(matrices: np.ndarray) -> float:
    """The share of receivers that hear their own transmitter best, over the share that chance gives."""
    users = matrices.shape[-1]
    best = (abs(matrices) if np.iscomplexobj(matrices) else matrices).argmax(axis=2)
    return float(np.mean(best == np.arange(users)) * users - 1) / max(1, users - 1)


def holds_matrices(column: np.ndarray, length: int) -> bool:
    """Whether the first values of a column, folded into matrices of some size, have a strong diagonal."""
    sizes = [k for k in range(2, isqrt(len(column)) + 1) if length % k**2 == 0]
    folded = (column[: len(column) // k**2 * k**2].reshape(-1, k, k) for k in sizes)
    return any(dominance(matrices) >= DOMINANT for matrices in folded)
