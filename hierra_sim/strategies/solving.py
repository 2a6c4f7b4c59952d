"""Run strategies on a batch of networks."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..checks import Floats
from ..network import Network, has_shared_budgets, has_sinr_cap
from ..solvers import rows
from ..solvers.baselines import solve_baseline
from ..solvers.engine import solve
from ..solvers.goals import SEEKING
from ..solvers.options import SolverOptions
from ..solvers.problems import profile_goal, solve_for, solve_stages, weighted_sum_goal
from ..solvers.scheduling import solve_schedule
from ..solvers.solution import allocation_in
from .custom import run_algorithm
from .outcome import Outcome
from .strategy import Strategy
from .time_limit import Watchdog


def solve_strategies(
    strategies: Sequence[Strategy], net: Network, options: SolverOptions, watchdog: Watchdog | None = None
) -> list[Outcome]:
    """A first stage that strategies share is solved once. It counts in the `nodes` of each, but in
    the `seconds` of one only: of the strategy that is this stage alone, if there is one.

    Without a `watchdog`, a user's algorithm that exceeds the time limit is marked only once it returns.
    """
    firsts: dict[str, Floats] = {}
    outcomes = {}
    for index, strategy in sorted(enumerate(strategies), key=lambda item: len(item[1].stages)):
        if strategy.algorithm:
            seconds = options.max_seconds or math.inf
            outcomes[index] = run_algorithm(
                strategy.algorithm, net, batched=strategy.batched, seconds=seconds, watchdog=watchdog
            )
        else:
            outcomes[index] = _outcome(_solve(strategy, net, options, firsts), net)
        for results in firsts.values():
            results[..., rows.SECONDS] = 0.0
    return [outcomes[index] for index in range(len(strategies))]


def warm_up(strategies: Sequence[Strategy], options: SolverOptions, like: Network | None = None) -> None:
    """Compile the kernels that these strategies need on networks `like` this one, or load them."""
    net = Network([[1.0]], 1.0) if like is None else _one_user_like(like)
    quick = SolverOptions(options.method, rtol=0.01, max_nodes=1000)
    for strategy in strategies:
        if "rates" in strategy.weights:
            strategy = replace(strategy, weights=strategy.weights | {"rates": 1.0})
        if not strategy.algorithm:
            _solve(strategy, net, quick, {})


def _one_user_like(net: Network) -> Network:
    shared = has_shared_budgets(net)
    return Network(
        [[[1.0]], [[2.0]]][: net.gain.shape[-3]] if net.carriers else [[1.0]],
        p_max=1.0,
        budget_weights=[[1.0]] if shared else None,
        budget_limits=[0.5] if shared else None,
        max_sinr=0.25 if has_sinr_cap(net) else None,
        carriers=net.carriers,
    )


def _solve(strategy: Strategy, net: Network, options: SolverOptions, firsts: dict[str, Floats]) -> Floats:
    """Rows of results."""
    if strategy.kind == "baseline":
        return solve_baseline(net, strategy.label, options)
    if strategy.kind == "schedule":
        return solve_schedule(net, options)
    if strategy.kind == "weighted_sum":
        return solve(net, weighted_sum_goal(*strategy.weights.values()), options)
    if strategy.kind == "profile":
        return solve(net, profile_goal(strategy.weights, net), options)
    if strategy.throughput > 0 or strategy.total_power < math.inf:
        goal = SEEKING[strategy.objective]
        goal = goal._replace(throughput=strategy.throughput, budget=min(goal.budget, strategy.total_power))
        return solve_for(net, strategy.objective, goal, options)
    return solve_stages(net, strategy.stages, options, firsts)[-1]


def _outcome(results: Floats, net: Network) -> Outcome:
    power, rate = allocation_in(results, net)
    return Outcome(
        power.copy(),
        rate.copy(),
        results[..., rows.BOUND].copy(),
        results[..., rows.STATUS].astype(np.int8),
        results[..., rows.NODES].astype(np.int64),
        results[..., rows.SECONDS].copy(),
        results[..., rows.MEMORY].copy(),
    )
