"""The distribution of the users' rates, over all users and realizations."""

import numpy as np
import xarray as xr

from ...checks import Floats
from .histograms import EDGES, PER_DECADE, percentiles

_PERCENT = np.arange(201) / 2
_DIMS = ("P", "strategy")


class Rates:
    """A histogram for each P and strategy. Its bins end at the largest rate so far at that P.

    Before them is one for the users that are off, so that their rate stays exactly 0.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.counts, self.sums = np.zeros((2, *shape, 1 + len(EDGES)))
        self.top = np.full(shape[0], _step(0.0))

    def add(self, rate: Floats, used: np.ndarray) -> None:
        """`rate` is over (realization, P, strategy, user). A selection may have one user and no such axis."""
        rate = rate.reshape(*used.shape, -1)
        counted = used[..., None] & np.isfinite(rate)
        rate = np.where(counted, rate, 0.0)
        self._raise_top(_step(rate.max(axis=0).max(axis=(1, 2), initial=0.0)))
        bins = np.maximum(_step(rate) + (len(EDGES) - self.top[:, None, None]), 1) * (rate > 0)
        bins += np.arange(0, self.counts.size, self.counts.shape[-1]).reshape(*used.shape[1:], 1)
        np.add.at(self.counts.reshape(-1), bins.ravel(), counted.ravel().astype(float))
        np.add.at(self.sums.reshape(-1), bins.ravel(), rate.ravel())

    def _raise_top(self, top: np.ndarray) -> None:
        """The bins that drop out at the lower end join the first."""
        for index in np.flatnonzero(top > self.top):
            shift = min(top[index] - self.top[index], len(EDGES) - 1)
            for bins in (self.counts[index, :, 1:], self.sums[index, :, 1:]):
                bins[:, shift] = bins[:, : shift + 1].sum(axis=1)
                bins[:] = np.pad(bins[:, shift:], ((0, 0), (0, shift)))
            self.top[index] = top[index]

    def result(self) -> xr.Dataset:
        values = np.empty((*self.counts.shape[:2], len(_PERCENT)))
        for cell in np.ndindex(values.shape[:2]):
            values[cell] = percentiles(self.counts[cell], self.sums[cell], _PERCENT)
        rate = xr.DataArray(
            values, {"percentile": _PERCENT}, (*_DIMS, "percentile"), attrs={"units": "bit/s"}
        )
        named = {"rate_p5": 5, "rate_median": 50}
        return xr.Dataset(
            {name: rate.sel(percentile=at, drop=True) for name, at in named.items()}
            | {"rate_percentile": rate}
        )


def _step(rate: Floats | float) -> np.ndarray:
    """The number of its bin on an endless scale."""
    return np.ceil(PER_DECADE * np.log10(np.maximum(rate, 1e-300))).astype(np.int64)
