"""What a worker needs to solve any tile of a run, and in which process each strategy runs."""

import pickle
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from ...antennas import AnyNetwork, with_unit_beams
from ...channels.source import Channels, ChannelSource
from ...checks import Floats
from ...errors import LongSearchWarning
from ...network import user_power
from ...solvers.baselines import streams_of
from ...store import network_at
from ...store.schema import Selection
from ...strategies import Instances, Outcome, SolverOptions, Strategy
from ...strategies.algorithms import run_algorithm
from ...strategies.heuristics import UserAlgorithm
from ...user_code import Caller, Shipment, isolated

# The studies of a sweep take turns on a worker.
_RUNS_AT_ONCE = 8
_AS_SOLVED = ("power", "rate", "bound", "nodes", "seconds", "status", "kept_bound")


class Batch(NamedTuple):
    """Some instances of a study. Each field has an entry for each."""

    realizations: np.ndarray
    dbm: Floats
    channels: Channels
    # By strategy: the stored results of first stages.
    stored: Mapping[int, Mapping[str, np.ndarray]] = {}

    def part(self, index: Any) -> "Batch":
        return Batch(self.realizations[index], self.dbm[index], self.channels.part(index))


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

    def networks(self, batch: Batch) -> AnyNetwork:
        return network_at(self.definition, dbm=batch.dbm, **batch.channels.arrays)

    def instances(self, batch: Batch) -> Instances:
        streams = streams_of(self.definition["seed"] % 2**64, batch.realizations, batch.dbm.view(np.uint64))
        estimate = None
        if (gain := batch.channels.estimate) is not None:
            estimate = Instances(
                self.networks(batch._replace(channels=batch.channels._replace(gain=gain))), None, streams
            )
        instances = Instances(self.networks(batch), estimate, streams)
        for index, stored in batch.stored.items():
            self.strategies[index].recall(instances, stored)
        return instances


@dataclass(frozen=True)
class RunContext:
    store: str
    claim: str
    channels: ChannelSource
    task: Task
    shipment: Shipment | None = None
    # Where the store has more than the run asks for.
    selection: Selection | None = None


def solve(caller: Caller | None, task: Task, chosen: Sequence[int], batch: Batch) -> list[Solved]:
    """Solve built-in strategies; or one algorithm of a user's, in the process that has its `caller`."""
    instances, strategies = task.instances(batch), [task.strategies[index] for index in chosen]
    net = instances.net
    if not isinstance(own := strategies[0], UserAlgorithm):
        return [_stored(strategy, net, strategy.solve(instances, task.options)) for strategy in strategies]

    def identify(index: int) -> str:
        return f"{task.definition['seed']} {batch.realizations[index]} {batch.dbm[index].item()!r}"

    assert caller is not None
    limit = task.options.max_seconds or np.inf
    outcome = run_algorithm(caller, own.title, instances.known.net, own.batched, limit, identify)
    return [_stored(own, net, outcome.scored(net) if instances.estimate else outcome)]


def _stored(strategy: Strategy, given: AnyNetwork, outcome: Outcome) -> Solved:
    net = with_unit_beams(given, outcome.beams)
    counts = np.where(strategy.misses(net, outcome.power, outcome.status), np.nan, 1.0)
    throughput, spent = counts * _over_users(net.weights * outcome.rate), user_power(net, outcome.power)
    values = {
        "throughput": throughput,
        "total_power": counts * _over_users(spent),
        "gee": throughput / (_over_users(net.mu * spent) + net.p_static),
        **{name: getattr(outcome, name) for name in _AS_SOLVED},
    } | ({} if outcome.beams is None else {"beams": outcome.beams})
    return Solved(values, {index[0]: cause for index, cause in outcome.errors.items()})


def _over_users(values: Floats) -> Floats:
    """Sum along the last axis: in one order for any batch, and quicker than numpy does over a short axis."""
    return reduce(np.add, values.T)


@lru_cache(maxsize=_RUNS_AT_ONCE)
def unpack(pickled: bytes) -> RunContext:
    """It travels as a pickle of its own, so that it is loaded only once."""
    return pickle.loads(pickled)


@lru_cache(maxsize=_RUNS_AT_ONCE)
def load_kernels(pickled: bytes) -> None:
    context = unpack(pickled)
    channels, task, selection = context.channels, context.task, context.selection
    capped = {"max_sinr": 1.0} if "max_sinr" in channels.optional else {}
    links = {"channel" if channels.antennas else "gain": np.zeros(channels.shape)}
    like = network_at(task.definition, dbm=0, **links, **capped)
    for index in selection.strategies if selection else range(len(task.strategies)):
        task.strategies[index].warm_up(like, task.options)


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
