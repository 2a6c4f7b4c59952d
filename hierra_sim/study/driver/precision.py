"""`precision`: add realizations in rounds until every mean throughput is known well enough.

Each round's size follows from the results of those before it, and from nothing else. So the run stops at the
same count whatever the workers, the tiles or the interruptions.
"""

from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np

from ...status import LIMITS, Status
from ...store.files import Files
from ...store.inventory import survey
from ...store.schema import Layout
from ...store.tiles import read_chunk

# Fewer say too little of the variance.
FIRST_ROUND = 32
_USABLE = (Status.OPTIMAL, Status.HEURISTIC, *LIMITS)
_LEAST_GROWTH, _MOST_GROWTH = 1.05, 4.0


class ThroughputMoments:
    """Sums for each power and strategy, over the realizations in which every strategy has a result."""

    def __init__(self, layout: Layout) -> None:
        self._count = np.zeros((layout.powers, 1))
        self._sum, self._squares = np.zeros((2, layout.powers, layout.strategies))

    def add(self, files: Files, layout: Layout, realizations: range) -> None:
        layout = replace(layout, realizations=realizations.stop)
        for state in survey(files, layout, realizations.start):
            rows, columns = layout.span(state.tile)
            new = slice(max(realizations.start - rows.start, 0), len(rows)), slice(len(columns))
            stored = read_chunk(files, layout, state.tile, "throughput")[new]
            # As in the report, a solve that stopped at a limit counts if it has an allocation.
            has_result = np.isin(state.status[new], _USABLE) & np.isfinite(stored)
            usable: Any = has_result.all(axis=-1, keepdims=True)
            throughput = np.where(usable, stored, 0.0)
            here = slice(columns.start, columns.stop)
            # A realization at a time, so that the sums are the same to the last bit for any tile.
            for used, values in zip(usable, throughput, strict=True):
                self._count[here] += used
                self._sum[here] += values
                self._squares[here] += values**2

    def widest(self) -> float:
        """The largest half-width of a 95 % interval, over its mean. A power with no result has no mean."""
        from scipy.special import stdtrit

        sampled = self._count[:, 0] > 0
        count, total, squares = self._count[sampled], self._sum[sampled], self._squares[sampled]
        if not sampled.any() or count.min() < 2:
            return np.inf
        mean = total / count
        variance = np.maximum(squares - total * mean, 0.0) / (count - 1)
        half_width = stdtrit(count - 1, 0.975) * np.sqrt(variance / count)
        return float((half_width / np.where(mean > 0, mean, 1.0)).max())


def next_round(done: int, widest: float, precision: float) -> int:
    """How many realizations to have after the next round: a little under the estimate, not to overshoot."""
    growth = 0.9 * min(widest / precision, _MOST_GROWTH) ** 2
    return ceil(done * min(max(growth, _LEAST_GROWTH), _MOST_GROWTH))
