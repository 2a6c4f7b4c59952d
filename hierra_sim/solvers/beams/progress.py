"""One solve that goes on in Python: its best allocation, its bound, and what is left of its caps."""

import math
import time
import warnings
from dataclasses import replace

import numpy as np

from ...antennas import AntennaNetwork
from ...checks import Complexes, Floats
from ...errors import LongSearchWarning
from ...status import Status
from .. import rows
from ..options import SolverOptions
from ..solution import allocation_in, beams_in, rows_with
from .duality import scaled_to_fit
from .levels import first_bound, level_of

_SECONDS_TO_WARNING = 60.0


def evaluated(net: AntennaNetwork, goals: Floats, power: Floats, beams: Complexes) -> Floats:
    """Return rows of results with these allocations, scaled into the budgets, and their levels as values."""
    power, fixed = scaled_to_fit(net, power, beams)
    rate = fixed.rate(power)
    results = rows_with(net, power, rate, Status.NODE_LIMIT, 0, 0.0, beams)
    results[:, rows.VALUE], results[:, rows.BOUND] = level_of(fixed, goals, power, rate), np.inf
    return results


def keep_better(results: Floats, others: Floats) -> None:
    is_better = others[:, rows.VALUE] > results[:, rows.VALUE]
    results[is_better, rows.VALUE] = others[is_better, rows.VALUE]
    results[is_better, rows.RESULT_HEAD :] = others[is_better, rows.RESULT_HEAD :]


def tolerance(options: SolverOptions, value: Floats) -> Floats:
    """Return it, or 0 where there is no allocation. The kernel resolves nothing finer than this."""
    finest = np.maximum(max(options.rtol, 1e-12) * abs(value), max(options.atol, 1e-199))
    return np.where(np.isfinite(value), finest, 0.0)


class Progress:
    """`net`, `goal` and `results` are batches of one. The last is updated in place."""

    def __init__(self, net: AntennaNetwork, goal: Floats, results: Floats, options: SolverOptions) -> None:
        self.net, self.goal, self.results, self.options = net, goal, results, options
        self._row = results[0]
        self._began, self._may_warn = time.perf_counter() - self._row[rows.SECONDS], not self.is_capped
        self.prove(first_bound(net, goal)[0])

    @property
    def is_capped(self) -> bool:
        return bool(self.options.max_nodes or self.options.max_seconds)

    @property
    def value(self) -> float:
        return float(self._row[rows.VALUE])

    @property
    def bound(self) -> float:
        return float(self._row[rows.BOUND])

    @property
    def tolerance(self) -> float:
        return float(tolerance(self.options, self._row[rows.VALUE]))

    @property
    def allocation(self) -> tuple[Floats, Complexes]:
        return allocation_in(self.results, self.net)[0], beams_in(self.results, self.net)

    @property
    def share_used(self) -> float:
        """Of the tighter cap."""
        nodes = self._row[rows.NODES] / (self.options.max_nodes or math.inf)
        return float(max(nodes, self.share_of_time))

    @property
    def share_of_time(self) -> float:
        return self._seconds() / (self.options.max_seconds or math.inf)

    def offer(self, power: Floats, beams: Complexes) -> None:
        """Keep the best of several allocations."""
        again = np.zeros(len(power), int)
        found = evaluated(self.net[again], self.goal[again], power, beams)
        keep_better(self.results, found[None, found[:, rows.VALUE].argmax()])

    def prove(self, bound: float) -> None:
        self._row[rows.BOUND] = min(self.bound, bound)

    def count(self, searches: Floats) -> None:
        self._row[rows.NODES] += searches[:, rows.NODES].sum()
        self._row[rows.MEMORY] = max(self._row[rows.MEMORY], searches[:, rows.MEMORY].max())

    def options_for(self, searches: int = 1) -> SolverOptions:
        """Return the options with what is left of the caps for each of so many searches."""
        nodes, seconds = self.options.max_nodes, self.options.max_seconds
        return replace(
            self.options,
            max_nodes=nodes and max(1, int(nodes - self._row[rows.NODES]) // searches),
            max_seconds=seconds and max(1e-6, (seconds - self._seconds()) / searches),
        )

    def is_over(self) -> bool:
        """Tell whether it is decided or has reached a cap, and record which."""
        self._row[rows.SECONDS] = self._seconds()
        if self.bound <= self.value + self.tolerance:
            self.stop(Status.OPTIMAL if self.value > -math.inf else Status.INFEASIBLE)
        elif self.share_used >= 1:
            is_counted = self._row[rows.NODES] >= (self.options.max_nodes or math.inf)
            self.stop(Status.NODE_LIMIT if is_counted else Status.TIME_LIMIT)
        else:
            return False
        return True

    def stop(self, status: int) -> None:
        self._row[rows.STATUS], self._row[rows.SECONDS] = status, self._seconds()

    def watch(self) -> None:
        if self._may_warn and self._seconds() > _SECONDS_TO_WARNING:
            self._may_warn = False
            warnings.warn(
                f"a solve of {self.net.users} users and {self.net.antennas} antennas has run for a minute, "
                "and may need hours. Set max_nodes or max_seconds to get the best allocation and a bound, "
                "or raise rtol",
                LongSearchWarning,
                stacklevel=2,
            )

    def _seconds(self) -> float:
        return float(time.perf_counter() - self._began)
