"""The search over nodes, best first, and the rows of its results."""

import heapq
import itertools
import math

import numpy as np

from ...checks import Floats
from ...network import Network
from ...status import Status
from .. import rows
from ..caps import Clock, Stopped
from ..gap_watch import GapWatch
from ..goals import Goal
from ..kernel_runner import borrowed_runner
from ..kernels.goal import TINY
from ..lapack import one_blas_thread
from ..options import DEFAULT_MEMORY, SolverOptions
from .column_generation import ColumnGeneration
from .instance import Instance
from .node import Node
from .outer_model import highest_y


def solve_carriers(net: Network, goal: Goal, options: SolverOptions, start: Floats | None) -> Floats:
    """Rows of results, as `engine.solve` gives them."""
    goals, (carriers, users) = goal.table(net.users), net.gain.shape[-3:-1]
    shape = np.broadcast_shapes(net.shape, goals.shape[:-1])
    goals = np.broadcast_to(goals, (*shape, goals.shape[-1]))
    starts = None if start is None else np.broadcast_to(start, (*shape, carriers * users))
    places = np.broadcast_to(np.arange(math.prod(net.shape)).reshape(net.shape), shape)
    results = np.empty((*shape, rows.RESULT_HEAD + (carriers + 1) * users))
    # No cap counts the compiling.
    with borrowed_runner("fast.search", users, 0):
        pass
    with one_blas_thread(), np.errstate(all="ignore"):
        for index in np.ndindex(shape):
            one = net[np.unravel_index(places[index], net.shape)] if net.shape else net
            instance = Instance(
                one, Goal.from_row(goals[index]), options, Clock(0.0, options.max_seconds, None)
            )
            _solve(
                instance, None if starts is None else starts[index].reshape(carriers, users), results[index]
            )
    return results


def _solve(instance: Instance, start: Floats | None, result: Floats) -> None:
    search = _Search(instance)
    # If the search ends and leaves a gap, it has met nodes that it could not split.
    status = Status.NODE_LIMIT
    # An earlier stage that found no allocation leaves none to find.
    if start is None or not np.isnan(start).any():
        try:
            search.run(_root(instance, start))
        except Stopped as stop:
            status = stop.status
    power = instance.power
    # A level lies above a value of 0 only so that the search can end.
    bound = max(search.bound, instance.level) if instance.level != TINY or search.bound > TINY else 0.0
    if not instance.may_be_beaten(search.bound):
        status = Status.INFEASIBLE if power is None else Status.OPTIMAL
    result[:] = math.nan
    result[rows.BOUND] = math.nan if status == Status.INFEASIBLE else bound
    result[rows.STATUS : rows.RESULT_HEAD] = status, instance.nodes, instance.clock.seconds, search.memory
    if power is not None:
        result[rows.VALUE] = instance.value
        result[rows.RESULT_HEAD :] = np.append(power, instance.rates(power).sum(axis=0))


def _root(instance: Instance, start: Floats | None) -> Node:
    """It begins with nobody on, and with all users and each alone at a few even powers."""
    users, most = instance.users, instance.most
    shape, even = (instance.carriers, users), most / instance.carriers
    best = np.argmax(instance.rates.alone(even) / (instance.highest_rate + 1e-300), axis=1)
    shared_out = np.eye(users)[best] * most / np.maximum(np.bincount(best, minlength=users), 1)
    allocations = [shared_out * factor for factor in (1.0, 4.0, 0.2, 0.01, 0.0)] + [even, 0.01 * even]
    allocations += list(np.eye(users) * np.minimum(even * users, most)) if users <= 8 else []
    if start is not None:
        allocations = [start * factor for factor in (1.0, 0.5, 0.1)] + allocations
    power = np.array([np.broadcast_to(allocation, shape) for allocation in allocations])
    for allocation in power:
        instance.offer(allocation)
    missed, upper = instance.constraints.merit(instance.highest_rate, 0 * most)
    instance.nodes += 1
    return Node(
        -math.inf if missed < 0 else math.inf if math.isnan(upper) else upper,
        np.zeros(shape),
        np.broadcast_to(most, shape),
        0 * most,
        highest_y(instance),
        power,
        np.empty((0, users)),
    )


class _Search:
    def __init__(self, instance: Instance) -> None:
        self._instance, self._generation = instance, ColumnGeneration(instance)
        self._open: list[tuple[float, int, Node]] = []
        self._undecided_bound = -math.inf
        self.memory = 0

    @property
    def bound(self) -> float:
        return max(
            self._undecided_bound, self._generation.upper, -self._open[0][0] if self._open else -math.inf
        )

    def run(self, root: Node) -> None:
        instance, generation, options = self._instance, self._generation, self._instance.options
        self._open, order, held = [(-root.upper, 0, root)], itertools.count(1), root.nbytes
        watch = GapWatch(options)
        while self._open and instance.may_be_beaten(-self._open[0][0]):
            node = heapq.heappop(self._open)[2]
            children = generation.examine(node)
            if not children:
                self._undecided_bound = max(self._undecided_bound, generation.upper)
            for child in children:
                heapq.heappush(self._open, (-child.upper, -next(order), child))
            generation.upper = -math.inf
            held += sum(child.nbytes for child in children) - node.nbytes
            if children and held > (options.max_memory or DEFAULT_MEMORY):
                raise Stopped(Status.MEMORY_LIMIT)
            self.memory = max(self.memory, held)
            seconds = instance.clock.seconds
            if watch.is_due(seconds) and watch.finds_stalled(seconds, self.bound - instance.level):
                network = f"{instance.users} users on {instance.carriers} carriers"
                watch.warn(network, seconds, "its gap closes slowly")
