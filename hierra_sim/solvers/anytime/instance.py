"""One instance in a long search: its best allocation, its bound, and what is left of its budget."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ...checks import Floats
from ...status import Status
from .. import rows
from ..caps import Clock, Stopped
from ..goals import Goal
from ..kernels.goal import FINEST, TINY
from ..network_rows import network_from
from ..options import DEFAULT_MEMORY
from .kernel_calls import Answer, Question


class Instance:
    """Values are levels, so more is always better."""

    def __init__(self, question: Question, first: Answer, clock: Clock) -> None:
        self.best, self.clock, options = first.result.copy(), clock, question.options
        self.net = network_from(question.network, question.users)
        self.goal = Goal.from_row(question.goal)
        self.question = replace(question, start=self.power)
        looser = self.goal.without_side_constraints()
        is_plain = looser is not None and np.array_equal(looser.table(question.users), question.goal)
        self.is_constrained = not is_plain or bool(self.net.min_rate.any())
        # Nothing below the level is sought, and nothing lies above the bound.
        self.level, self.bound = first.level, float(np.fmax(self.best[rows.BOUND], first.level))
        self.nodes, self.memory = int(self.best[rows.NODES]), float(self.best[rows.MEMORY])
        self.max_nodes, self.max_memory = options.max_nodes or 2**62, options.max_memory or DEFAULT_MEMORY
        # Runs calls side by side, if there are threads.
        self.map: Callable[..., Iterable[Any]] = map

    @property
    def value(self) -> float:
        return -math.inf if math.isnan(self.best[rows.VALUE]) else float(self.best[rows.VALUE])

    @property
    def power(self) -> Floats | None:
        return None if self.value == -math.inf else self.power_in(self.best)

    @property
    def gap(self) -> float:
        return self.bound - self.level

    @property
    def nodes_left(self) -> int:
        return self.max_nodes - self.nodes

    @property
    def _tolerance(self) -> float:
        options = self.question.options
        return max(options.atol, max(options.rtol, FINEST) * abs(self.value))

    def power_in(self, result: Floats) -> Floats:
        return result[rows.RESULT_HEAD : rows.RESULT_HEAD + self.net.users]

    def offer(self, result: Floats) -> None:
        """Keep the allocation in this row of results, if it is the best."""
        if result[rows.VALUE] > self.value:
            self.best = result
            self.question = replace(self.question, start=self.power)
            self.level = max(self.level, self.value + max(0.999 * self._tolerance, TINY))

    def prove(self, bound: float) -> None:
        """That no allocation exceeds both this and the level."""
        if self.power is not None and bound <= self.value + 0.9995 * self._tolerance:
            # A bound that has aimed at the level may miss it by a rounding.
            self.level = max(self.level, bound)
        self.bound = min(self.bound, max(bound, self.level))

    def spend(self, nodes: int) -> None:
        """Count work that is about to be done."""
        self.clock.check()
        if nodes > self.nodes_left:
            raise Stopped(Status.NODE_LIMIT)
        self.nodes += nodes

    def hold(self, size: float) -> None:
        """Count bytes that are in use."""
        if size > self.max_memory:
            raise Stopped(Status.MEMORY_LIMIT)
        self.memory = max(self.memory, size)

    def write(self, result: Floats, status: Status) -> None:
        result[:] = self.best
        result[rows.BOUND] = max(self.value, self.bound)
        if self.gap <= 0:
            status = Status.INFEASIBLE if self.power is None else Status.OPTIMAL
        if status == Status.INFEASIBLE:
            result[rows.BOUND] = math.nan
        result[rows.STATUS], result[rows.NODES] = status, self.nodes
        result[rows.SECONDS], result[rows.MEMORY] = self.clock.seconds, self.memory
