"""Run a kernel over a batch, on threads. A search that proves long goes on in `anytime`."""

import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial

import numpy as np

from ..checks import Floats
from ..network import Network, has_shared_budgets, has_sinr_cap
from . import rows
from .goals import Goal
from .kernel_runner import KernelRunner, idle_runners, take_runner
from .network_rows import budgets_in, extended_rows_of, row_of_users, rows_of
from .options import SolverOptions

_CHUNKS_PER_THREAD = 32


def solve_batch(
    module: str,
    is_extended: bool | None,
    net: Network,
    goal: Goal,
    options: SolverOptions,
    start: Floats | None,
    outer_bounds: Sequence[Callable] = (),
) -> Floats:
    """Run the kernel in `module`. Unless `is_extended` says which rows it reads, the network decides."""
    if is_extended is None:
        is_extended = has_shared_budgets(net) or has_sinr_cap(net)
    networks = extended_rows_of(net) if is_extended else rows_of(net)
    return solve_rows(net.users, networks, goal.table(net.users), options, start, module, outer_bounds)


def solve_rows(
    users: int,
    networks: Floats,
    goals: Floats,
    options: SolverOptions,
    start: Floats | None = None,
    module: str = "fast.search",
    outer_bounds: Sequence[Callable] = (),
    cancelled: threading.Event | None = None,
) -> Floats:
    """Return the results, which are void once `cancelled` is set. With it, only this thread is used."""
    shape, budgets = networks.shape[:-1], budgets_in(networks, users)
    if goals.ndim > 1:
        shape = np.broadcast_shapes(shape, goals.shape[:-1])
        networks, goals = _spread(networks, shape), _spread(goals, shape)
    results = np.empty((*shape, rows.RESULT_HEAD + 2 * users))
    arrays = networks, goals, None if start is None else _spread(start, shape), results, options
    count = math.prod(shape)
    runners = [
        take_runner(module, users, budgets) for _ in range(min(1 if cancelled else options.threads, count))
    ]

    def go_on(runner: KernelRunner) -> None:
        from .anytime import continue_search

        index = runner.batch.index - 1
        network, own_goal, result = (_row(table, index) for table in (networks, goals, results))
        own = replace(options, threads=options.threads // len(runners))
        continue_search(runner, network, own_goal, result, own, cancelled, outer_bounds)

    for runner in runners:
        runner.load(*arrays)
    if len(runners) > 1:
        _run_on_threads(runners, count, cancelled := threading.Event(), go_on)
    elif runners:
        runners[0].run(0, count, cancelled, go_on)
    idle_runners(module, users, budgets).extend(runners)
    return results


def solve_group(
    users: int,
    network: Floats,
    group: np.ndarray,
    goal: Goal,
    options: SolverOptions,
    start: Floats | None,
    cancelled: threading.Event | None = None,
) -> Floats:
    """Solve one network for a group of its users. The others are off, whatever their minimum rates."""
    own, size = row_of_users(network, users, group), len(group)
    start = None if start is None else start[group]
    found = solve_rows(size, own, goal.table(size), options, start, cancelled=cancelled)
    result = np.append(found[: rows.RESULT_HEAD], np.zeros(2 * users))
    result[rows.RESULT_HEAD :].reshape(2, users)[:, group] = found[rows.RESULT_HEAD :].reshape(2, size)
    return result


def _run_on_threads(
    runners: list[KernelRunner], count: int, cancelled: threading.Event, go_on: Callable[[KernelRunner], None]
) -> None:
    size = max(1, count // (len(runners) * _CHUNKS_PER_THREAD))
    firsts = iter(range(0, count, size))

    def work(runner: KernelRunner) -> None:
        for first in firsts:
            if not cancelled.is_set():
                runner.run(first, min(first + size, count), cancelled, go_on)

    run_together([partial(work, runner) for runner in runners], cancelled)


def run_together(jobs: Sequence[Callable[[], None]], cancelled: threading.Event) -> None:
    """Run each on a thread. The first error, or a Ctrl-C, sets `cancelled` for the others."""
    with ThreadPoolExecutor(len(jobs) or 1) as pool:
        try:
            for future in wait([pool.submit(job) for job in jobs], return_when=FIRST_EXCEPTION).done:
                future.result()
        finally:
            cancelled.set()


def _row(table: Floats, index: int) -> Floats:
    return table.reshape(-1, table.shape[-1])[index] if table.ndim > 1 else table


def _spread(table: Floats, shape: tuple[int, ...]) -> Floats:
    if table.shape[:-1] != shape:
        return np.broadcast_to(table, (*shape, table.shape[-1])).copy()
    return np.ascontiguousarray(table)
