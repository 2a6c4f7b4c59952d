"""Means, 95 % confidence intervals and percentiles of samples that arrive in blocks, in fixed memory."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri, stdtrit

from ..checks import Floats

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

    def merge(self, other: "Moments", where: np.ndarray) -> None:
        """Include the other's samples at the budgets that `where` marks. These are the first axis."""
        self._include(*(only(where, values) for values in (other.count, other._mean, other._squares)))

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
    """Return that of Student's interval for a mean, which is NaN for fewer than two samples."""
    return stdtrit(np.maximum(count - 1, 1), _QUANTILE) * np.sqrt(divide(variance, count))


class Ratio:
    """The ratio r of the means of x and y over the same samples, and its interval by the delta method."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._moments = [Moments(shape) for _ in range(3)]

    def add(self, x: Floats, y: Floats, used: np.ndarray) -> None:
        for moments, values in zip(self._moments, (x, np.broadcast_to(y, x.shape), x - y), strict=True):
            moments.add(values, used)

    def merge(self, other: "Ratio", where: np.ndarray) -> None:
        for mine, theirs in zip(self._moments, other._moments, strict=True):
            mine.merge(theirs, where)

    def result(self) -> tuple[Floats, Floats]:
        """The variance of x - r y is (1 - r) var x + r (r - 1) var y + r var(x - y)."""
        x, y, difference = self._moments
        ratio = divide(x.mean, y.mean)
        variance = (1 - ratio) * (x.variance - ratio * y.variance) + ratio * difference.variance
        return ratio, divide(half_width(np.maximum(variance, 0.0), x.count), y.mean)


def wilson_interval(share: Floats, count: np.ndarray) -> tuple[Floats, Floats]:
    """Unlike the normal interval, it stays in [0, 1] and has a width at a share of 0."""
    pull = divide(ndtri(_QUANTILE) ** 2, count)
    centre = (share + pull / 2) / (1 + pull)
    width = np.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    return np.clip(centre - width, 0.0, share), np.clip(centre + width, share, 1.0)


def only(where: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the values with 0 in the rows that `where` does not mark."""
    return np.where(where, values.T, 0).T


def divide(numerator: np.ndarray | float, denominator: np.ndarray) -> Floats:
    """NaN where the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


# A histogram's bins are 0.46 % wide.
PER_DECADE = 500
# Each bin's upper end, as a share of the largest value. The first bin holds all up to 1e-8.
EDGES = 10.0 ** (np.arange(-8 * PER_DECADE, 1) / PER_DECADE)


def percentiles(counts: Floats, sums: Floats, percent: ArrayLike) -> Floats:
    """Do as numpy.percentile does, with every sample moved to the mean of its bin."""
    if not counts.any():
        return np.full(np.shape(percent), np.nan)
    rank = np.divide(percent, 100) * (counts.sum() - 1)
    bins = np.searchsorted(counts.cumsum(), [np.floor(rank), np.ceil(rank)], side="right")
    low, high = sums[bins] / counts[bins]
    return low + (high - low) * (rank % 1)


PERCENT = np.arange(201) / 2
_DIMS = ("P", "strategy")


class RateHistograms:
    """The users' rates, as a histogram for each P and strategy.

    Its bins end at the largest rate so far at that P.

    Before them is one for the users that are off, so that their rate stays exactly 0.
    """

    def __init__(self, shape: tuple[int, ...], columns: np.ndarray) -> None:
        """Only the budgets at `columns` get histograms. The others' percentiles are NaN."""
        self.shape, self.columns = shape, columns
        self.counts, self.sums = np.zeros((2, len(columns), shape[1], 1 + len(EDGES)))
        self.top = np.full(len(columns), _step(0.0))

    def add(self, rate: Floats, used: np.ndarray, served: np.ndarray) -> None:
        """`rate` is over (realization, P, strategy, user). A selection may have one user and no such axis."""
        rate, used = rate.reshape(*used.shape, -1)[:, self.columns], used[:, self.columns]
        rate = np.where(served[:, self.columns, :, None], rate, 0.0)
        counted = used[..., None] & np.isfinite(rate)
        rate = np.where(counted, rate, 0.0)
        self._raise_top(_step(rate.max(axis=0).max(axis=(1, 2), initial=0.0)))
        bins = np.maximum(_step(rate) + (len(EDGES) - self.top[:, None, None]), 1) * (rate > 0)
        bins += np.arange(0, self.counts.size, self.counts.shape[-1]).reshape(*used.shape[1:], 1)
        np.add.at(self.counts.reshape(-1), bins.ravel(), counted.ravel().astype(float))
        np.add.at(self.sums.reshape(-1), bins.ravel(), rate.ravel())

    def merge(self, other: "RateHistograms", where: np.ndarray) -> None:
        where = where[self.columns]
        self._raise_top(np.where(where, other.top, self.top))
        other._raise_top(self.top)
        self.counts += only(where, other.counts)
        self.sums += only(where, other.sums)

    def _raise_top(self, top: np.ndarray) -> None:
        """The bins that drop out at the lower end join the first."""
        for index in np.flatnonzero(top > self.top):
            shift = min(top[index] - self.top[index], len(EDGES) - 1)
            for bins in (self.counts[index, :, 1:], self.sums[index, :, 1:]):
                bins[:, shift] = bins[:, : shift + 1].sum(axis=1)
                bins[:] = np.pad(bins[:, shift:], ((0, 0), (0, shift)))
            self.top[index] = top[index]

    def result(self) -> dict[str, tuple]:
        values = np.full((*self.shape, len(PERCENT)), np.nan)
        for row, strategy in np.ndindex(self.counts.shape[:2]):
            bins = self.counts[row, strategy], self.sums[row, strategy]
            values[self.columns[row], strategy] = percentiles(*bins, PERCENT)
        units, named = {"units": "bit/s"}, {"rate_p5": 5, "rate_median": 50}
        variables = {
            name: (_DIMS, values[..., PERCENT.searchsorted(at)], units) for name, at in named.items()
        }
        return variables | {"rate_percentile": ((*_DIMS, "percentile"), values, units)}


def _step(rate: Floats | float) -> np.ndarray:
    """Return the number of its bin on an endless scale."""
    return np.ceil(PER_DECADE * np.log10(np.maximum(rate, 1e-300))).astype(np.int64)
