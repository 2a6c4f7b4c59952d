"""Bound gains·y - yᵀ penalties y over vectors y that mark at most one state of each user.

The doubly non-negative relaxation is solved by ADMM, in single precision. The bound rests on none of that:
it needs only a positive definite matrix, which is checked in double precision.
"""

import numpy as np

from ...checks import Floats
from ..lapack import eigh_single

# Bytes for each entry of the matrix, at the peak.
ENTRY_BYTES = 80
_OVER_RELAXATION = 1.6


class Semidefinite:
    def __init__(self, user: np.ndarray, gains: Floats, penalties: Floats, rho: float) -> None:
        self._user, self._gains, self._penalties, self._rho = user, gains, penalties, rho
        size = len(gains) + 1
        # The moments of (1, y), and their multiplier over rho.
        self.moments = np.zeros((size, size), np.float32)
        self.multiplier = np.zeros((size, size), np.float32)
        self._pull = np.zeros((size, size), np.float32)
        self._pull[1:, 1:] = np.where(user[:, None] == user, 1e30, np.minimum(penalties / rho, 1e30))

    @property
    def solution(self) -> Floats:
        """The relaxation's y."""
        return self.moments[0, 1:].astype(float)

    def iterate(self) -> None:
        target = self.moments + self.multiplier
        taken = (np.diagonal(target)[1:] + 2 * target[0, 1:] + self._gains / self._rho) / 3
        target -= self._pull
        np.maximum(target, 0, out=target)
        target[0, 0] = 1
        target[0, 1:] = target[1:, 0] = target.reshape(-1)[len(target) + 1 :: len(target) + 1] = np.maximum(
            taken, 0
        )
        target = _OVER_RELAXATION * target + (1 - _OVER_RELAXATION) * self.moments - self.multiplier
        values, vectors = eigh_single(target)
        factor = vectors[values > 0] * np.sqrt(values[values > 0])[:, None]
        self.moments = factor.T @ factor
        self.multiplier = self.moments - target

    def bounds(self) -> Floats:
        """User by user, a bound given that it takes no state, and then given each of its states."""
        matrix, inverse = _definite(self._rho * self.multiplier.astype(float))
        user, size = self._user, len(matrix)
        firsts = np.flatnonzero(np.diff(user, prepend=-1))
        # With (1, y)ᵀ matrix (1, y) added, each user takes its best state, with its best partners.
        pairs = np.where(user[:, None] == user, 0.0, matrix[1:, 1:] - self._penalties)
        partners = np.maximum(np.maximum.reduceat(pairs, firsts, axis=1), 0).sum(axis=1)
        terms = self._gains + np.diagonal(matrix)[1:] + 2 * matrix[0, 1:] + partners
        best = np.maximum(np.maximum.reduceat(terms, firsts), 0)
        rounding = 2.0**-50 * size * (len(firsts) + 1) ** 2 * (np.diagonal(matrix).max() + best.max())
        total = matrix[0, 0] + best.sum() + rounding
        bounds = []
        for own, top in zip(np.split(np.arange(1, size), firsts[1:]), best, strict=True):
            # What was added is at least its minimum over the other users' entries: a Schur complement.
            fixed = np.append(0, own)
            form = np.linalg.inv(inverse[np.ix_(fixed, fixed)])
            added = form[0, 0] + np.append(0.0, 2 * form[0, 1:] + np.diagonal(form)[1:])
            added = np.fmax(added - 1e-5 * abs(form).max(), 0.0)
            bounds.append(total - top + np.append(0.0, terms[own - 1]) - added)
        return np.concatenate(bounds)


def _definite(matrix: Floats) -> tuple[Floats, Floats]:
    """Return a nearby matrix that is certainly positive definite, and its inverse, good to six digits."""
    matrix = (matrix + matrix.T) / 2
    diagonal, shift = np.diag_indices_from(matrix), 1e-7 * np.linalg.norm(matrix) + 1e-30
    while True:
        try:
            np.linalg.cholesky(matrix)
            break
        except np.linalg.LinAlgError:
            matrix[diagonal] += shift
            shift *= 2
    matrix[diagonal] += shift
    return matrix, np.linalg.inv(matrix).astype(float, copy=False)
