"""The problems, checked and ready to solve. The public functions and the strategies of a study share them."""

import difflib
import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..antennas import AnyNetwork
from ..checks import Floats, checked_array
from ..errors import InputError
from ..network import user_power
from ..status import Status
from . import rows
from .engine import OTHER_GOAL, PAPER_GOAL, Features, solve
from .goals import OBJECTIVES, SEEKING, Goal
from .options import SolverOptions
from .solution import allocation_in

# An objective, and the share of its best value that later stages keep.
Stage = tuple[str, Any]
# What a utility profile can weigh, besides each user's rate.
UTILITIES = ("throughput", "gee", "fairness", "power", "proportional", "wsee")
# A finer tolerance would give the work to the box search, which proves nothing under a cap.
_KEPT_RTOL = 0.0025
_PAPER_ORDERS = ("throughput",), ("gee",), ("power",), ("throughput", "power")


def features_of(stages: tuple[Stage, ...]) -> Features:
    order = tuple(objective for objective, _ in stages)
    return PAPER_GOAL if order in _PAPER_ORDERS else OTHER_GOAL


def solve_for(
    net: AnyNetwork,
    objective: str,
    goal: Goal,
    options: SolverOptions,
    asked: Features = PAPER_GOAL,
    start: Any = None,
) -> Floats:
    """Return the results for a goal that seeks `objective`, in that objective's own terms."""
    results = solve(net, goal, options, start, asked)
    if OBJECTIVES[objective].minimised:
        levels = results[..., rows.VALUE : rows.STATUS]
        np.maximum(0.0 - levels, 0.0, out=levels)
    return results


def first_stage(
    net: AnyNetwork, objective: str, options: SolverOptions, firsts: dict[str, Floats], asked: Features
) -> Floats:
    """Return the results of one objective alone. `firsts` keeps them, for other strategies on `net`."""
    if objective not in firsts:
        firsts[objective] = solve_for(net, objective, SEEKING[objective], options, asked)
    return firsts[objective]


def value_in(results: Floats, net: AnyNetwork, objective: str) -> Any:
    """Return an objective from the rates and powers alone, so that a stored stage gives the same bits."""
    power, rate = allocation_in(results, net)
    value = OBJECTIVES[objective].of(net, rate, user_power(net, power))
    return value if results.ndim > 1 else float(value)


def solve_stages(
    net: AnyNetwork, stages: tuple[Stage, ...], options: SolverOptions, firsts: dict[str, Floats]
) -> list[Floats]:
    """Return the results after each stage."""
    (objective, factor), asked = stages[0], features_of(stages)
    kept, after = Goal(), [first_stage(net, objective, options, firsts, asked)]
    for stage in stages[1:]:
        before = after[-1]
        kept = kept.keeping(objective, value_in(before, net, objective), factor)
        objective, factor = stage
        start = before[..., rows.RESULT_HEAD : -net.users]
        results = solve_for(net, objective, kept.seeking(objective), options, asked, start)
        results[..., rows.NODES : rows.MEMORY] += before[..., rows.NODES : rows.MEMORY]
        np.maximum(results[..., rows.MEMORY], before[..., rows.MEMORY], out=results[..., rows.MEMORY])
        if before.ndim > 1 or before[rows.STATUS] != Status.OPTIMAL:
            _inherit_status(results, before, objective)
        after.append(results)
    return after


def kept_bound(net: AnyNetwork, first: Floats, least: Floats, options: SolverOptions) -> Any:
    """Return the share of the highest throughput that nothing exceeds with less power than in `least`.

    It is NaN unless a cap has stopped the solve. Then it takes a further solve, with a quarter of the caps,
    whose nodes and seconds are added to `least`.
    """
    if least.ndim == 1 and least[rows.STATUS] == Status.OPTIMAL:
        return math.nan
    kept = np.full(least.shape[:-1], math.nan)
    is_open = (least[..., rows.STATUS] != Status.OPTIMAL) & ~np.isnan(least[..., rows.VALUE])
    if is_open.any() and (options.max_nodes or options.max_seconds):
        nodes, seconds = (
            options.max_nodes and -(-options.max_nodes // 4),
            options.max_seconds and options.max_seconds / 4,
        )
        options = replace(
            options,
            method="fast",
            rtol=_KEPT_RTOL,
            atol=0.0,
            max_nodes=nodes,
            max_seconds=seconds,
        )
        places = np.broadcast_to(np.arange(math.prod(net.shape)).reshape(net.shape), kept.shape)[is_open]
        part, found = net[np.unravel_index(places, net.shape)] if net.shape else net, least[is_open]
        goal = SEEKING["throughput"]._replace(budget=found[:, rows.VALUE] * (1 + 1e-12))
        most = solve(part, goal, options, found[:, rows.RESULT_HEAD : -net.users])
        best = np.broadcast_to(value_in(first, net, "throughput"), kept.shape)[is_open]
        with np.errstate(all="ignore"):
            kept[is_open] = np.fmin(most[:, rows.BOUND] / best, 1.0)
        least[..., rows.NODES : rows.MEMORY][is_open] += most[:, rows.NODES : rows.MEMORY]
    return kept if kept.ndim else float(kept)


def _inherit_status(results: Floats, before: Floats, objective: str) -> None:
    """A stage is no more certain than the one before. Its bound is for the constraints that it was given."""
    status = before[..., rows.STATUS]
    np.copyto(results[..., rows.STATUS], status, where=status != Status.OPTIMAL)
    unknown = np.isnan(before[..., -1]) & (status != Status.INFEASIBLE)
    np.copyto(results[..., rows.BOUND], 0.0 if OBJECTIVES[objective].minimised else np.inf, where=unknown)


def checked_stages(stages: Any, shape: tuple[int, ...] = ()) -> tuple[Stage, ...]:
    if not isinstance(stages, list | tuple) or not stages:
        raise InputError(f"stages must be a list such as [('throughput', 0.95), 'power'], got {stages!r:.80}")
    checked: dict[str, Any] = {}
    for stage in stages:
        pair = (stage, 1.0) if isinstance(stage, str) else stage
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise InputError(f"a stage must be an objective or (objective, factor), got {stage!r:.80}")
        objective = checked_objective(pair[0], OBJECTIVES)
        if objective in checked:
            raise InputError(f"the objective {objective!r} is repeated; each can be a stage only once")
        checked[objective] = per_network(f"the factor of {objective!r}", pair[1], shape, most=1.0)
    return tuple(checked.items())


def checked_objective(name: Any, known: Collection[str]) -> str:
    if not isinstance(name, str) or name not in known:
        close = difflib.get_close_matches(str(name).lower(), known, 1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise InputError(f"unknown objective {name!r:.60}; choose from {', '.join(known)}.{hint}")
    return name


def per_network(name: str, value: Any, shape: tuple[int, ...], most: float = np.inf) -> Any:
    """Return a float, or an array that broadcasts against the batch."""
    if (isinstance(value, float) or type(value) is int) and 0 <= value <= most and value < 1e308:
        return float(value)
    array = checked_array(name, value, most=most)
    _check_shape(name, array.shape, shape)
    return array if array.ndim else float(array)


def _check_shape(name: str, given: tuple[int, ...], shape: tuple[int, ...]) -> None:
    try:
        if given and given != shape:
            np.broadcast_shapes(given, shape)
    except ValueError:
        raise InputError(f"{name} has shape {given}, which does not broadcast against {shape}") from None


def weighted_sum_goal(throughput_weight: Any, power_weight: Any, shape: tuple[int, ...] = ()) -> Goal:
    gain = per_network("throughput_weight", throughput_weight, shape)
    cost = per_network("power_weight", power_weight, shape)
    if isinstance(gain, float) and gain > 0:
        return Goal(throughput_step=1 / gain, price=cost / gain)
    _check_shape("power_weight", np.shape(cost), np.shape(gain))
    if np.any(gain + cost == 0):
        raise InputError("throughput_weight and power_weight are both 0; one must be positive")
    counts = np.greater(gain, 0)
    step = 1 / np.where(counts, gain, cost)
    return Goal(
        throughput_step=counts * step,
        price=counts * step * cost,
        budget=np.where(counts, np.inf, 0.0),
        budget_step=~counts * step,
    )


def profile_goal(weights: Any, net: AnyNetwork) -> Goal:
    given = weights if isinstance(weights, Mapping) else {"rates": weights}
    for name in given:
        checked_objective(name, (*UTILITIES, "rates"))
    throughput, gee, fairness, power, proportional, wsee = (
        per_network(f"the weight of {name!r}", given.get(name, 0.0), net.shape) for name in UTILITIES
    )
    steps = fairness if isinstance(fairness, float) else fairness[..., None]
    if "rates" in given:
        rates = checked_array("the weights of 'rates'", given["rates"])
        if rates.shape[-1:] not in ((), (1,), (net.users,)):
            raise InputError(
                f"the weights of 'rates' must be one for each of {net.users} users, got {rates.shape}"
            )
        _check_shape("the weights of 'rates'", rates.shape, (*net.shape, net.users))
        steps = np.maximum(np.atleast_1d(rates), steps)
        fairness = steps.max(axis=-1)
    if not np.asarray(throughput + gee + fairness + power + proportional + wsee).all():
        raise InputError("a utility profile needs at least one positive weight")
    # Without a weight on power, there is no budget.
    budget = np.where(power > 0, net.p_max.sum(axis=-1), np.inf)
    return Goal(
        throughput_step=throughput,
        gee_step=gee,
        budget=budget if budget.ndim else float(budget),
        budget_step=power,
        proportional_step=proportional,
        wsee_step=wsee,
        rate_steps=steps,
    )
