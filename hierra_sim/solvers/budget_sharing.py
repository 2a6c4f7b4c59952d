"""The baselines that divide a budget among users or carriers: full power, and WMMSE from there."""

import math
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ..checks import Floats
from ..network import Network, allocation_shape
from ..status import Status
from . import rows
from .goals import Goal
from .kernel_runner import address
from .options import SolverOptions

# The doubles of gains and budget weights that are copied at a time.
_CHUNK = 2**16


def solve_sharing(
    with_wmmse: bool, net: Network, goal: Goal, options: SolverOptions, start: Floats | None
) -> Floats:
    """Return rows of results for "full_power", or for "wmmse" from there."""
    threads = options.threads
    batch, size = net if net.shape else net[None], math.prod(allocation_shape(net))
    count = math.prod(batch.shape)
    results = np.zeros((count, rows.RESULT_HEAD + size + net.users))
    step = max(1, min(_CHUNK // ((size + net.budget_limits.shape[-1]) * net.users), count // threads))
    cancelled = threading.Event()

    def solve_chunk(first: int) -> None:
        part = batch[np.unravel_index(np.arange(first, min(first + step, count)), batch.shape)]
        _solve(part, with_wmmse, results[first : first + step], cancelled)

    with ThreadPoolExecutor(threads) as pool:
        try:
            list((pool.map if threads > 1 else map)(solve_chunk, range(0, count, step)))
        finally:
            cancelled.set()
    return results.reshape((*net.shape, results.shape[-1]))


def _solve(net: Network, with_wmmse: bool, results: Floats, cancelled: threading.Event) -> None:
    began, power = time.perf_counter(), _equal_shares(net)
    if net.carriers:
        power = np.repeat(power[:, None] / net.gain.shape[1], net.gain.shape[1], axis=1)
    results[:, rows.NODES], results[:, rows.SECONDS] = 1, (time.perf_counter() - began) / len(power)
    if with_wmmse:
        results[:, rows.NODES : rows.MEMORY] += _iterate_wmmse(net, power, cancelled)
    rate, is_feasible = net.rate(power), net.is_feasible(power)
    results[:, rows.VALUE] = np.where(is_feasible, (net.weights * rate).sum(axis=-1), np.nan)
    results[:, rows.STATUS] = np.where(is_feasible, Status.HEURISTIC, Status.INFEASIBLE)
    results[:, rows.RESULT_HEAD :] = np.hstack([power.reshape(len(power), -1), rate])
    results[~is_feasible, rows.RESULT_HEAD :] = np.nan


def _equal_shares(net: Network) -> Floats:
    """Progressive filling: all powers rise together, and each stops when one of its budgets is full."""
    weights, power, rises = net.budget_weights, np.zeros(net.p_max.shape), np.ones(net.p_max.shape, bool)
    while rises.any():
        left = np.maximum(net.budget_limits - (weights * power[:, None]).sum(axis=-1), 0.0)
        demand = (weights * rises[:, None]).sum(axis=-1)
        full_at = np.divide(left, demand, out=np.full(left.shape, np.inf), where=demand > 0)
        stops_at = np.where(weights > 0, full_at[..., None], np.inf).min(axis=1, initial=np.inf)
        stops_at = np.where(rises, np.minimum(stops_at, net.p_max), np.inf)
        stops = rises & (stops_at == stops_at.min(axis=-1, keepdims=True))
        power[stops], rises[stops] = stops_at[stops], False
    return power


def _iterate_wmmse(net: Network, power: Floats, cancelled: threading.Event) -> Floats:
    """Changes `power`, and returns the steps and the seconds of each instance."""
    from .kernels.baselines.wmmse_multipliers import Multipliers, solve
    from .kernels.runtime import cache, structs

    count, users, budgets = len(power), net.users, net.budget_limits.shape[-1]
    (steps, seconds), (c, d) = np.zeros((2, count)), np.empty((2, power[0].size))
    inputs = {
        "gain": net.gain.reshape(count, -1, users, users) / net.noise[:, None, :, None],
        "self_interference": net.self_interference / net.noise,
        **{name: getattr(net, name) for name in ("weights", "p_max", "budget_weights", "budget_limits")},
    }
    arrays = {
        name: np.require(array, requirements=["C", "W"]) for name, array in inputs.items() if array.size
    }
    workspace = structs.Workspace(Multipliers, users, budgets)
    s = workspace.view(Multipliers)
    s.count, s.users, s.carriers, s.budgets = count, users, power[0].size // users, budgets
    for name, array in (
        arrays | {"power": power, "steps": steps, "seconds": seconds, "c": c, "d": d}
    ).items():
        setattr(s, name, address(array))
    run_slice = cache.compiled(solve, structs.pointer_to(Multipliers))
    while run_slice(workspace.address) and not cancelled.is_set():
        pass
    return np.stack([steps, seconds], axis=-1)
