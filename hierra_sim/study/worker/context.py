"""What a worker needs to solve any tile of a run, and how it gets there."""

import socket
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import cloudpickle
import numpy as np

from ...channels.source import Channels, ChannelSource
from ...checks import Floats
from ...errors import InputError
from ...network import user_power
from ...store import network_at
from ...strategies import SolverOptions, Strategy, solve_strategies, warm_up
from ...strategies.time_limit import Watchdog

_AS_SOLVED = ("power", "rate", "bound", "nodes", "seconds", "status")


@dataclass
class Solved:
    """One strategy on a batch of instances: the store's variables, and the errors by index."""

    values: dict[str, np.ndarray]
    errors: dict[int, str]


@dataclass(frozen=True)
class RunContext:
    store: str
    claim: str
    definition: dict[str, Any]
    channels: ChannelSource
    strategies: tuple[Strategy, ...]
    options: SolverOptions
    # Whether the user's modules are in the pickle, and not imported.
    by_value: bool = False

    def check_files(self) -> None:
        """Raise if a file that an algorithm reads has changed since the run began."""
        for strategy in self.strategies:
            if strategy.identity:
                strategy.identity.check_files(strategy.label)

    def solve(
        self, chosen: Sequence[int], channels: Channels, dbm: Floats, watchdog: Watchdog | None = None
    ) -> list[Solved]:
        net = network_at(self.definition, channels.gain, dbm, channels.self_interference)
        results = []
        for outcome in solve_strategies([self.strategies[i] for i in chosen], net, self.options, watchdog):
            throughput, spent = _over_users(net.weights * outcome.rate), user_power(net, outcome.power)
            values = {
                "throughput": throughput,
                "total_power": _over_users(spent),
                "gee": throughput / (_over_users(net.mu * spent) + net.p_static),
                **{name: getattr(outcome, name) for name in _AS_SOLVED},
            }
            results.append(Solved(values, {index[0]: cause for index, cause in outcome.errors.items()}))
        return results


def _over_users(values: Floats) -> Floats:
    """The sum along the last axis: in one order for any batch, and quicker than numpy's over a short axis."""
    return reduce(np.add, values.T)


@lru_cache(maxsize=1)
def unpack(pickled: bytes) -> RunContext:
    """It travels as a pickle of its own, so that a large model in a strategy is loaded only once."""
    try:
        context = cloudpickle.loads(pickled)
    except (Exception, SystemExit) as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"a worker on {socket.gethostname()} cannot load the strategies: {cause}") from None
    for strategy in context.strategies:
        if strategy.identity:
            strategy.identity.check_code(strategy.label, by_value=context.by_value)
    return context


@lru_cache(maxsize=1)
def prepare(pickled: bytes) -> None:
    """Load the run's kernels, once."""
    context = unpack(pickled)
    like = network_at(context.definition, np.zeros(context.channels.shape), dbm=0)
    warm_up(context.strategies, context.options, like)
