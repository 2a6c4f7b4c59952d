"""The distribution of the users' rates, over all users and realizations."""

import numpy as np

from ...checks import Floats
from .histograms import EDGES, PER_DECADE, percentiles

PERCENT = np.arange(201) / 2
_DIMS = ("P", "strategy")


class Rates:
    """A histogram for each P and strategy. Its bins end at the largest rate so far at that P.

    Before them is one for the users that are off, so that their rate stays exactly 0.
    """

    def __init__(self, shape: tuple[int, ...], columns: np.ndarray) -> None:
        """Only the budgets at `columns` get histograms. The others' percentiles are NaN."""
        self.shape, self.columns = shape, columns
        self.counts, self.sums = np.zeros((2, len(columns), shape[1], 1 + len(EDGES)))
        self.top = np.full(len(columns), _step(0.0))

    def add(self, rate: Floats, used: np.ndarray) -> None:
        """`rate` is over (realization, P, strategy, user). A selection may have one user and no such axis."""
        rate, used = rate.reshape(*used.shape, -1)[:, self.columns], used[:, self.columns]
        counted = used[..., None] & np.isfinite(rate)
        rate = np.where(counted, rate, 0.0)
        self._raise_top(_step(rate.max(axis=0).max(axis=(1, 2), initial=0.0)))
        bins = np.maximum(_step(rate) + (len(EDGES) - self.top[:, None, None]), 1) * (rate > 0)
        bins += np.arange(0, self.counts.size, self.counts.shape[-1]).reshape(*used.shape[1:], 1)
        np.add.at(self.counts.reshape(-1), bins.ravel(), counted.ravel().astype(float))
        np.add.at(self.sums.reshape(-1), bins.ravel(), rate.ravel())

    def merge(self, other: "Rates") -> None:
        self._raise_top(other.top)
        other._raise_top(self.top)
        self.counts += other.counts
        self.sums += other.sums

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
    """The number of its bin on an endless scale."""
    return np.ceil(PER_DECADE * np.log10(np.maximum(rate, 1e-300))).astype(np.int64)
