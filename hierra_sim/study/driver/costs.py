"""What the tiles of a run have cost so far, and from that what the others will."""

import time
from collections.abc import Iterable, Mapping

import numpy as np

from ...checks import Floats
from ...store.schema import Tile
from ..worker.bundle import Report

_FITTING_ROUNDS = 4


class Costs:
    """A solve is taken to cost the mean, times a factor of its row and one of its column.

    A hard draw is hard at most budgets, and a high budget for most draws.
    """

    def __init__(self, lacking: Mapping[Tile, int]) -> None:
        self._index = {tile: index for index, tile in enumerate(lacking)}
        self._rows, self._columns = np.array(list(lacking), int).reshape(-1, 2).T
        self._left = np.array(list(lacking.values()), float)
        self._solved, self._seconds = np.zeros((2, len(lacking)))
        # When a running tile would have reported again, had it finished a solve.
        self._due = np.full(len(lacking), np.inf)

    def record(self, report: Report, report_seconds: float) -> None:
        at = self._index[report.tile]
        self._solved[at], self._left[at], self._seconds[at] = report.solved, report.left, report.seconds
        self._due[at] = np.inf if report.ending else time.monotonic() + report_seconds

    def interrupt(self, tile: Tile) -> None:
        self._due[self._index[tile]] = np.inf

    def longest_running(self) -> float:
        """For how many seconds the oldest of the running solves has run."""
        return float(self._running().max(initial=0.0))

    def mean(self) -> float | None:
        """The seconds of a solve. The time of unfinished ones counts, or the quick ones would set it."""
        solved = self._solved.sum()
        return float((self._seconds + self._running()).sum() / solved) if solved else None

    def seconds_left(self, tiles: Iterable[Tile] | None = None) -> Floats:
        """For each of these tiles, or for all."""
        spent, mean = self._seconds + self._running(), self.mean() or 1.0

        def factors(groups: np.ndarray, others: Floats) -> Floats:
            # One mean solve is added to each group, so that one without any has the factor 1.
            expected = np.bincount(groups, mean * others * self._solved)
            return ((np.bincount(groups, spent) + mean) / (expected + mean))[groups]

        of_row = of_column = np.ones(len(spent))
        for _ in range(_FITTING_ROUNDS):
            of_column = factors(self._columns, of_row)
            of_row = factors(self._rows, of_column)
        seconds = self._left * mean * of_row * of_column
        return seconds if tiles is None else seconds[[self._index[tile] for tile in tiles]]

    def _running(self) -> Floats:
        return np.maximum(time.monotonic() - self._due, 0.0)
