"""The standard heuristics: their parameters, their random starts, and the two that need no kernel."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from ..antennas import AntennaNetwork, AnyNetwork, Downlink, with_unit_beams
from ..checks import Floats
from ..errors import InputError
from ..network import Network, allocation_shape, budget_use, has_shared_budgets, user_power
from ..status import Status
from . import rows
from .engine import BASELINES, PAPER_GOAL, solve
from .goals import SEEKING
from .options import SolverOptions
from .problems import first_stage, value_in
from .solution import allocation_in, beams_in, results_of

RANDOM = "random"
NAMES = (*BASELINES, RANDOM)
KEEP_MIN_RATES = ("sca", "dinkelbach")
_ITERATION = {"starts": 1, "steps": 1000}
# The parameters of each, with their defaults.
PARAMETERS: dict[str, dict[str, int]] = {name: {} for name in NAMES} | {
    "wmmse": _ITERATION,
    "sca": _ITERATION,
    "dinkelbach": _ITERATION,
    "fplinq": {"starts": 1, "steps": 100},
    RANDOM: {"starts": 1},
}
_MOST = 10**6
# Powers are scaled by no less than 2^-200, and the scale is found to a relative 1e-10.
_LEAST_EXPONENT, _BISECTIONS = -200.0, 41


def checked_parameters(name: str, given: Mapping[str, Any]) -> dict[str, int]:
    for key, value in given.items():
        if key not in PARAMETERS[name]:
            raise InputError(f"{name} takes {' and '.join(PARAMETERS[name]) or 'no parameters'}, not {key}")
        if isinstance(value, bool) or not isinstance(value, Integral) or not 1 <= int(value) <= _MOST:
            raise InputError(f"{key} must be a whole number from 1 to {_MOST:,}, got {value!r:.40}")
    return {key: int(value) for key, value in given.items()}


def objective_of(name: str) -> str:
    return "gee" if name == "dinkelbach" else "throughput"


def solve_baseline(
    net: AnyNetwork,
    name: str,
    options: SolverOptions,
    parameters: Mapping[str, int],
    streams: np.ndarray,
    start: Floats | None = None,
) -> Floats:
    """Return rows of results, with no bound: the best of `start`, or full power, and of random starts.

    The random numbers of each network follow from its entry of `streams` alone.
    """
    if name == RANDOM and isinstance(net, AntennaNetwork):
        raise InputError("random does not cover beams; in a study, write random:beams@rzf")
    parameters = PARAMETERS[name] | dict(parameters)
    # A baseline's nodes are its steps.
    goal, options = SEEKING[objective_of(name)], replace(options, max_nodes=parameters.get("steps"))

    def attempt(number: int) -> Floats:
        began = time.perf_counter()
        power = _random_powers(net, streams, number) if number or name == RANDOM else start
        if name == RANDOM:
            assert power is not None
            return results_of(net, power, "throughput", 1, _share_of_time(net, began))
        return solve(net, goal, options, None if power is None else _flat(net, power), PAPER_GOAL, name)

    best = attempt(0)
    for results in map(attempt, range(1, parameters.get("starts", 1))):
        work = best[..., rows.NODES : rows.MEMORY] + results[..., rows.NODES : rows.MEMORY]
        is_better = np.isnan(best[..., rows.VALUE]) | (results[..., rows.VALUE] > best[..., rows.VALUE])
        np.copyto(best, results, where=is_better[..., None])
        best[..., rows.NODES : rows.MEMORY] = work
    best[..., rows.BOUND] = np.nan
    return best


def back_off(net: AnyNetwork, omega: float, options: SolverOptions, firsts: dict[str, Floats]) -> Floats:
    """Scale the powers of the highest throughput down, until ω of it is left or a minimum rate binds.

    Every SINR rises with the common scale, so bisection finds it.
    """
    best = first_stage(net, "throughput", options, firsts, PAPER_GOAL)
    began, power = time.perf_counter(), allocation_in(best, net)[0]
    needed, each = omega * value_in(best, net, "throughput"), (..., *[None] * len(allocation_shape(net)))
    beams = beams_in(best, net)
    fixed = with_unit_beams(net, beams)
    low, high = np.full(net.shape, _LEAST_EXPONENT), np.zeros(net.shape)
    for _ in range(_BISECTIONS):
        middle = np.asarray((low + high) / 2)
        rate = fixed.rate(np.exp2(middle)[each] * power)
        is_enough = ((net.weights * rate).sum(axis=-1) >= needed) & (rate >= net.min_rate).all(axis=-1)
        low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
    results = results_of(net, np.exp2(high)[each] * power, "throughput", 0, _share_of_time(net, began), beams)
    results[..., rows.NODES : rows.MEMORY] += best[..., rows.NODES : rows.MEMORY]
    # After a capped search it keeps that status, so that a higher cap tries it again.
    status = best[..., rows.STATUS]
    np.copyto(results[..., rows.STATUS], status, where=status != Status.OPTIMAL)
    return results


def streams_of(*numbers: Any) -> np.ndarray:
    """Return one 64-bit key for each combination of whole numbers, which broadcast."""
    key = np.zeros(1, np.uint64)
    for number in numbers:
        key = _mixed(key + np.asarray(number, np.uint64))
    return key.reshape(np.broadcast_shapes(*map(np.shape, numbers)))


def _mixed(x: np.ndarray) -> np.ndarray:
    """Apply SplitMix64. A generator for each instance would cost more than most baselines do."""
    x = x + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        x = (x ^ (x >> np.uint64(shift))) * np.uint64(factor)
    return x ^ (x >> np.uint64(31))


def _random_powers(net: AnyNetwork, streams: np.ndarray, number: int) -> Floats:
    """Draw each power uniformly up to its part of `p_max`, and scale them into the shared budgets."""
    own = allocation_shape(net)
    bits = streams_of(streams[..., None], number, np.arange(math.prod(own)))
    share = (bits >> np.uint64(11)).reshape(*net.shape, -1, net.users) * 2.0**-53
    if isinstance(net, Downlink):
        # Its streams start from shares of the total that differ widely.
        return share[..., 0, :] ** 4
    power = share * net.p_max[..., None, :] / share.shape[-2]
    if isinstance(net, Network) and has_shared_budgets(net):
        used = budget_use(net, user_power(net, power.reshape(*net.shape, *own)))
        fits = np.divide(net.budget_limits, used, out=np.ones(used.shape), where=used > net.budget_limits)
        power *= np.where(net.budget_weights > 0, fits[..., None], 1.0).min(axis=-2, keepdims=True)
    return power.reshape(*net.shape, *own)


def _flat(net: AnyNetwork, power: Floats) -> Floats:
    return np.array(power.reshape(*net.shape, math.prod(allocation_shape(net))))


def _share_of_time(net: AnyNetwork, began: float) -> float:
    return (time.perf_counter() - began) / max(1, math.prod(net.shape))
