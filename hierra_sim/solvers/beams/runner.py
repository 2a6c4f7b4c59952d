"""The compiled search over an uplink's powers, with its workspace."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache

import numpy as np

from ...checks import Floats
from .. import rows
from ..kernel_runner import address, doubles_at
from ..memory import open_boxes_of_beams
from ..options import DEFAULT_MEMORY, SolverOptions


class Runner:
    """One thread uses it at a time."""

    def __init__(self, users: int) -> None:
        from ..kernels.beams import search, state
        from ..kernels.runtime import cache, structs

        self._slice = cache.compiled(search.solve, structs.pointer_to(state.Search))
        self._workspace = structs.Workspace(state.Search, users)
        self._state = self._workspace.view(state.Search)
        self._boxes = np.empty((open_boxes_of_beams(users) + 16, 3 * users + 1))
        self._state.users, self._state.boxes = users, address(self._boxes)
        # Called between two slices. It may raise, to end the search.
        self.on_pause: Callable[[], None] = lambda: None

    def search(
        self,
        networks: Floats,
        group_of: list[int],
        goals: Floats,
        options: SolverOptions,
        start: tuple[Floats, Floats] | None = None,
        aspiration: float = -math.inf,
        restarts: int = 0,
        only_bounds: bool = False,
    ) -> Floats:
        """Return rows of results without rates. `start` has a level that is reached, and its powers.

        Where a search has not ended, its bound is inf.
        """
        s, goals = self._state, np.array(goals, order="C")
        results = np.zeros((len(networks), rows.RESULT_HEAD + s.users))
        results[:, rows.VALUE], results[:, rows.RESULT_HEAD :] = start or (-math.inf, 0.0)
        doubles_at(s.group_of, s.users)[:], s.groups = group_of, max(group_of) + 1
        s.networks, s.goals, s.results = address(networks), address(goals), address(results)
        s.index, s.stop, s.is_open, s.rtol, s.atol = 0, len(results), False, options.rtol, options.atol
        s.max_nodes, s.max_seconds = options.max_nodes or 2**62, options.max_seconds or math.inf
        s.capacity = min(
            len(self._boxes) - 16, (options.max_memory or DEFAULT_MEMORY) // self._boxes[0].nbytes
        )
        s.aspiration, s.is_plain, s.restarts = aspiration, options.method != "fast", restarts
        s.only_bounds = only_bounds
        while self._slice(self._workspace.address):
            self.on_pause()
        return results


@lru_cache(maxsize=8)
def _idle(users: int) -> list[Runner]:
    return []


class Cancelled(Exception):
    """Another thread of the same solve has failed, or was interrupted."""


@contextmanager
def borrowed_runner(users: int, cancelled: threading.Event) -> Iterator[Runner]:
    def check() -> None:
        if cancelled.is_set():
            raise Cancelled

    try:
        runner = _idle(users).pop()
    except IndexError:
        runner = Runner(users)
    runner.on_pause = check
    yield runner
    _idle(users).append(runner)
