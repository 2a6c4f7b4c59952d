"""One instance in a long search: its best allocation, its bound, and what is left of its budget."""

import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from ...checks import Floats
from ...network import PER_USER, Network
from ...status import Status
from .. import rows
from ..goals import Goal
from ..kernels.goal import FINEST, TINY
from ..options import DEFAULT_MEMORY, SolverOptions
from .kernel_calls import Answer, Question, load_local_search, search_locally


class Stopped(Exception):
    """A cap has been reached. The caps only cut the work short, and never change its order."""

    def __init__(self, status: Status) -> None:
        self.status = status


class Instance:
    """Values are levels, so more is always better."""

    def __init__(
        self,
        network: Floats,
        goal: Floats,
        first: Answer,
        options: SolverOptions,
        cancelled: threading.Event | None,
    ) -> None:
        self.best = first.result.copy()
        users = (len(self.best) - rows.RESULT_HEAD) // 2
        self.net = _network_from(network, users)
        self.goal = Goal._make([*goal[: rows.GOAL_HEAD].tolist(), goal[rows.GOAL_HEAD :]])
        self.question = Question(users, network, goal, options, self.power)
        # Nothing below the level is sought, and nothing lies above both it and the bound.
        self.level, self.bound = first.level, float(self.best[rows.BOUND])
        self.nodes, self.memory = int(self.best[rows.NODES]), float(self.best[rows.MEMORY])
        self.max_memory = options.max_memory or DEFAULT_MEMORY
        # Runs calls side by side, if there are threads.
        self.map: Callable[..., Iterable[Any]] = map
        self._began = time.monotonic() - self.best[rows.SECONDS]
        self._cancelled = cancelled
        self._seed = 0

    @property
    def value(self) -> float:
        return -math.inf if math.isnan(self.best[rows.VALUE]) else float(self.best[rows.VALUE])

    @property
    def power(self) -> Floats | None:
        power = self.best[rows.RESULT_HEAD : rows.RESULT_HEAD + self.net.users]
        return None if self.value == -math.inf else power

    @property
    def gap(self) -> float:
        return self.bound - self.level

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    @property
    def nodes_left(self) -> int:
        return (self.question.options.max_nodes or 2**62) - self.nodes

    def offer(self, result: Floats) -> None:
        """Keep the allocation in this row of results, if it is the best."""
        if result[rows.VALUE] > self.value:
            self.best, options = result, self.question.options
            self.question = replace(self.question, start=self.power)
            tolerance = 0.999 * max(options.atol, max(options.rtol, FINEST) * abs(self.value))
            self.level = max(self.level, self.value + max(tolerance, TINY))

    def improve(self, moves: int, start: Floats | None = None) -> None:
        """Local search, from the best allocation or from another."""
        with self.clock_stopped():
            load_local_search(self.net.users)
        # Some hundredths of a second at a time.
        most = max(2**20 // self.net.users**2, 4)
        for done in range(0, moves if self.power is not None else 0, most):
            self.check_time()
            question = (
                self.question
                if start is None
                else replace(self.question, start=np.minimum(start, self.net.p_max))
            )
            self._seed += 1
            self.offer(search_locally(question, min(most, moves - done), self._seed))

    def prove(self, bound: float) -> None:
        self.bound = min(self.bound, bound)

    def spend(self, nodes: int) -> None:
        """Count work that is about to be done."""
        self.check_time()
        if nodes > self.nodes_left:
            raise Stopped(Status.NODE_LIMIT)
        self.nodes += nodes

    @contextmanager
    def clock_stopped(self) -> Iterator[None]:
        """For compiling and importing, which no cap counts."""
        before = time.monotonic()
        yield
        self._began += time.monotonic() - before

    def has_time(self) -> bool:
        is_cancelled = self._cancelled is not None and self._cancelled.is_set()
        return not is_cancelled and self.seconds < (self.question.options.max_seconds or math.inf)

    def check_time(self) -> None:
        if not self.has_time():
            raise Stopped(Status.TIME_LIMIT)

    def hold(self, size: float) -> None:
        """Count bytes that are in use."""
        if size > self.max_memory:
            raise Stopped(Status.MEMORY_LIMIT)
        self.memory = max(self.memory, size)

    def write(self, result: Floats, status: Status) -> None:
        result[:] = self.best
        result[rows.BOUND] = max(self.level, self.bound)
        if self.gap <= 0:
            status = Status.INFEASIBLE if self.power is None else Status.OPTIMAL
        if status == Status.INFEASIBLE:
            result[rows.BOUND] = math.nan
        result[rows.STATUS], result[rows.NODES] = status, self.nodes
        result[rows.SECONDS], result[rows.MEMORY] = self.seconds, self.memory


def _network_from(row: Floats, users: int) -> Network:
    blocks = row[rows.NETWORK_HEAD :].reshape(-1, users)
    per_user = dict(zip(PER_USER, blocks, strict=False))
    return Network(
        blocks[rows.GAIN :], bandwidth=row[rows.BANDWIDTH], p_static=row[rows.P_STATIC], **per_user
    )
