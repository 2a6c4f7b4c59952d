"""The Dask task: a worker solves a bundle of tiles in turn, and reports to the driver as it goes.

Reports are Dask events. They travel on connections that are open anyway, while a result must be fetched.
"""

import math
import time
from dataclasses import dataclass, replace
from typing import NamedTuple

from ...store.schema import Tile
from .context import load_kernels
from .task import Assignment, Ending, solve_tile

# One for all runs, since a scheduler never forgets a topic.
TOPIC = "hierra-reports"


@dataclass(frozen=True)
class Bundle:
    name: str
    assignments: list[Assignment]
    # No tile is begun after this time. The driver hands the rest to others.
    seconds: float
    # The least time between reports, but for the last.
    report_seconds: float


class Report(NamedTuple):
    """How far one attempt has got with a tile."""

    row: int
    column: int
    solved: int
    left: int
    seconds: float
    # The value of an Ending, once it has one.
    ending: int | None = None

    @property
    def tile(self) -> Tile:
        return Tile(self.row, self.column)


def solve_bundle(pickled: bytes, bundle: Bundle) -> None:
    # Loading the kernels is no part of a tile's cost.
    load_kernels(pickled)
    reporter, started, isolate = _Reporter(bundle), time.monotonic(), False
    try:
        for assignment in bundle.assignments:
            reporter.begin(assignment.tile)
            isolate |= assignment.isolate
            ending = solve_tile(pickled, replace(assignment, isolate=isolate), reporter.count)
            reporter.end(ending)
            isolate |= ending == Ending.DONE_WITH_CRASHES
            if time.monotonic() - started > bundle.seconds:
                break
    finally:
        reporter.send()


class _Reporter:
    def __init__(self, bundle: Bundle) -> None:
        self._bundle = bundle
        self._reports: dict[Tile, Report] = {}
        # The driver hears at once that a tile has begun, unless it is known to be quick.
        quick = bundle.seconds / len(bundle.assignments) < 2 * bundle.report_seconds
        self._sent = time.monotonic() if quick else -math.inf

    def begin(self, tile: Tile) -> None:
        self._tile, self._begun, self._counts = tile, time.monotonic(), (0, 0)

    def count(self, solved: int, left: int) -> None:
        now, self._counts = time.monotonic(), (solved, left)
        self._reports[self._tile] = Report(*self._tile, solved, left, now - self._begun)
        # With none left, the tile's ending is about to follow.
        if left and now - self._sent >= self._bundle.report_seconds:
            self.send()

    def end(self, ending: Ending) -> None:
        seconds = time.monotonic() - self._begun
        self._reports[self._tile] = Report(*self._tile, *self._counts, seconds, ending.value)

    def send(self) -> None:
        from distributed import get_worker

        if self._reports:
            get_worker().log_event(TOPIC, (self._bundle.name, list(map(tuple, self._reports.values()))))
        self._reports, self._sent = {}, time.monotonic()
