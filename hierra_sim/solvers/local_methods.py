"""The baselines that work on whole allocations: equal shares of the budgets, and steps from there."""

import math
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from typing import get_type_hints

import numpy as np

from ..checks import Floats
from ..network import Network, allocation_shape
from . import rows
from .goals import Goal
from .kernel_runner import address
from .options import SolverOptions
from .solution import results_of

# The doubles of gains and budget weights that are copied at a time.
_CHUNK = 2**16


def solve_locally(
    module: str | None, net: Network, goal: Goal, options: SolverOptions, start: Floats | None
) -> Floats:
    """Return rows of results for the start, or for the steps from it of the kernel in baselines/`module`."""
    threads, own = options.threads, allocation_shape(net)
    batch, size = net if net.shape else net[None], math.prod(own)
    count = math.prod(batch.shape)
    results = np.zeros((count, rows.RESULT_HEAD + size + net.users))
    step = max(1, min(_CHUNK // ((size + net.budget_limits.shape[-1]) * net.users), count // threads))
    cancelled = threading.Event()

    def solve_chunk(first: int) -> None:
        chosen = slice(first, min(first + step, count))
        part = batch[np.unravel_index(np.arange(chosen.start, chosen.stop), batch.shape)]
        began = time.perf_counter()
        power = _equal_shares(part) if start is None else start.reshape(count, *own)[chosen].copy()
        work = np.array([1, (time.perf_counter() - began) / len(power)])
        if module:
            work = work + _iterate(
                module, part, power, options.max_nodes or 1, bool(goal.gee_step), cancelled
            )
        results[chosen] = results_of(part, power, "gee" if goal.gee_step else "throughput", *work.T)

    with ThreadPoolExecutor(threads) as pool:
        try:
            list((pool.map if threads > 1 else map)(solve_chunk, range(0, count, step)))
        finally:
            cancelled.set()
    return results.reshape((*net.shape, results.shape[-1]))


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
    return np.repeat(power[:, None] / net.gain.shape[1], net.gain.shape[1], axis=1) if net.carriers else power


def _iterate(
    module: str, net: Network, power: Floats, most_steps: int, seeks_gee: bool, cancelled: threading.Event
) -> Floats:
    """Change `power`, and return the steps and the seconds of each instance."""
    from .kernels.baselines.iteration import Iteration
    from .kernels.runtime import cache, structs

    entry = import_module(f"{__package__}.kernels.baselines.{module}").solve
    struct = next(iter(get_type_hints(entry).values()))
    count, users, budgets = len(power), net.users, net.budget_limits.shape[-1]
    (steps, seconds), (c, d) = np.zeros((2, count)), np.empty((2, power[0].size))
    with np.errstate(over="ignore"):
        min_sinr = np.expm1(net.min_rate * (math.log(2) / net.bandwidth[:, None]))
    inputs = {
        "gain": net.gain.reshape(count, -1, users, users) / net.noise[:, None, :, None],
        "self_interference": net.self_interference / net.noise,
        "min_sinr": min_sinr,
        "draw": net.mu / net.p_static[:, None] * seeks_gee,
        **{n: getattr(net, n) for n in ("weights", "p_max", "max_sinr", "budget_weights", "budget_limits")},
    }
    arrays = {
        name: np.require(array, requirements=["C", "W"]) for name, array in inputs.items() if array.size
    }
    workspace = structs.Workspace(struct, users, budgets)
    s = workspace.view(Iteration)
    s.count, s.users, s.carriers, s.budgets = count, users, power[0].size // users, budgets
    s.most_steps = most_steps
    for name, array in (
        arrays | {"power": power, "steps": steps, "seconds": seconds, "c": c, "d": d}
    ).items():
        setattr(s, name, address(array))
    run_slice = cache.compiled(entry, structs.pointer_to(struct))
    while run_slice(workspace.address) and not cancelled.is_set():
        pass
    return np.stack([steps, seconds], axis=-1)
