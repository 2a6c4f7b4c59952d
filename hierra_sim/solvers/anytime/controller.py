"""Share the work on one instance between its search, the other bounds and local search."""

import math
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from ...checks import Floats
from ...errors import LongSearchWarning
from ...status import Status
from ..kernel_runner import KernelRunner
from ..options import SolverOptions
from .bounds import BOUNDS
from .instance import Instance, Stopped
from .kernel_calls import suspended_answer
from .protocol import Bound
from .tree_search import TreeSearch

_LONGEST_TURN = 2**17
# The bounds get as many nodes as the search while that is estimated to need so many times the nodes so far.
_BREAK_EVEN = 32
# Seconds after which a solve without a cap may warn, and those that it must be estimated to need.
_EARLIEST_WARNING, _UNREASONABLE = 15.0, 2 * 3600.0


def continue_search(
    runner: KernelRunner,
    network: Floats,
    goal: Floats,
    result: Floats,
    options: SolverOptions,
    cancelled: threading.Event | None,
) -> None:
    """Take over the instance that this runner has just suspended, and rewrite its row of results."""
    first = suspended_answer(runner, result)
    instance = Instance(network, goal, first, options, cancelled)
    # If the search ends and leaves a gap, it has met boxes too small to split.
    status = Status.NODE_LIMIT
    with ExitStack() as stack:
        if options.threads > 1:
            pool = ThreadPoolExecutor(options.threads)
            stack.callback(pool.shutdown, cancel_futures=True)
            instance.map = pool.map
        try:
            _take_turns(instance, TreeSearch(instance, first=first), options)
        except Stopped as stop:
            status = stop.status
    instance.write(result, status)


def _take_turns(instance: Instance, search: TreeSearch, options: SolverOptions) -> None:
    bounds = [kind(instance) for kind in BOUNDS]
    # For each way to work: its nodes so far, each divided by its share at the time.
    clocks: dict[TreeSearch | Bound, float] = {}
    forecast = None if options.max_nodes or options.max_seconds else _Forecast()
    moves = 0
    while instance.gap > 0 and not search.has_ended:
        remoteness = search.estimated_nodes / instance.nodes / _BREAK_EVEN
        due = _moves_due(instance, remoteness)
        if due > 1.25 * moves:
            instance.improve(due - moves)
            moves = due
            continue
        shares = _shares(search, bounds, remoteness)
        now = min((clocks[way] for way in shares if way in clocks), default=0.0)
        clocks = {way: clocks.get(way, now) for way in shares}
        way, before = min(shares, key=clocks.__getitem__), instance.nodes
        way.advance(max(int(min(instance.nodes / 2, _LONGEST_TURN) * shares[way]), 512))
        clocks[way] += max(instance.nodes - before, 512) / shares[way]
        instance.check_time()
        if forecast and forecast.is_bleak(instance, search):
            _warn(instance)
            forecast = None


def _shares(search: TreeSearch, bounds: list[Bound], remoteness: float) -> dict[TreeSearch | Bound, float]:
    """The further off the search's end, the more goes to the bounds. The largest share is 1."""
    promises = [(bound, promise) for bound in bounds if (promise := bound.promise())]
    weight = min(remoteness * promises[0][1], 16.0) if promises else 0.0
    shares: dict[TreeSearch | Bound, float] = {search: 1 / max(weight, 1.0)}
    for rank, (bound, _) in enumerate(promises):
        shares[bound] = min(weight, 1.0) / (16 if rank else 1)
    return shares


def _moves_due(instance: Instance, remoteness: float) -> int:
    """Of local search, in all. A move takes about as long as 16 boxes."""
    users = instance.net.users
    moves = min(instance.nodes // 512, math.isqrt(instance.nodes * users) // 4)
    return moves + (8 * users if remoteness > 1 else 0)


class _Forecast:
    def __init__(self) -> None:
        self._next_look, self._gap = _EARLIEST_WARNING / 2, math.inf

    def is_bleak(self, instance: Instance, search: TreeSearch) -> bool:
        """Whether the search needs hours, and doubling the time has not halved the gap."""
        if instance.seconds < self._next_look:
            return False
        is_slow = instance.gap > self._gap / 2
        self._next_look, self._gap = 2 * instance.seconds, instance.gap
        return is_slow and search.estimated_nodes * instance.seconds / instance.nodes > _UNREASONABLE


def _warn(instance: Instance) -> None:
    warnings.warn(
        f"a solve of {instance.net.users} users has run for {instance.seconds:.0f} s, and is unlikely to end "
        "within hours. Set max_nodes or max_seconds to get the best allocation and a bound, or raise rtol",
        LongSearchWarning,
        stacklevel=2,
    )
