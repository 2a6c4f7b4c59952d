"""What a worker needs to solve any tile of a run, and in which process each strategy runs."""

import pickle
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from ...channels.source import Channels, ChannelSource
from ...checks import Floats
from ...errors import LongSearchWarning
from ...network import Network, user_power
from ...status import Status
from ...store import network_at
from ...strategies import Outcome, SolverOptions, Strategy, solve_strategies
from ...strategies.algorithms import run_algorithm
from ...strategies.strategy import UserAlgorithm
from ...user_code import Caller, Shipment, isolated

_AS_SOLVED = ("power", "rate", "bound", "nodes", "seconds", "status")


class Batch(NamedTuple):
    """Some instances of a study. Each field has an entry for each."""

    realizations: np.ndarray
    dbm: Floats
    channels: Channels

    def part(self, index: Any) -> "Batch":
        channels = Channels._make(None if array is None else array[index] for array in self.channels)
        return Batch(self.realizations[index], self.dbm[index], channels)


@dataclass
class Solved:
    """One strategy on a batch: the store's variables, and the errors by index."""

    values: dict[str, np.ndarray]
    errors: dict[int, str]


@dataclass(frozen=True)
class Task:
    """What to solve on any batch. Users' algorithms are there by name alone."""

    definition: dict[str, Any]
    strategies: tuple[Strategy, ...]
    options: SolverOptions

    def networks(self, batch: Batch) -> Network:
        return network_at(self.definition, batch.channels.gain, batch.dbm, batch.channels.self_interference)


@dataclass(frozen=True)
class RunContext:
    store: str
    claim: str
    channels: ChannelSource
    task: Task
    shipment: Shipment | None = None


def solve(caller: Caller | None, task: Task, chosen: Sequence[int], batch: Batch) -> list[Solved]:
    """Solve built-in strategies; or one algorithm of a user's, in the process that has its `caller`."""
    net, strategies = task.networks(batch), [task.strategies[index] for index in chosen]
    if not isinstance(own := strategies[0], UserAlgorithm):
        return [_stored(net, outcome) for outcome in solve_strategies(strategies, net, task.options)]

    def identify(index: int) -> str:
        return f"{task.definition['seed']} {batch.realizations[index]} {batch.dbm[index].item()!r}"

    assert caller is not None
    limit = task.options.max_seconds or np.inf
    return [_stored(net, run_algorithm(caller, own.name, net, own.batched, limit, identify))]


def _stored(net: Network, outcome: Outcome) -> Solved:
    # An allocation that misses a minimum rate is kept, and like a baseline's miss has no totals.
    counts = np.where(outcome.status == int(Status.INFEASIBLE), np.nan, 1.0)
    throughput, spent = counts * _over_users(net.weights * outcome.rate), user_power(net, outcome.power)
    values = {
        "throughput": throughput,
        "total_power": counts * _over_users(spent),
        "gee": throughput / (_over_users(net.mu * spent) + net.p_static),
        **{name: getattr(outcome, name) for name in _AS_SOLVED},
    }
    return Solved(values, {index[0]: cause for index, cause in outcome.errors.items()})


def _over_users(values: Floats) -> Floats:
    """Sum along the last axis: in one order for any batch, and quicker than numpy does over a short axis."""
    return reduce(np.add, values.T)


@lru_cache(maxsize=1)
def unpack(pickled: bytes) -> RunContext:
    """It travels as a pickle of its own, so that it is loaded only once."""
    return pickle.loads(pickled)


@lru_cache(maxsize=1)
def load_kernels(pickled: bytes) -> None:
    context = unpack(pickled)
    like = network_at(context.task.definition, np.zeros(context.channels.shape), dbm=0)
    for strategy in context.task.strategies:
        strategy.warm_up(like, context.task.options)


def prepare(pickled: bytes) -> None:
    """Load the run's kernels and its users' algorithms, which must be those of the driver."""
    load_kernels(pickled)
    if shipment := unpack(pickled).shipment:
        with isolated(shipment) as process:
            process.start()


# `warnings.catch_warnings` would not do: a worker may run several tasks at once, each in its thread.
_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


def long_search_topic(claim: str) -> str:
    """Name the Dask events that take the warning of a search that will not end to the run with this claim."""
    return f"hierra-long-search-{claim}"


@contextmanager
def long_searches_told_to(listener: Callable[[str], None]) -> Iterator[None]:
    """In this thread, the text of each LongSearchWarning goes to `listener` and is not shown."""
    if not isinstance(warnings.showwarning, _Diversion):
        warnings.showwarning = _Diversion(warnings.showwarning)
    # Python would show the same text only once, and a worker may serve many runs.
    warnings.simplefilter("always", LongSearchWarning)
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


class _Diversion:
    def __init__(self, show: Callable[..., None]) -> None:
        self._show = show

    def __call__(self, message: Warning | str, *args: Any, **options: Any) -> None:
        if isinstance(message, LongSearchWarning) and (listener := _listener.get()):
            listener(str(message))
        else:
            self._show(message, *args, **options)
