"""The search over nodes, best first, and the rows of its results."""

import heapq
import itertools
import math
import threading
from contextlib import closing

import numpy as np

from ...checks import Floats
from ...network import Network
from ...network_arguments import OWN_AXES
from .. import rows
from ..goals import Goal
from ..instance import Clock, Stopped
from ..kernel_runner import borrowed_runner
from ..kernels.goal import FINEST
from ..lapack import one_blas_thread
from ..options import SolverOptions
from .column_generation import ColumnGeneration
from .instance import CarrierInstance, Node
from .master import Master
from .outer_model import highest_y


def load_kernel(users: int) -> None:
    """Compile it, which no cap counts."""
    with borrowed_runner("fast.search", users, 0):
        pass


def solve_groups(
    net: Network,
    groups: list[np.ndarray],
    goal: Goal,
    options: SolverOptions,
    start: Floats | None,
    cancelled: threading.Event | None,
) -> Floats:
    """Solve one band as if each group of users had a carrier to itself."""
    is_member = np.array([np.isin(np.arange(net.users), group) for group in groups])
    gain = net.gain * is_member[:, None] * is_member[..., None]
    apart = Network(gain, carriers=True, **{name: getattr(net, name) for name in OWN_AXES})
    start = None if start is None else (start * is_member).ravel()
    return solve_carriers(apart, goal, options, start, is_member, cancelled)


def solve_carriers(
    net: Network,
    goal: Goal,
    options: SolverOptions,
    start: Floats | None,
    is_member: np.ndarray | None = None,
    cancelled: threading.Event | None = None,
) -> Floats:
    """Return rows of results, as `engine.solve` gives them."""
    goals, (carriers, users) = goal.table(net.users), net.gain.shape[-3:-1]
    shape = np.broadcast_shapes(net.shape, goals.shape[:-1])
    goals = np.broadcast_to(goals, (*shape, goals.shape[-1]))
    starts = None if start is None else np.broadcast_to(start, (*shape, carriers * users))
    places = np.broadcast_to(np.arange(math.prod(net.shape)).reshape(net.shape), shape)
    results = np.empty((*shape, rows.RESULT_HEAD + (carriers + 1) * users))
    load_kernel(users)
    with one_blas_thread(), np.errstate(all="ignore"), closing(Master()) as master:
        for index in np.ndindex(shape):
            one = net[np.unravel_index(places[index], net.shape)] if net.shape else net
            clock = Clock(0.0, options.max_seconds, cancelled)
            instance = CarrierInstance(one, Goal.from_row(goals[index]), options, clock, is_member)
            try:
                _search(instance, master, None if starts is None else starts[index].reshape(carriers, users))
            except Stopped as stop:
                instance.write(results[index], stop.status)
            else:
                instance.write(results[index])
    return results


def _search(instance: CarrierInstance, master: Master, start: Floats | None) -> None:
    if start is not None and np.isnan(start).any():
        # An earlier stage that found no allocation leaves none to find.
        instance.prove(-math.inf)
        return
    root, generation = _root(instance, start), ColumnGeneration(instance, master)
    waiting, order, held, undecided = [(-root.upper, 0, root)], itertools.count(1), root.nbytes, -math.inf
    del root

    def highest() -> float:
        return max(undecided, -waiting[0][0] if waiting else -math.inf)

    while waiting and instance.may_be_beaten(-waiting[0][0]):
        node = heapq.heappop(waiting)[2]
        children = generation.examine(node, highest())
        if not children:
            undecided = max(undecided, generation.upper)
        for child in children:
            heapq.heappush(waiting, (-child.upper, -next(order), child))
        instance.prove(highest())
        held += sum(child.nbytes for child in children) - node.nbytes
        if children:
            # The other half is for the searches on single carriers.
            instance.hold(2 * held)


def _root(instance: CarrierInstance, start: Floats | None) -> Node:
    """It begins with nobody on, and with all users and each alone at a few even powers."""
    users, most = instance.users, instance.most
    upper = _root_bound(instance)
    instance.prove(upper)
    instance.nodes += 1
    shape, even = (instance.carriers, users), most / instance.carriers
    best = np.argmax(instance.rates.alone(even) / (instance.highest_rate + 1e-300), axis=1)
    shared_out = np.eye(users)[best] * most / np.maximum(np.bincount(best, minlength=users), 1)
    allocations = [shared_out * factor for factor in (1.0, 4.0, 0.2, 0.01, 0.0)] + [even, 0.01 * even]
    allocations += list(np.eye(users) * np.minimum(even * users, most)) if users <= 8 else []
    if start is not None:
        allocations = [start * factor for factor in (1.0, 0.5, 0.1)] + allocations
    power = np.minimum([np.broadcast_to(allocation, shape) for allocation in allocations], instance.most_on)
    for allocation in power:
        instance.try_power(allocation)
        instance.clock.check()
    ranges = np.zeros(shape), instance.alone, 0 * most, highest_y(instance)
    return Node(upper, *ranges, power, np.empty((0, users)))


def _root_bound(instance: CarrierInstance) -> float:
    """Return the level if nobody interfered. Under a price, it is exactly 0 where no first watt pays."""
    net, goal, rates = instance.net, instance.goal, instance.rates
    missed, upper = instance.constraints.merit(instance.highest_rate, 0 * instance.most)
    first_watt = net.weights * net.bandwidth / math.log(2) * rates.direct / net.noise * (instance.most > 0)
    if goal.throughput_step > 0 and (first_watt <= goal.price * (1 + FINEST)).all():
        upper = min(upper, -goal.throughput / goal.throughput_step)
    return -math.inf if missed < 0 else math.inf if math.isnan(upper) else upper
