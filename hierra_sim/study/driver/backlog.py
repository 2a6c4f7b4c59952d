"""The tiles that wait for a worker: what they are likely to cost, which go next, and how many in a task."""

import math
import time
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean

import numpy as np

from ...checks import Floats
from ...store.schema import Tile
from ..worker.bundle import Report
from ..worker.task import Assignment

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
        """Return for how many seconds the oldest of the running solves has run."""
        return float(self._running().max(initial=0.0))

    def mean(self) -> float | None:
        """Return the seconds of a solve.

        The time of unfinished ones counts, or the quick ones would set it.
        """
        solved = self._solved.sum()
        return float((self._seconds + self._running()).sum() / solved) if solved else None

    def seconds_left(self, tiles: Iterable[Tile] | None = None) -> Floats:
        """Estimate them for each of these tiles, or for all."""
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


# Tasks last so long that the driver hands out about this many a second, however many workers it has.
TASKS_PER_SECOND = 100
# Near the end they get shorter, so that workers finish together, but only up to this rate.
_MOST_TASKS_PER_SECOND = 200
_LEAST_TASK_SECONDS = 1.0
_RECENT_TILES = 64
# A run's last rows, so many for each slot, are not solved in order.
_LAST_ROWS = 32
_SAMPLED_SHARE = 0.25
_SORT_SECONDS = 0.25


class Backlog:
    """A slot is a worker's thread."""

    def __init__(self, assignments: Sequence[Assignment], costs: Costs) -> None:
        self._waiting, self._costs = deque(assignments), costs
        self._columns = len({assignment.tile.column for assignment in assignments})
        self._recent: deque[float] = deque(maxlen=_RECENT_TILES)
        self._total, self._ended = len(assignments), 0
        self._sort_below: float | None = None
        self._next_sort = 0.0

    def __len__(self) -> int:
        return len(self._waiting)

    def record(self, report: Report, report_seconds: float) -> None:
        self._costs.record(report, report_seconds)
        if report.ending:
            self._recent.append(report.seconds)
            self._ended += 1

    def put_back(self, assignments: Sequence[Assignment]) -> None:
        for assignment in reversed(assignments):
            self._costs.interrupt(assignment.tile)
            self._waiting.appendleft(assignment)

    def window(self, slots: int) -> int:
        """Return how many tasks to have in flight.

        A second for each slot hides the driver's delay, which matters if tiles are quick. But near the end
        it could wait behind a slow tile while another worker is idle.
        """
        mean, rounds = fmean(self._recent or [math.inf]), len(self._waiting) / slots
        ahead = mean < _LEAST_TASK_SECONDS and rounds > 2 and rounds * mean > self._tile_seconds()
        return 2 * slots if ahead else slots

    def take(self, slots: int) -> tuple[list[Assignment], float]:
        """Return the tiles of the next task, and the seconds after which it is to begin no more of them."""
        self._order(slots)
        each, waiting = self._tile_seconds(), len(self._waiting)
        wanted = max(_LEAST_TASK_SECONDS, slots / TASKS_PER_SECOND) / each
        fair = math.ceil((self._total - self._ended) / slots)
        fewest = min(math.ceil(slots / _MOST_TASKS_PER_SECOND / each), fair)
        # The first tiles to end are the quickest, so a few of them prove little.
        proven = self._ended / 4
        count = max(1, int(min(wanted, max(waiting / (2 * slots), fewest), proven, waiting)))
        return [self._waiting.popleft() for _ in range(count)], 2 * count * each

    def _tile_seconds(self) -> float:
        """Return the longest of late, so that tiles of uneven cost travel alone."""
        return max(max(self._recent, default=math.inf), 1e-6)

    def _order(self, slots: int) -> None:
        """Sample each of the last rows, then take the slowest tiles first, so that no hard draw is begun
        last.
        """
        waiting = self._waiting
        if self._columns == 1 or len(waiting) > _LAST_ROWS * slots * self._columns:
            return
        if self._sort_below is None:
            self._sort_below = (1 - _SAMPLED_SHARE) * len(waiting)
            diagonals = sorted(waiting, key=lambda a: (a.tile.column - a.tile.row) % self._columns)
            self._waiting = deque(diagonals)
        elif len(waiting) < self._sort_below and (now := time.monotonic()) >= self._next_sort:
            listed = list(waiting)
            seconds = self._costs.seconds_left(assignment.tile for assignment in listed)
            self._waiting = deque(listed[index] for index in np.argsort(-seconds, kind="stable"))
            # Sorting takes at most a fiftieth of the driver's time.
            self._next_sort = now + max(_SORT_SECONDS, 50 * (time.monotonic() - now))
