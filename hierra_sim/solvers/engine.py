"""Run a kernel over a batch, on threads. A search that proves long goes on in `anytime`."""

import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from ..checks import Floats
from ..network import PER_USER, Network
from . import rows
from .goals import Goal
from .kernel_runner import KernelRunner, idle_runners, take_runner
from .options import SolverOptions

# The module in kernels/ of each algorithm. Its entry point is `solve`.
BASELINES = {
    "full_power": "baselines.full_power",
    "wmmse": "baselines.wmmse",
    "fplinq": "baselines.fplinq",
    "greedy": "baselines.greedy",
    "binary": "baselines.binary",
}
_KERNELS = {"fast": "fast.search", "paper": "paper.search", "schedule": "schedule.search", **BASELINES}
_CHUNKS_PER_THREAD = 32
# Bytes. A network's rows are kept for its next solve, unless that would double a large batch.
_MOST_REMEMBERED = 2**26
_network_rows: WeakKeyDictionary[Network, Floats] = WeakKeyDictionary()


def solve(
    net: Network, goal: Goal, options: SolverOptions, start: Floats | None = None, algorithm: str = ""
) -> Floats:
    """Rows of results, in the shape that the network's batch and the goal broadcast to."""
    users, shape, algorithm = net.users, net.shape, algorithm or options.method
    networks, goals = rows_of(net), goal.table(users)
    if goals.ndim > 1:
        shape = np.broadcast_shapes(shape, goals.shape[:-1])
        networks, goals = _spread(networks, shape), _spread(goals, shape)
    results = np.empty((*shape, rows.RESULT_HEAD + 2 * users))
    arrays = networks, goals, None if start is None else _spread(start, shape), results, options
    count, module = math.prod(shape), _KERNELS[algorithm]
    runners = [take_runner(module, users) for _ in range(min(options.threads, count))]
    cancelled = threading.Event() if len(runners) > 1 else None

    def go_on(runner: KernelRunner) -> None:
        from .anytime import continue_search

        index = runner.batch.index - 1
        network, own_goal, result = (_row(table, index) for table in (networks, goals, results))
        own = replace(options, threads=options.threads // len(runners))
        continue_search(runner, network, own_goal, result, own, cancelled)

    for runner in runners:
        runner.load(*arrays)
    if cancelled:
        _run_on_threads(runners, count, cancelled, go_on)
    elif runners:
        runners[0].run(0, count, None, go_on)
    idle_runners(module, users).extend(runners)
    return results


def _run_on_threads(
    runners: list[KernelRunner], count: int, cancelled: threading.Event, go_on: Callable[[KernelRunner], None]
) -> None:
    size = max(1, count // (len(runners) * _CHUNKS_PER_THREAD))

    def work(runner: KernelRunner, firsts: Iterator[int]) -> None:
        for first in firsts:
            if not cancelled.is_set():
                runner.run(first, min(first + size, count), cancelled, go_on)

    with ThreadPoolExecutor(len(runners)) as pool:
        try:
            firsts = iter(range(0, count, size))
            futures = [pool.submit(work, runner, firsts) for runner in runners]
            for future in wait(futures, return_when=FIRST_EXCEPTION).done:
                future.result()
        finally:
            cancelled.set()


def _row(table: Floats, index: int) -> Floats:
    return table.reshape(-1, table.shape[-1])[index] if table.ndim > 1 else table


def rows_of(net: Network) -> Floats:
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
