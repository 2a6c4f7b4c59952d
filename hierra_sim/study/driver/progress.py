"""What a store lacks, how far a run has got, how long the rest will take, and what fell short in the end."""

import time
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...status import Status
from ...store.files import Files
from ...store.header import Header
from ...store.inventory import Inventory, survey
from ...store.schema import Tile
from ...strategies import SolverOptions
from ..worker.batches import unsolved
from ..worker.bundle import Report
from ..worker.task import Assignment, Ending
from .backlog import Backlog, Costs

_ESTIMATE_SECONDS = 1.0
# A solve that has taken this many times the mean may take any time.
_OUTLIER = 3


class Progress:
    """Counts the solves up to the last of `realizations`. Those before its first count as done."""

    def __init__(self, files: Files, header: Header, realizations: range, options: SolverOptions) -> None:
        layout, selected = header.layout, header.selected.layout
        self._layout, self._realizations, self._strategies = layout, realizations, selected.strategies
        self._lacking: dict[Tile, int] = {}
        for state in survey(files, replace(layout, realizations=realizations.stop), realizations.start):
            mask = layout.mask(state.tile, realizations, header.selection)
            count = int(np.count_nonzero(unsolved(state.status, state.causes, options) & mask))
            if count or state.begun:
                self._lacking[state.tile] = count
        self.total = realizations.stop * selected.powers * selected.strategies
        self.done = self.total - sum(self._lacking.values())
        self._costs = Costs(self._lacking)
        self._time_left, self._estimated = "", time.monotonic()

    def assignments(self) -> Backlog:
        assignments = [Assignment(self._layout, tile, self._realizations) for tile in self._lacking]
        return Backlog(assignments, self._costs)

    def update(self, reports: Iterable[Report]) -> None:
        for report in reports:
            # The count stands still while a lost worker's solves are done again.
            if report.ending != Ending.STALLED.value and report.left < self._lacking[report.tile]:
                self.done += self._lacking[report.tile] - report.left
                self._lacking[report.tile] = report.left

    def seconds_left(self, slots: int) -> float | None:
        """Return None before the first solve has ended, and while the end hangs on one of unknown length."""
        if (mean := self._costs.mean()) is None:
            return None
        tiles = self._costs.seconds_left()
        shared = float(tiles.sum()) / slots
        # The strategies of an instance end together.
        if self._costs.longest_running() > max(shared, _OUTLIER * mean * self._strategies):
            return None
        return max(shared, float(tiles.max()))

    def time_left(self, slots: int) -> str:
        """Return it as a clause for the progress line, or nothing."""
        if self.done == self.total:
            return ""
        if time.monotonic() - self._estimated >= _ESTIMATE_SECONDS:
            self._estimated = time.monotonic()
            if (seconds := self.seconds_left(slots)) is not None:
                self._time_left = f", about {_rounded(seconds)} left"
            elif (running := self._costs.longest_running()) >= 1:
                self._time_left = f", time left unknown: a solve has run for {_rounded(running)}"
            else:
                self._time_left = ""
        return self._time_left


def _rounded(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"


_REMEDIES = {
    Status.MEMORY_LIMIT: "the memory limit; a higher task.memory",
    Status.TIME_LIMIT: "the time limit; a higher task.seconds",
    Status.NODE_LIMIT: "the node limit; a higher task.nodes",
}
_CAUSES_SHOWN = 10


def shortfalls(inventory: Inventory) -> list[str]:
    """Lines of text; none if nothing stopped or failed."""
    lines = [
        f"{_solves(count)} stopped at {remedy} tries them again."
        for status, remedy in _REMEDIES.items()
        if (count := inventory.count(status))
    ]
    if count := inventory.count(Status.ERROR):
        lines.append(
            f"{_solves(count)} failed; the next run tries them again, unless they exceeded a budget."
        )
    lines += [
        f"  {f.strategy}: {f.cause} ({_solves(f.count)}, first realization {f.realization} at {f.dbm:g} dBm)"
        for f in inventory.failures[:_CAUSES_SHOWN]
    ]
    if others := sum(failure.count for failure in inventory.failures[_CAUSES_SHOWN:]):
        lines.append(f"  {_solves(others)} with other causes")
    return lines


def _solves(count: int) -> str:
    return f"{count:,} solve{'s' * (count != 1)}"
