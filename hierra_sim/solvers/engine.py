"""Run a kernel over a batch, in slices and on threads. The only caller of the kernels, and so of numba."""

import ctypes
import math
import threading
from collections.abc import Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from functools import lru_cache
from importlib import import_module
from typing import get_type_hints
from weakref import WeakKeyDictionary

import numpy as np

from ..checks import Floats
from ..network import PER_USER, Network
from . import rows
from .goals import Goal
from .options import DEFAULT_MEMORY, SolverOptions

# The module in kernels/ of each algorithm. Its entry point is `solve`.
BASELINES = {
    "full_power": "baselines.full_power",
    "wmmse": "baselines.wmmse",
    "binary": "baselines.binary",
}
_KERNELS = {"fast": "fast.search", "paper": "paper.search", "schedule": "schedule.search", **BASELINES}
_CHUNKS_PER_THREAD = 32
# Bytes. A network's rows are kept for its next solve, unless that would double a large batch.
_MOST_REMEMBERED = 2**26
_network_rows: WeakKeyDictionary[Network, Floats] = WeakKeyDictionary()


class Engine:
    """A compiled kernel with a workspace. One thread uses it at a time."""

    def __init__(self, algorithm: str, users: int) -> None:
        from .kernels import batch, goal, model
        from .kernels.machine import cache, structs

        entry = import_module(f"{__package__}.kernels.{_KERNELS[algorithm]}").solve
        struct = next(iter(get_type_hints(entry).values()))
        self._slice = cache.compiled(entry, structs.pointer_to(struct))
        self._workspace = workspace = structs.Workspace(struct, users)
        self._batch, self._goal = workspace.view(batch.Batch), workspace.view(goal.GoalState)
        sizes = workspace.view(model.Model)
        sizes.users, sizes.stride = users, structs.padded(users)

    def load(
        self, networks: Floats, goals: Floats, starts: Floats | None, results: Floats, options: SolverOptions
    ) -> None:
        """The caller keeps the arrays alive. A single row of goals serves every instance."""
        batch = self._batch
        batch.networks, batch.goals, batch.results = _address(networks), _address(goals), _address(results)
        batch.goal_stride = goals.shape[-1] if goals.ndim > 1 else 0
        batch.has_starts, batch.starts = (False, 0) if starts is None else (True, _address(starts))
        batch.max_memory = options.max_memory or DEFAULT_MEMORY
        batch.max_seconds = options.max_seconds or math.inf
        batch.max_nodes = options.max_nodes or 2**62
        self._goal.rtol, self._goal.atol = options.rtol, options.atol

    def run(self, first: int, stop: int, cancelled: threading.Event | None = None) -> None:
        """Python sees a Ctrl-C between two slices."""
        batch, address = self._batch, self._workspace.address
        batch.index, batch.stop = first, stop
        try:
            while self._slice(address) and not (cancelled and cancelled.is_set()):
                pass
        finally:
            if batch.index < stop:
                # An empty slice frees the open boxes.
                batch.stop = 0
                self._slice(address)


@lru_cache(maxsize=32)
def _idle_engines(algorithm: str, users: int) -> list[Engine]:
    return []


def _borrow(idle: list[Engine], algorithm: str, users: int) -> Engine:
    try:
        return idle.pop()
    except IndexError:
        pass
    return Engine(algorithm, users)


def solve(
    net: Network, goal: Goal, options: SolverOptions, start: Floats | None = None, algorithm: str = ""
) -> Floats:
    """Rows of results, in the shape that the network's batch and the goal broadcast to."""
    users, shape, algorithm = net.users, net.shape, algorithm or options.method
    networks, goals = _rows_of(net), goal.table(users)
    if goals.ndim > 1:
        shape = np.broadcast_shapes(shape, goals.shape[:-1])
        networks, goals = _spread(networks, shape), _spread(goals, shape)
    results = np.empty((*shape, rows.RESULT_HEAD + 2 * users))
    arrays = networks, goals, None if start is None else _spread(start, shape), results, options
    count, idle = math.prod(shape), _idle_engines(algorithm, users)
    engines = [_borrow(idle, algorithm, users) for _ in range(min(options.threads, count))]
    for engine in engines:
        engine.load(*arrays)
    if len(engines) == 1:
        engines[0].run(0, count)
    elif engines:
        _run_on_threads(engines, count)
    idle += engines
    return results


def _run_on_threads(engines: list[Engine], count: int) -> None:
    size = max(1, count // (len(engines) * _CHUNKS_PER_THREAD))
    cancelled = threading.Event()

    def work(engine: Engine, firsts: Iterator[int]) -> None:
        for first in firsts:
            if not cancelled.is_set():
                engine.run(first, min(first + size, count), cancelled)

    with ThreadPoolExecutor(len(engines)) as pool:
        try:
            firsts = iter(range(0, count, size))
            futures = [pool.submit(work, engine, firsts) for engine in engines]
            for future in wait(futures, return_when=FIRST_EXCEPTION).done:
                future.result()
        finally:
            cancelled.set()


def _rows_of(net: Network) -> Floats:
    table = _network_rows.get(net)
    if table is None and not net.shape:
        parts = [net.bandwidth, net.p_static, *(getattr(net, name) for name in PER_USER), net.gain]
        table = _network_rows[net] = np.concatenate(parts, axis=None)
    elif table is None:
        users = net.users
        table = np.empty((*net.shape, rows.NETWORK_HEAD + (rows.GAIN + users) * users))
        table[..., rows.BANDWIDTH], table[..., rows.P_STATIC] = net.bandwidth, net.p_static
        blocks = table[..., rows.NETWORK_HEAD :].reshape((*net.shape, rows.GAIN + users, users))
        for block, name in enumerate(PER_USER):
            blocks[..., block, :] = getattr(net, name)
        blocks[..., rows.GAIN :, :] = net.gain
        if table.nbytes <= _MOST_REMEMBERED:
            _network_rows[net] = table
    return table


def _spread(table: Floats, shape: tuple[int, ...]) -> Floats:
    if table.shape[:-1] != shape:
        return np.broadcast_to(table, (*shape, table.shape[-1])).copy()
    return np.ascontiguousarray(table)


def _address(array: Floats) -> int:
    # Five times as fast as `array.ctypes.data`.
    return ctypes.addressof(ctypes.c_char.from_buffer(array))  # type: ignore[arg-type]
