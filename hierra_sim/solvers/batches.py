"""Run a kernel over a batch, on threads. A search that proves long goes on in `anytime`."""

import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import replace

import numpy as np

from ..checks import Floats
from . import rows
from .kernel_runner import KernelRunner, idle_runners, take_runner
from .network_rows import budgets_in
from .options import SolverOptions

# The module in kernels/ of each algorithm. Its entry point is `solve`.
BASELINES = {
    "full_power": "baselines.full_power",
    "wmmse": "baselines.wmmse",
    "fplinq": "baselines.fplinq",
    "greedy": "baselines.greedy",
    "binary": "baselines.binary",
}
_KERNELS = {
    "fast": "fast.search",
    "paper": "paper.search",
    "plain": "paper.plain",
    "schedule": "schedule.search",
    **BASELINES,
}
_CHUNKS_PER_THREAD = 32


def solve_rows(
    users: int,
    networks: Floats,
    goals: Floats,
    options: SolverOptions,
    start: Floats | None = None,
    algorithm: str = "",
) -> Floats:
    shape, budgets = networks.shape[:-1], budgets_in(networks, users)
    if goals.ndim > 1:
        shape = np.broadcast_shapes(shape, goals.shape[:-1])
        networks, goals = _spread(networks, shape), _spread(goals, shape)
    results = np.empty((*shape, rows.RESULT_HEAD + 2 * users))
    arrays = networks, goals, None if start is None else _spread(start, shape), results, options
    count, module = math.prod(shape), _KERNELS[algorithm or options.method]
    runners = [take_runner(module, users, budgets) for _ in range(min(options.threads, count))]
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
    idle_runners(module, users, budgets).extend(runners)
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


def _spread(table: Floats, shape: tuple[int, ...]) -> Floats:
    if table.shape[:-1] != shape:
        return np.broadcast_to(table, (*shape, table.shape[-1])).copy()
    return np.ascontiguousarray(table)
