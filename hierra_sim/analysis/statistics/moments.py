"""Means and 95 % confidence intervals of samples that arrive in blocks."""

from statistics import NormalDist

import numpy as np

from ...checks import Floats

_QUANTILE = 0.975


class Moments:
    """Count, mean and sum of squared deviations along the first axis, merged by Chan's update."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.count = np.zeros(shape, dtype=np.int64)
        self._mean, self._squares = np.zeros(shape), np.zeros(shape)

    def add(self, values: Floats, used: np.ndarray) -> None:
        if used.all():
            count = np.full(self.count.shape, len(values))
            mean = values.sum(axis=0) / len(values)
            deviations = values - mean
        else:
            count = used.sum(axis=0)
            mean = np.where(used, values, 0.0).sum(axis=0) / np.maximum(count, 1)
            deviations = np.where(used, values - mean, 0.0)
        self._include(count, mean, np.einsum("i...,i...->...", deviations, deviations))

    def merge(self, other: "Moments") -> None:
        self._include(other.count, other._mean, other._squares)

    def _include(self, count: np.ndarray, mean: Floats, squares: Floats) -> None:
        share, shift = count / np.maximum(self.count + count, 1), mean - self._mean
        self._squares += squares + shift**2 * self.count * share
        self._mean += shift * share
        self.count += count

    @property
    def mean(self) -> Floats:
        return np.where(self.count > 0, self._mean, np.nan)

    @property
    def variance(self) -> Floats:
        return divide(self._squares, self.count - 1)

    @property
    def half_width(self) -> Floats:
        return half_width(self.variance, self.count)


def half_width(variance: Floats, count: np.ndarray) -> Floats:
    """Of Student's interval for a mean. NaN for fewer than two samples."""
    return _student_quantile(np.maximum(count - 1, 1)) * np.sqrt(divide(variance, count))


def _student_quantile(degrees: np.ndarray) -> Floats:
    """From 500 degrees on, Fisher's expansion in 1 / degrees is right to 1e-13, and saves importing scipy."""
    z = NormalDist().inv_cdf(_QUANTILE)
    terms = (
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (z**3 + z) / 4,
        z,
    )
    expansion = np.polyval(terms, 1 / degrees)
    if (degrees >= 500).all():
        return expansion
    from scipy.special import stdtrit

    return np.where(degrees >= 500, expansion, stdtrit(degrees, _QUANTILE))


def paired_ratio(x: Moments, difference: Moments, reference: int) -> tuple[Floats, Floats]:
    """The ratio r of each column's mean to that of y = x[:, reference], and its delta-method half width.

    `difference` holds x - y. The variance of x - r y is (1 - r) var x + r (r - 1) var y + r var(x - y).
    """
    mean_y, variance_y = x.mean[:, [reference]], x.variance[:, [reference]]
    ratio = divide(x.mean, mean_y)
    variance = (1 - ratio) * (x.variance - ratio * variance_y) + ratio * difference.variance
    return ratio, divide(half_width(np.maximum(variance, 0.0), x.count), mean_y)


def wilson_interval(share: Floats, count: np.ndarray) -> tuple[Floats, Floats]:
    """Unlike the normal interval, it stays in [0, 1] and has a width at a share of 0."""
    pull = divide(NormalDist().inv_cdf(_QUANTILE) ** 2, count)
    centre = (share + pull / 2) / (1 + pull)
    width = np.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    return np.clip(centre - width, 0.0, share), np.clip(centre + width, share, 1.0)


def divide(numerator: np.ndarray | float, denominator: np.ndarray) -> Floats:
    """NaN where the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.nan)
