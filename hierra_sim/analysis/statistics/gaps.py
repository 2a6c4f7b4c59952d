"""How far a heuristic falls short of the optimum, as a share of that optimum.

The optimum lies between the best value found and its bound, so the true gap lies between the gaps to those.
"""

import numpy as np

from ...checks import Floats
from ...status import Status
from ..reading import Block, has_result
from .histograms import EDGES, percentiles
from .moments import Moments, divide

_CDF_STEP = 10
CDF_GAPS = EDGES[::_CDF_STEP]


class Gap:
    """One heuristic against one optimum, for each P."""

    def __init__(self, objective: str, columns: tuple[int, int], powers: int, rtol: float, atol: float):
        self.objective, self.rtol, self.atol = objective, rtol, atol
        self.heuristic, self.optimum = columns
        self.to_best, self.to_bound = _Distribution(powers), _Distribution(powers)
        self.within, self.failed, self.capped = np.zeros((3, powers), dtype=np.int64)

    def add(self, block: Block) -> None:
        status, values = block["status"], block[self.objective]
        best, value = values[..., self.optimum], values[..., self.heuristic]
        solved, certified = has_result(status, values), status[..., self.optimum] == Status.OPTIMAL
        tried = solved[..., self.optimum] & (status[..., self.heuristic] != Status.PENDING)
        paired = tried & solved[..., self.heuristic]
        # Where the dataset has no bound, none is known.
        bound = np.where(np.isnan(block["bound"]), np.inf, block["bound"])[..., self.optimum]
        self.to_best.add(_gap(value, best, paired), paired)
        self.to_bound.add(_gap(value, bound, paired), paired)

        # To match a capped solve's value proves nothing, but to come close to its bound does.
        shortfall = np.where(certified, best, bound) - value
        self.within += (paired & (shortfall <= np.maximum(self.atol, self.rtol * best))).sum(axis=0)
        self.failed += (tried & ~paired).sum(axis=0)
        self.capped += (paired & ~certified).sum(axis=0)

    def merge(self, other: "Gap") -> None:
        self.to_best.merge(other.to_best)
        self.to_bound.merge(other.to_bound)
        self.within += other.within
        self.failed += other.failed
        self.capped += other.capped

    def result(self) -> dict[str, tuple]:
        """An instance with no answer counts against the share and the CDF, and has no part in the rest."""
        count = self.to_best.moments.count
        tried = count + self.failed
        return {
            **self.to_best.result(tried),
            **{f"{name}_upper": variable for name, variable in self.to_bound.result(tried).items()},
            "gap_mean_ci": (("P",), self.to_best.moments.half_width),
            "within_tolerance": (("P",), divide(self.within, tried)),
            "overall_within_tolerance": ((), divide(self.within.sum(), tried.sum())),
            "gap_instances": (("P",), count),
            "gap_failed": (("P",), self.failed),
            "gap_capped": (("P",), self.capped),
        }


def _gap(value: Floats, reference: Floats, paired: np.ndarray) -> Floats:
    """A heuristic may beat the best value, by the tolerance or after a cap. That counts as 0."""
    reference = np.minimum(reference, np.finfo(float).max)
    shortfall = np.where(paired, np.maximum(reference - value, 0.0), 0.0)
    return np.minimum(shortfall / np.where(reference > 0, reference, 1.0), 1.0)


class _Distribution:
    """Of gaps, for each P."""

    def __init__(self, powers: int) -> None:
        self.moments = Moments((powers,))
        self.worst = np.zeros(powers)
        self.counts, self.sums = np.zeros((2, powers, len(EDGES)))

    def add(self, gap: Floats, paired: np.ndarray) -> None:
        self.moments.add(gap, paired)
        self.worst = np.maximum(self.worst, gap.max(axis=0))
        # With one axis, numpy adds several times faster.
        bins = (np.searchsorted(EDGES, gap) + np.arange(0, self.counts.size, len(EDGES)))[paired]
        np.add.at(self.counts.reshape(-1), bins, 1.0)
        np.add.at(self.sums.reshape(-1), bins, gap[paired])

    def merge(self, other: "_Distribution") -> None:
        self.moments.merge(other.moments)
        self.worst = np.maximum(self.worst, other.worst)
        self.counts += other.counts
        self.sums += other.sums

    def result(self, tried: np.ndarray) -> dict[str, tuple]:
        worst = np.where(self.moments.count > 0, self.worst, np.nan)
        below = self.counts.cumsum(axis=1)[:, ::_CDF_STEP]
        return {
            "gap_mean": (("P",), self.moments.mean),
            "gap_p95": (("P",), [percentiles(*row, 95) for row in zip(self.counts, self.sums, strict=True)]),
            "gap_worst": (("P",), worst),
            "gap_cdf": (("P", "gap"), divide(below, tried[:, None])),
            "overall_gap_mean": ((), divide(self.sums.sum(), self.moments.count.sum())),
            "overall_gap_p95": ((), percentiles(self.counts.sum(axis=0), self.sums.sum(axis=0), 95)),
            "overall_gap_worst": ((), np.fmax.reduce(worst)),
            "overall_gap_cdf": (("gap",), divide(below.sum(axis=0), tried.sum())),
        }
