"""Run strategies on a batch of networks."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..checks import Floats
from ..network import Network
from ..solvers import rows
from ..solvers.engine import solve
from ..solvers.goals import SEEKING
from ..solvers.options import SolverOptions
from ..solvers.problems import profile_goal, solve_for, solve_stages, weighted_sum_goal
from ..status import Status
from .custom import WrongAnswer, checked_answer
from .strategy import Strategy


@dataclass
class Outcome:
    """In the batch's shape. `errors` gives the cause for each index whose status is `error`."""

    power: Floats
    rate: Floats
    bound: Floats
    status: np.ndarray
    nodes: np.ndarray
    seconds: Floats
    # The most bytes that the open boxes took.
    memory: Floats
    errors: dict[tuple[int, ...], str] = field(default_factory=dict)


def solve_strategies(strategies: Sequence[Strategy], net: Network, options: SolverOptions) -> list[Outcome]:
    """A first stage that strategies share is solved once. It counts in the `nodes` of each, but in
    the `seconds` of one only: of the strategy that is this stage alone, if there is one.
    """
    firsts: dict[str, Floats] = {}
    outcomes = {}
    for index, strategy in sorted(enumerate(strategies), key=lambda item: len(item[1].stages)):
        outcomes[index] = _solve(strategy, net, options, firsts)
        for results in firsts.values():
            results[..., rows.SECONDS] = 0.0
    return [outcomes[index] for index in range(len(strategies))]


def warm_up(strategies: Sequence[Strategy], options: SolverOptions) -> None:
    """Compile the kernels that these strategies need, or load them from the cache."""
    net, goal = Network([[1.0]], 1.0), SEEKING["throughput"]
    if any(not strategy.heuristic for strategy in strategies):
        solve(net, goal, replace(options, max_nodes=1))
    if any(strategy.kind == "baseline" for strategy in strategies):
        solve(net, goal, options, algorithm="full_power")


def _solve(strategy: Strategy, net: Network, options: SolverOptions, firsts: dict[str, Floats]) -> Outcome:
    if strategy.algorithm:
        return _call(strategy.algorithm, net)
    if strategy.kind == "baseline":
        results = solve(net, SEEKING["throughput"], options, algorithm=strategy.label)
        results[..., rows.BOUND] = math.nan
    elif strategy.kind == "weighted_sum":
        results = solve(net, weighted_sum_goal(*strategy.weights.values()), options)
    elif strategy.kind == "profile":
        results = solve(net, profile_goal(strategy.weights, net), options)
    elif strategy.throughput > 0 or strategy.total_power < math.inf:
        goal = SEEKING[strategy.objective]
        goal = goal._replace(throughput=strategy.throughput, budget=min(goal.budget, strategy.total_power))
        results = solve_for(net, strategy.objective, goal, options)
    else:
        results = solve_stages(net, strategy.stages, options, firsts)[-1]
    return Outcome(
        results[..., rows.RESULT_HEAD : rows.RESULT_HEAD + net.users].copy(),
        results[..., rows.RESULT_HEAD + net.users :].copy(),
        results[..., rows.BOUND].copy(),
        results[..., rows.STATUS].astype(np.int8),
        results[..., rows.NODES].astype(np.int64),
        results[..., rows.SECONDS].copy(),
        results[..., rows.MEMORY].copy(),
    )


def _call(algorithm: Callable, net: Network) -> Outcome:
    """One network at a time, so that a failure marks one instance."""
    outcome = Outcome(
        np.full((*net.shape, net.users), math.nan),
        np.full((*net.shape, net.users), math.nan),
        np.full(net.shape, math.nan),
        np.full(net.shape, Status.HEURISTIC, np.int8),
        np.zeros(net.shape, np.int64),
        np.zeros(net.shape),
        np.zeros(net.shape),
    )
    for index in np.ndindex(net.shape):
        one = net[index] if index else net
        began = time.perf_counter()
        try:
            try:
                answer = algorithm(one)
            finally:
                outcome.seconds[index] = time.perf_counter() - began
            outcome.power[index] = checked_answer(one, answer)
        except (Exception, SystemExit) as error:
            cause = str(error) if isinstance(error, WrongAnswer) else f"{type(error).__name__}: {error}"
            outcome.status[index], outcome.errors[index] = Status.ERROR, cause[:500]
    outcome.rate = net.rate(outcome.power)
    return outcome
