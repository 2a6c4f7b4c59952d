"""How far a heuristic falls short of the certified optimum, as a share of that optimum."""

import numpy as np
import xarray as xr

from ...checks import Floats
from ...status import Status
from ..reading import Block
from .moments import Moments, divide

# The strategy that certifies each objective's optimum.
YARDSTICKS = {"throughput": "tp", "gee": "gee"}

# A histogram gives percentiles in fixed memory. Its bins are 0.46 % wide; the first holds all up to 1e-8.
_EDGES = 10.0 ** (np.arange(-4000, 1) / 500)
_CDF_STEP = 10


class Gap:
    """One heuristic against one optimum, for each P."""

    def __init__(self, objective: str, columns: tuple[int, int], powers: int, rtol: float, atol: float):
        self.objective, self.rtol, self.atol = objective, rtol, atol
        self.heuristic, self.optimum = columns
        self.moments = Moments((powers,))
        self.worst = np.zeros(powers)
        self.within, self.failed = np.zeros((2, powers), dtype=np.int64)
        self.counts, self.sums = np.zeros((2, powers, len(_EDGES)))

    def add(self, block: Block) -> None:
        status, values = block["status"], block[self.objective]
        best, value = values[..., self.optimum], values[..., self.heuristic]
        certified = (status[..., self.optimum] == Status.OPTIMAL) & np.isfinite(best)
        tried = certified & (status[..., self.heuristic] != Status.PENDING)
        paired = tried & (status[..., self.heuristic] == Status.HEURISTIC) & np.isfinite(value)
        # The optimum is certified only to a tolerance, so a heuristic may lie a hair above it.
        shortfall = np.where(paired, np.maximum(best - value, 0.0), 0.0)
        gap = np.minimum(shortfall / np.where(best > 0, best, 1.0), 1.0)

        self.moments.add(gap, paired)
        self.worst = np.maximum(self.worst, gap.max(axis=0))
        self.within += (paired & (shortfall <= np.maximum(self.atol, self.rtol * best))).sum(axis=0)
        self.failed += (tried & ~paired).sum(axis=0)
        bins = np.nonzero(paired)[1], np.searchsorted(_EDGES, gap[paired])
        np.add.at(self.counts, bins, 1.0)
        np.add.at(self.sums, bins, gap[paired])

    def result(self) -> xr.Dataset:
        """An instance with no answer counts against the share and the CDF, and has no part in the rest."""
        count, tried = self.moments.count, self.moments.count + self.failed
        worst = np.where(count > 0, self.worst, np.nan)
        below = self.counts.cumsum(axis=1)[:, ::_CDF_STEP]
        by_power = {
            "gap_mean": self.moments.mean,
            "gap_mean_ci": self.moments.half_width,
            "gap_p95": np.array([_p95(*row) for row in zip(self.counts, self.sums, strict=True)]),
            "gap_worst": worst,
            "within_tolerance": divide(self.within, tried),
            "gap_instances": count,
            "gap_failed": self.failed,
        }
        overall = {
            "gap_mean": divide(self.sums.sum(), count.sum()),
            "gap_p95": _p95(self.counts.sum(axis=0), self.sums.sum(axis=0)),
            "gap_worst": np.fmax.reduce(worst),
            "within_tolerance": divide(self.within.sum(), tried.sum()),
        }
        return xr.Dataset(
            {name: ("P", values) for name, values in by_power.items()}
            | {f"overall_{name}": ((), value) for name, value in overall.items()}
            | {"gap_cdf": (("P", "gap"), divide(below, tried[:, None]))}
            | {"overall_gap_cdf": (("gap",), divide(below.sum(axis=0), tried.sum()))},
            coords={"gap": _EDGES[::_CDF_STEP]},
        )


def _p95(counts: Floats, sums: Floats) -> float:
    """As numpy.percentile, with every sample moved to the mean of its bin."""
    if not counts.any():
        return np.nan
    rank = 0.95 * (counts.sum() - 1)
    bins = np.searchsorted(counts.cumsum(), [np.floor(rank), np.ceil(rank)], side="right")
    low, high = sums[bins] / counts[bins]
    return float(low + (high - low) * (rank % 1))
