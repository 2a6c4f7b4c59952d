"""Run strategies on a batch of networks."""

import math
from collections.abc import Sequence

from ..checks import Floats
from ..network import Network
from ..solvers.options import SolverOptions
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
            outcomes[index] = strategy.solve(net, options, firsts)
    return [outcomes[index] for index in range(len(strategies))]


def warm_up(strategies: Sequence[Strategy], options: SolverOptions, like: Network | None = None) -> None:
    """Compile the kernels that these strategies need on networks `like` this one, or load them."""
    for strategy in strategies:
        strategy.warm_up(like, options)
