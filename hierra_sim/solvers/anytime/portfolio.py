"""Take a suspended search to its end or to a cap, sharing the work among search, bounds and local search."""

import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np

from ...checks import Floats
from ...network import has_shared_budgets
from .. import rows
from ..instance import Clock, Stopped
from ..kernel_runner import KernelRunner
from ..network_rows import without_shared_budgets
from ..options import SolverOptions
from .bounds import Bound, Ladder, PowerLevels, Priority, Relaxation
from .kernel_calls import KernelInput, KernelInstance, KernelOutput, search, suspended_output
from .local_search import LocalSearch
from .tree_search import TreeSearch

Bounds = Sequence[Callable[[KernelInstance], Bound]]

_SHORTEST_STEP, _LONGEST_STEP = 2**9, 2**17
# A bound gets as many nodes as the search while that is estimated to need so many times the nodes so far.
_BREAK_EVEN = 256
# No bound with any priority gets less than 1 / _ODDS of what the favourite gets, once the end is remote.
_ODDS = 16.0
# For the first search of a looser instance.
_FIRST_NODES = 512


def continue_search(
    runner: KernelRunner,
    network: Floats,
    goal: Floats,
    result: Floats,
    options: SolverOptions,
    cancelled: threading.Event | None,
    outer_bounds: Bounds,
) -> None:
    """Take over the instance that this runner has just suspended, and rewrite its row of results."""
    first, clock = (
        suspended_output(runner, result),
        Clock(result[rows.SECONDS], options.max_seconds, cancelled),
    )
    instance = KernelInstance(
        KernelInput(len(goal) - rows.GOAL_HEAD, network, goal, options, clock, None, outer_bounds), first
    )
    with ExitStack() as stack:
        if options.threads > 1:
            pool = ThreadPoolExecutor(options.threads)
            stack.callback(pool.shutdown, cancel_futures=True)
            instance.map = pool.map
        portfolio = Portfolio(instance, first, BOUNDS)
        try:
            while not portfolio.has_ended:
                portfolio.step()
                instance.watch(portfolio.nodes_needed)
        except Stopped as stop:
            instance.write(result, stop.status)
        else:
            instance.write(result)


class Portfolio:
    """The methods that work on one instance, which take turns by weighted fair queueing."""

    def __init__(self, instance: KernelInstance, first: KernelOutput, bounds: Bounds) -> None:
        self.instance, self.search = instance, TreeSearch(instance, first=first)
        self._local_search = LocalSearch(instance)
        self._bounds = [make(instance) for make in (*instance.kernel_input.outer_bounds, *bounds)]
        # For each method: its nodes so far, each divided by its share at the time.
        self._virtual_time: dict[TreeSearch | Bound, float] = {}

    @property
    def has_ended(self) -> bool:
        return self.instance.is_decided or self.search.has_ended

    @property
    def nodes_needed(self) -> float:
        """A guess, for the search to end. The tree's shape can mislead; the number of users on less so."""
        power = self.instance.power
        on = 0 if power is None else int(np.count_nonzero(power))
        # Users who hardly disturb each other are easy, however many. So trust it only as time passes.
        nodes = self.search.nodes
        return max(self.search.estimated_nodes, nodes * min(2.0 ** ((on - 10) / 2), nodes / 2**12))

    def step(self) -> None:
        instance = self.instance
        instance.clock.check()
        if self._bounds and self._bounds[0].priority() == Priority.AT_ONCE:
            self._try(self._bounds[0].advance(0))
            return
        remoteness = self.nodes_needed / max(instance.nodes, 1) / _BREAK_EVEN
        moves = min(instance.nodes // 512, math.isqrt(instance.nodes * instance.net.users) // 4)
        moves += 8 * instance.net.users if remoteness > 0.1 else 0
        if moves > 1.25 * self._local_search.moves:
            self._local_search.advance(moves - self._local_search.moves)
            return
        shares, times = self._shares(remoteness), self._virtual_time
        now = min((times[method] for method in shares if method in times), default=0.0)
        times = self._virtual_time = {method: times.get(method, now) for method in shares}
        method, before = min(shares, key=times.__getitem__), instance.nodes
        found = method.advance(max(int(min(before / 2, _LONGEST_STEP) * shares[method]), _SHORTEST_STEP))
        times[method] += max(instance.nodes - before, _SHORTEST_STEP) / shares[method]
        self._try(found)

    def _try(self, power: Floats | None) -> None:
        if power is not None:
            self._local_search.start_at(power)

    def _shares(self, remoteness: float) -> dict[TreeSearch | Bound, float]:
        """The further off the search's end, the more goes to the bounds. The largest share is 1."""
        ranked = [(bound, priority) for bound in self._bounds if (priority := bound.priority()) > 0]
        ranked.sort(key=lambda pair: -pair[1])
        weight = min(remoteness * ranked[0][1], _ODDS) if ranked else 0.0
        shares: dict[TreeSearch | Bound, float] = {self.search: 1 / max(weight, 1.0)}
        for rank, (bound, _) in enumerate(ranked):
            shares[bound] = min(weight, 1.0) / (_ODDS if rank else 1.0)
        return shares


class Unconstrained:
    """The same objective without its side constraints, or else without shared budgets, is easier to bound."""

    def __init__(self, instance: KernelInstance, bounds: Bounds) -> None:
        self._instance, self._bounds = instance, bounds
        self._goal = instance.goal.without_side_constraints() if instance.is_constrained else None
        self._drops_budgets = not instance.is_constrained and has_shared_budgets(instance.net)
        self._goal = instance.goal if self._drops_budgets else self._goal
        self._portfolio: Portfolio | None = None

    def priority(self) -> Priority:
        instance, own = self._instance, self._portfolio
        if self._goal is None or (own and own.has_ended):
            return Priority.NONE
        if self._drops_budgets and (own is None or own.instance.value <= instance.level):
            # As in a downlink whose stations each do best to serve one user.
            return Priority.CERTIFICATE
        is_spent = own and own.instance.level - instance.level > 0.95 * instance.gap
        return Priority.NONE if is_spent else Priority.TIGHTER_BOUND

    def advance(self, nodes: int) -> Floats | None:
        instance = self._instance
        own = self._portfolio = self._portfolio or self._begin()
        looser = own.instance
        began, value, looser.max_nodes = looser.nodes, looser.value, looser.nodes + instance.nodes_left
        try:
            while looser.nodes < began + nodes and not own.has_ended:
                own.step()
        finally:
            instance.nodes += looser.nodes - began
            instance.memory = max(instance.memory, looser.memory)
            instance.prove(looser.bound)
        return looser.power if looser.value > value or began <= _FIRST_NODES else None

    def _begin(self) -> Portfolio:
        instance = self._instance
        assert self._goal is not None
        instance.spend(_FIRST_NODES)
        given = instance.kernel_input.relaxed(self._goal)
        if self._drops_budgets:
            given = replace(given, network=without_shared_budgets(given.network, given.users))
        first = search(given, None, -math.inf, _FIRST_NODES, 0)
        looser = KernelInstance(given, first)
        instance.nodes -= _FIRST_NODES - looser.nodes
        looser.map = instance.map
        return Portfolio(looser, first, self._bounds)


# Among those of the highest priority, the first is the favourite.
BOUNDS: Bounds = (
    PowerLevels,
    Relaxation,
    partial(Unconstrained, bounds=(PowerLevels, Relaxation, Ladder)),
    Ladder,
)
