"""How far a heuristic falls short of the optimum, as a share of that optimum.

The optimum lies between the best value found and its bound, so the true gap lies between the gaps to those.
The gap in power is the share of a heuristic's power that `htee` saves, at no less throughput.
"""

from typing import Any

import numpy as np

from ..checks import Floats
from ..status import Status
from ..store.reader import Block
from .statistics import EDGES, Moments, divide, only, percentiles

_CDF_STEP = 10
CDF_GAPS = EDGES[::_CDF_STEP]


class Gap:
    """One heuristic against one optimum, for each P."""

    def __init__(self, objective: str, columns: tuple[int, int], powers: int, rtol: float, atol: float):
        self.objective, self.rtol, self.atol = objective, rtol, atol
        self.heuristic, self.optimum = columns
        self.to_best, self.to_bound = _Distribution(powers), _Distribution(powers)
        # The instances within tolerance, in outage, and with an optimum that is not certified.
        self.counts = np.zeros((3, powers), dtype=np.int64)

    def add(self, block: Block, servable: np.ndarray, served: np.ndarray) -> None:
        """The block's values are 0 in outage, and its bounds are infinite where none is known."""
        values, answered = block[self.objective], served[..., self.heuristic]
        best, value = values[..., self.optimum], values[..., self.heuristic]
        bound, certified = (
            block["bound"][..., self.optimum],
            block["status"][..., self.optimum] == Status.OPTIMAL,
        )
        self.to_best.add(_gap(value, best, answered), servable)
        self.to_bound.add(_gap(value, bound, answered), servable)
        # To match a capped solve's value proves nothing, but to come close to its bound does.
        is_within = np.where(certified, best, bound) - value <= np.maximum(self.atol, self.rtol * best)
        self._count(servable, answered, is_within, certified)

    def _count(
        self, servable: np.ndarray, answered: np.ndarray, is_within: np.ndarray, certified: np.ndarray
    ) -> None:
        for count, mask in zip(
            self.counts, (answered & is_within, ~answered, answered & ~certified), strict=True
        ):
            count += (servable & mask).sum(axis=0)

    def merge(self, other: "Gap", where: np.ndarray) -> None:
        self.to_best.merge(other.to_best, where)
        self.to_bound.merge(other.to_bound, where)
        self.counts += other.counts * where

    def result(self) -> dict[str, tuple]:
        count, (within, failed, capped) = self.to_best.moments.count, self.counts
        return {
            **self.to_best.result(),
            **{f"{name}_upper": variable for name, variable in self.to_bound.result().items()},
            "gap_mean_ci": (("P",), self.to_best.moments.half_width),
            "within_tolerance": (("P",), divide(within, count)),
            "overall_within_tolerance": ((), divide(within.sum(), count.sum())),
            "gap_instances": (("P",), count - failed),
            "gap_failed": (("P",), failed),
            "gap_capped": (("P",), capped),
        }


class PowerGap(Gap):
    """A heuristic against `htee`. To fall short of its throughput counts as an outage does."""

    def __init__(self, omega: float, tp: int | None, *arguments: Any) -> None:
        """`tp` is the column of the highest throughput, if the study has it."""
        super().__init__("power", *arguments)
        self.omega, self.tp = omega, tp

    def add(self, block: Block, servable: np.ndarray, served: np.ndarray) -> None:
        throughput, power = block["throughput"], block["total_power"]
        needed = throughput[..., self.optimum]
        if self.tp is not None:
            needed = np.minimum(needed, self.omega * throughput[..., self.tp])
        answered = served[..., self.heuristic] & (throughput[..., self.heuristic] >= (1 - self.rtol) * needed)
        spent, bound = (
            power[..., self.heuristic],
            np.nan_to_num(block["bound"][..., self.optimum], posinf=0.0),
        )
        best = np.where(served[..., self.optimum], power[..., self.optimum], spent)
        certified = block["status"][..., self.optimum] == Status.OPTIMAL
        self.to_best.add(_gap(best, spent, answered), servable)
        self.to_bound.add(_gap(bound, spent, answered), servable)
        is_within = spent - np.where(certified, best, bound) <= np.maximum(self.atol, self.rtol * best)
        self._count(servable, answered, is_within, certified)


def _gap(value: Floats, reference: Floats, answered: np.ndarray) -> Floats:
    """A heuristic may beat the best value, by the tolerance or after a cap. That counts as 0."""
    reference = np.minimum(reference, np.finfo(float).max)
    share = np.maximum(reference - value, 0.0) / np.where(reference > 0, reference, 1.0)
    return np.where(answered, np.minimum(share, 1.0), 1.0)


class _Distribution:
    """The distribution of gaps, for each P."""

    def __init__(self, powers: int) -> None:
        self.moments = Moments((powers,))
        self.worst = np.zeros(powers)
        self.counts, self.sums = np.zeros((2, powers, len(EDGES)))

    def add(self, gap: Floats, used: np.ndarray) -> None:
        self.moments.add(gap, used)
        self.worst = np.maximum(self.worst, gap.max(axis=0, where=used, initial=0.0))
        # With one axis, numpy adds several times faster.
        bins = (np.searchsorted(EDGES, gap) + np.arange(0, self.counts.size, len(EDGES)))[used]
        np.add.at(self.counts.reshape(-1), bins, 1.0)
        np.add.at(self.sums.reshape(-1), bins, gap[used])

    def merge(self, other: "_Distribution", where: np.ndarray) -> None:
        self.moments.merge(other.moments, where)
        self.worst = np.maximum(self.worst, only(where, other.worst))
        self.counts[where] += other.counts[where]
        self.sums[where] += other.sums[where]

    def result(self) -> dict[str, tuple]:
        count = self.moments.count
        worst = np.where(count > 0, self.worst, np.nan)
        below = self.counts.cumsum(axis=1)[:, ::_CDF_STEP]
        return {
            "gap_mean": (("P",), self.moments.mean),
            "gap_p95": (("P",), [percentiles(*row, 95) for row in zip(self.counts, self.sums, strict=True)]),
            "gap_worst": (("P",), worst),
            "gap_cdf": (("P", "gap"), divide(below, count[:, None])),
            "overall_gap_mean": ((), divide(self.sums.sum(), count.sum())),
            "overall_gap_p95": ((), percentiles(self.counts.sum(axis=0), self.sums.sum(axis=0), 95)),
            "overall_gap_worst": ((), np.fmax.reduce(worst)),
            "overall_gap_cdf": (("gap",), divide(below.sum(axis=0), count.sum())),
        }
