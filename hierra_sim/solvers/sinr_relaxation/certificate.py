"""The bound on F that two positive semidefinite matrices prove. It takes nothing else from their solver."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from ...checks import Complexes, Floats
from ..kernels.proximal import TERMS
from .hats import HatModel

# A user's phase is this multiple of log(p / v).
FREQUENCY = 0.42
# cosh z - 1 as a series in u = 1 - cos(FREQUENCY z). No term is negative, so its start is convex, and lower.
SERIES = np.append(0.0, np.cumprod([(k * k + FREQUENCY**-2) / ((k + 1) * (2 * k + 1)) for k in range(TERMS)]))
_ROUNDING = 1e-10


@dataclass(frozen=True)
class Certificate:
    # Over (1, φ).
    real: Floats
    # The hats that have a phase; a matrix over them; and for each pair of them, where to lay a tangent in u.
    phased: np.ndarray
    hermitian: Complexes
    versine: Floats


def turns(model: HatModel, phased: np.ndarray) -> Complexes:
    """Return the factor that takes the difference of two hats' phases to FREQUENCY z."""
    user = model.hats.user[phased]
    return np.exp(1j * FREQUENCY * model.skew)[np.ix_(user, user)]


def proven_bound(model: HatModel, certificate: Certificate) -> float:
    """Add both quadratic forms to F, which leaves each user to choose its v alone."""
    hats, phased = model.hats, certificate.phased
    real = _definite(certificate.real)
    total, size = real - model.form, abs(real).max()
    if len(phased):
        hermitian, block = _definite(certificate.hermitian), np.ix_(phased + 1, phased + 1)
        u, twisted = np.maximum(certificate.versine, 0.0), model.twisted[np.ix_(phased, phased)]
        slope = polyval(u, polyder(SERIES))
        at_right_angle = polyval(u, SERIES) + slope * (1 - u)
        turned = hermitian * turns(model, phased) + twisted * slope
        at_worst = abs(turned) - twisted * (at_right_angle - 1e-14 * slope)
        total[block] += np.where(hats.user[phased, None] == hats.user[phased], hermitian.real, at_worst)
        size += abs(hermitian).max()
    # What is left of a pair is charged to both hats, as if each other user took its worst.
    left = np.where(hats.user[:, None] == hats.user, 0.0, total[1:, 1:])
    total[0, 1:] += 0.5 * np.maximum(np.maximum.reduceat(left, hats.first, axis=1), 0).sum(axis=1)
    constant, linear, square = hats.own_form(total)
    lower, upper = hats.ends[:, :-1], hats.ends[:, 1:]
    slope = (model.at_upper - model.at_lower) / (upper - lower)
    top = np.where(square < 0, np.clip((linear + slope) / (-2 * square), lower, upper), lower)
    margin = _ROUNDING * hats.own_form(abs(total))
    values = [
        model.at_lower
        + slope * (t - lower)
        + (constant + margin[0])
        + t * (linear + margin[1] + t * (square + margin[2]))
        for t in (lower, top, upper)
    ]
    best = np.maximum.reduceat(np.max(values, axis=(0, 2)), hats.first)
    margins = abs(best).sum() + abs(total[0, 0]) + 1e-4 * size * len(best) ** 2
    return float(total[0, 0] + best.sum() + _ROUNDING * margins)


def _definite(matrix: np.ndarray) -> np.ndarray:
    """Return a nearby matrix that is certainly positive definite."""
    matrix = (matrix + matrix.conj().T) / 2
    diagonal, shift = np.diag_indices_from(matrix), 2e-7 * np.linalg.norm(matrix) + 1e-30
    if not np.isfinite(shift):
        raise np.linalg.LinAlgError("the matrix is not finite")
    while True:
        matrix[diagonal] += shift
        try:
            np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            shift *= 2
        else:
            # This exceeds the error of the factorisation.
            matrix[diagonal] += 0.01 * shift
            return matrix
