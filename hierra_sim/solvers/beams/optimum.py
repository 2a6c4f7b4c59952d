"""Solve a batch of uplinks, or of downlinks through their dual uplinks."""

import math
import threading
import time
from dataclasses import replace

import numpy as np

from ...antennas import AntennaNetwork
from ...checks import Floats
from ...network import has_shared_budgets
from ...status import LIMITS, Status
from .. import rows
from ..batches import run_together
from ..goals import Goal
from ..options import SolverOptions
from ..solution import allocation_in, beams_in, rows_with
from .duality import DualUplink, flat
from .levels import network_rows
from .progress import Progress, evaluated, keep_better, tolerance
from .runner import Runner, borrowed_runner

# Nodes times the square of the users. Most searches end sooner, and are solved in one go with their batch.
_PATIENCE = 2**22
_NUMBERS_PER_CHUNK = 2**17
# A capped solve aims at each search costing so many times the one before.
_GROWTH = 3.0


def solve_beams(net: AntennaNetwork, goal: Goal, options: SolverOptions, start: Floats | None) -> Floats:
    """`start` has the powers and beams of an allocation, as rows of results do."""
    goals = goal.table(net.users)
    shape = np.broadcast_shapes(net.shape, goals.shape[:-1])
    net, goals = (
        flat(net, shape),
        np.broadcast_to(goals, (*shape, goals.shape[-1])).reshape(-1, goals.shape[-1]),
    )
    results = rows_with(net, np.full((len(goals), net.users), np.nan), np.nan, Status.NODE_LIMIT, 0, 0.0)
    if start is not None:
        known = np.broadcast_to(start, (*shape, start.shape[-1])).reshape(len(goals), start.shape[-1])
        results[:, rows.RESULT_HEAD : -net.users] = known
    size = _NUMBERS_PER_CHUNK // (net.users * max(net.users**2, net.antennas))
    size = max(1, min(size, len(goals) // (8 * options.threads)) if options.threads > 1 else size)
    firsts, cancelled = iter(range(0, len(goals), size)), threading.Event()

    def work() -> None:
        with borrowed_runner(net.users, cancelled) as runner:
            for first in firsts:
                runner.on_pause()
                part = slice(first, first + size)
                results[part] = _solve(
                    runner, net[part], goals[part], options, None if start is None else results[part]
                )

    if options.threads == 1:
        work()
    else:
        run_together([work] * min(options.threads, len(goals)), cancelled)
    return results.reshape(*shape, results.shape[-1])


def _solve(
    runner: Runner, net: AntennaNetwork, goals: Floats, options: SolverOptions, start: Floats | None
) -> Floats:
    dual, known, hint, began = DualUplink(net), None, None, time.perf_counter()
    if start is not None:
        power, beams = np.nan_to_num(allocation_in(start, net)[0]), np.nan_to_num(beams_in(start, net))
        beams[:, 0] += ~beams.any(axis=1)
        known = evaluated(net, goals, power, beams)
        known[np.isnan(start[:, rows.RESULT_HEAD]), rows.VALUE] = -np.inf
        hint = known[:, rows.VALUE], dual.power_for(power, beams)
    networks = network_rows(dual, net.min_rate, getattr(net, "max_sinr", np.inf))
    patience = _PATIENCE // (net.users**2 * (max(dual.group_of) + 1))
    has_budgets = has_shared_budgets(net)
    # Restarts pay where a search is unlikely to end soon.
    restarts = (
        0 if net.users <= 8 or has_budgets else net.users // 2 * max(1, min(4, 4 * net.users // net.antennas))
    )
    # A search that is cut short proves nothing, so most of a cap is left for those that can end.
    nodes = max(1, min((options.max_nodes or 4 * patience) // 4, patience))
    first = replace(options, max_nodes=nodes, max_seconds=options.max_seconds and options.max_seconds / 2)
    found = runner.search(networks, dual.group_of, goals, first, hint, restarts=restarts)
    results = evaluated(net, goals, *dual.allocation(found[:, rows.RESULT_HEAD :]))
    if known is not None:
        keep_better(results, known)
    results[:, rows.BOUND : rows.RESULT_HEAD] = found[:, rows.BOUND : rows.RESULT_HEAD]
    results[:, rows.SECONDS] += max(time.perf_counter() - began - found[:, rows.SECONDS].sum(), 0.0) / len(
        found
    )
    value, bound, status = (results[:, column] for column in (rows.VALUE, rows.BOUND, rows.STATUS))
    bound[status == Status.INFEASIBLE] = -np.inf
    for n in np.flatnonzero(bound > value + tolerance(options, value)).tolist():
        one = slice(n, n + 1)
        progress = Progress(net[one], goals[one], results[one], options)
        if has_budgets:
            from .budgets import search_rates

            search_rates(runner, progress)
        else:
            _tighten(runner, progress, networks[one], found[one])
    # A bound is no lower than a value that has used the slack of its constraints.
    np.copyto(bound, value, where=bound < value + 1e-190)
    status[np.isfinite(value) & ~np.isin(status, LIMITS)] = Status.OPTIMAL
    results[value == -np.inf, rows.RESULT_HEAD :] = np.nan
    value[value == -np.inf], bound[status == Status.INFEASIBLE] = np.nan, np.nan
    return results


def _tighten(runner: Runner, progress: Progress, network: Floats, found: Floats) -> None:
    """Go on with a long search. Under a cap, rule out ever lower levels, so that there always is a bound."""
    dual, check = DualUplink(progress.net), runner.on_pause
    step, cost = 0.3, 0.0

    def on_pause() -> None:
        check()
        progress.watch()

    runner.on_pause = on_pause
    while not progress.is_over():
        best, used = found[0, rows.VALUE], progress.share_used
        gap = (progress.bound - best) * math.exp(-step) if best > -math.inf else 0.0
        aspiration = best + gap if progress.is_capped and gap > 2 * progress.tolerance else -math.inf
        hint = found[:, rows.VALUE], found[:, rows.RESULT_HEAD :]
        found = runner.search(network, dual.group_of, progress.goal, progress.options_for(), hint, aspiration)
        progress.count(found)
        progress.offer(*dual.allocation(found[:, rows.RESULT_HEAD :]))
        status = int(found[0, rows.STATUS])
        progress.prove(-math.inf if status == Status.INFEASIBLE else found[0, rows.BOUND])
        if status in LIMITS or aspiration == -math.inf:
            if not progress.is_over():
                # Rounding has kept the beams from reaching what the search found.
                progress.stop(status if status in LIMITS else Status.NODE_LIMIT)
            break
        # The cost is about exponential in the steps. The last search takes most of what is left.
        earlier, cost = cost, max(progress.share_used - used, 1e-12)
        nodes, left = found[0, rows.NODES], (1 - progress.share_used) / cost
        growth = 0.8 * left if left < _GROWTH * (_GROWTH + 1) else _GROWTH
        if earlier and nodes > 64:
            step *= min(2.0, math.log(max(growth, 1.05)) / math.log(max(cost / earlier, 1.01)))
    runner.on_pause = check
