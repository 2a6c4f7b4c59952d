"""A batch of instances: read one, write its result, and keep room for its open boxes."""

import math

from ...status import Status
from .. import rows
from .goal import GoalState, load_goal, tolerance
from .machine.jit import kernel
from .machine.lanes import WIDTH, fmin, lanes
from .machine.libc import freed, now, resized
from .machine.logs import log1p_ratio
from .machine.structs import Doubles, PerUser, Struct, after, load_lanes, store_lanes
from .model import Model, load_model

# As plain integers, which kernels can mix.
RUNNING, OPTIMAL, INFEASIBLE = int(Status.PENDING), int(Status.OPTIMAL), int(Status.INFEASIBLE)
MEMORY_LIMIT, TIME_LIMIT, NODE_LIMIT = (
    int(Status.MEMORY_LIMIT),
    int(Status.TIME_LIMIT),
    int(Status.NODE_LIMIT),
)


class Batch(Struct):
    model: Model
    goal: GoalState
    # Set by Python. `starts` holds allocations to begin with, if `has_starts`.
    networks: Doubles
    network_stride: int
    goals: Doubles
    goal_stride: int
    starts: Doubles
    has_starts: bool
    results: Doubles
    index: int
    stop: int
    max_memory: int
    max_seconds: float
    max_nodes: int
    # Nodes, after which a search that can be suspended is.
    patience: int

    # The instance before `index` is closed for now, and Python is to take its open boxes.
    is_suspended: bool

    # Of the instance at `index`.
    is_open: bool
    began: float
    nodes: int
    rate: PerUser
    # Room for open boxes, and for the heap that orders them. Each has `box_size` doubles in `boxes`.
    boxes: Doubles
    heap: Doubles
    box_size: int
    heap_size: int
    capacity: int
    most_boxes: int


@kernel
def open_instance(batch: Batch, time: float) -> int:
    """Returns RUNNING, or INFEASIBLE if an earlier stage left no allocation to start from."""
    batch.is_open, batch.began, batch.nodes, batch.most_boxes = True, time, 0, 0
    load_model(batch.model, after(batch.networks, batch.index * batch.network_stride))
    load_goal(batch.goal, after(batch.goals, batch.index * batch.goal_stride))
    return INFEASIBLE if batch.has_starts and math.isnan(start_of(batch)[0]) else RUNNING


@kernel
def start_of(batch: Batch) -> Doubles:
    return after(batch.starts, batch.index * batch.model.users)


@kernel
def close_instance(batch: Batch, status: int, upper: float) -> float:
    """Write the result, and return the time. `upper` is the most that the boxes still open may hold."""
    model, goal = batch.model, batch.goal
    result = after(batch.results, batch.index * (rows.RESULT_HEAD + 2 * model.users))
    found = goal.best > -math.inf
    if found:
        bound = max(goal.best + tolerance(goal, goal.best), upper)
        status = OPTIMAL if upper <= goal.level else status
        _find_rates(batch)
    else:
        status = INFEASIBLE if status == OPTIMAL else status
        bound = math.nan if status == INFEASIBLE else upper
    for k in range(model.users):
        result[rows.RESULT_HEAD + k] = goal.best_power[k] if found else math.nan
        result[rows.RESULT_HEAD + model.users + k] = batch.rate[k] if found else math.nan
    time = now()
    result[rows.VALUE], result[rows.BOUND] = goal.best if found else math.nan, bound
    result[rows.STATUS], result[rows.NODES], result[rows.SECONDS] = status, batch.nodes, time - batch.began
    result[rows.MEMORY] = 8 * batch.most_boxes * (batch.box_size + batch.heap_size)
    batch.is_open = False
    batch.index += 1
    return time


@kernel
def _find_rates(batch: Batch) -> None:
    model, power = batch.model, batch.goal.best_power
    for i in range(0, model.users, WIDTH):
        own = load_lanes(power, i)
        disturbance = 1.0 + load_lanes(model.s, i) * own
        for j in range(model.users):
            disturbance += load_lanes(model.caused, j * model.stride + i) * lanes(power[j])
        nats = log1p_ratio(load_lanes(model.a, i) * own, disturbance)
        if model.has_caps:
            nats = fmin(nats, load_lanes(model.max_rate, i))
        store_lanes(batch.rate, i, model.unit * nats)


@kernel
def make_room(batch: Batch, boxes: int) -> bool:
    """Whether this many boxes fit under the memory cap. `batch.boxes` and `batch.heap` may move."""
    if boxes > batch.capacity:
        most = batch.max_memory // (8 * (batch.box_size + batch.heap_size))
        capacity = min(most, max(2 * boxes, 64))
        if capacity < boxes:
            return False
        has_boxes, batch.boxes = resized(batch.boxes, 8 * capacity * batch.box_size)
        has_heap, batch.heap = resized(batch.heap, 8 * max(1, capacity * batch.heap_size))
        if not (has_boxes and has_heap):
            return False
        batch.capacity = capacity
    batch.most_boxes = max(batch.most_boxes, boxes)
    return True


@kernel
def release(batch: Batch) -> None:
    batch.boxes, batch.heap, batch.capacity, batch.is_open = freed(batch.boxes), freed(batch.heap), 0, False
