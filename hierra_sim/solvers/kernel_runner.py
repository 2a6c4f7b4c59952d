"""A compiled kernel with its workspace. The only caller of the kernels, and so of numba."""

import ctypes
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from importlib import import_module
from typing import Any, get_type_hints

import numpy as np

from ..checks import Floats
from .options import DEFAULT_MEMORY, SolverOptions

# Nodes. Most searches end sooner, and never leave the kernel. Beyond 16 users, a search has fewer.
PATIENCE = 2**15
# The doubles in a network's row from which one step of a search can take milliseconds.
_LONG_STEPS = 2**12
# The kernels that are compiled a second time for extended rows, so that other networks do not pay for them.
_EXTENDED = {
    "fast.search": "fast.extended.search",
    "fast.iterated_local_search": "fast.extended.iterated_local_search",
}


class KernelRunner:
    """One thread uses it at a time. `module` is in kernels/, and its entry point is `solve`.

    With a number of shared `budgets`, even 0, it takes extended rows.
    """

    def __init__(self, module: str, users: int, budgets: int | None = None) -> None:
        from .kernels import batch, goal, model
        from .kernels.runtime import cache, structs

        module = module if budgets is None else _EXTENDED.get(module, module)
        entry = import_module(f"{__package__}.kernels.{module}").solve
        struct = next(iter(get_type_hints(entry).values()))
        self._users = users
        self._slice = cache.compiled(entry, structs.pointer_to(struct))
        self.workspace = workspace = structs.Workspace(struct, users, budgets or 0)
        self.batch, self.goal = workspace.view(batch.Batch), workspace.view(goal.GoalState)
        sizes = workspace.view(model.Model)
        sizes.users, sizes.stride = users, structs.padded(users)
        sizes.is_extended, sizes.given_budgets = budgets is not None, budgets or 0

    def load(
        self, networks: Floats, goals: Floats, starts: Floats | None, results: Floats, options: SolverOptions
    ) -> None:
        """The caller keeps the arrays alive. A single row of goals serves every instance."""
        batch, goal = self.batch, self.goal
        batch.networks, batch.goals, batch.results = address(networks), address(goals), address(results)
        batch.network_stride = networks.shape[-1]
        batch.goal_stride = goals.shape[-1] if goals.ndim > 1 else 0
        batch.has_starts, batch.starts = (False, 0) if starts is None else (True, address(starts))
        batch.max_memory = options.max_memory or DEFAULT_MEMORY
        batch.max_seconds = options.max_seconds or math.inf
        batch.has_long_steps = networks.shape[-1] > _LONG_STEPS
        batch.max_nodes = options.max_nodes or 2**62
        batch.patience = max(PATIENCE * 16**2 // max(self._users, 16) ** 2, PATIENCE // 16)
        goal.rtol, goal.atol, goal.aspiration = options.rtol, options.atol, -math.inf

    def run(
        self,
        first: int,
        stop: int,
        cancelled: threading.Event | None = None,
        on_suspension: Callable[["KernelRunner"], None] | None = None,
    ) -> None:
        """Python sees a Ctrl-C between two slices."""
        batch, start = self.batch, self.workspace.address
        batch.index, batch.stop = first, stop
        left = 1
        try:
            while (left := self._slice(start)) and not (cancelled and cancelled.is_set()):
                if on_suspension and batch.is_suspended:
                    batch.is_suspended = False
                    on_suspension(self)
        finally:
            if left:
                # An empty slice frees the open boxes.
                batch.stop, batch.is_suspended = 0, False
                self._slice(start)


def idle_runners(module: str, users: int, budgets: int | None = None) -> list[KernelRunner]:
    return _idle(module, users, budgets)


@lru_cache(maxsize=32)
def _idle(module: str, users: int, budgets: int | None) -> list[KernelRunner]:
    return []


def take_runner(module: str, users: int, budgets: int | None = None) -> KernelRunner:
    try:
        return _idle(module, users, budgets).pop()
    except IndexError:
        pass
    return KernelRunner(module, users, budgets)


@contextmanager
def borrowed_runner(module: str, users: int, budgets: int | None = None) -> Iterator[KernelRunner]:
    runner = take_runner(module, users, budgets)
    yield runner
    _idle(module, users, budgets).append(runner)


def address(array: Floats) -> int:
    # Five times as fast as `array.ctypes.data`.
    return ctypes.addressof(ctypes.c_char.from_buffer(array))  # type: ignore[arg-type]


def doubles_at(pointer: Any, count: int) -> Floats:
    """Return a view of a kernel's memory."""
    return (
        np.frombuffer(memoryview((ctypes.c_double * count).from_address(pointer))) if count else np.empty(0)
    )
