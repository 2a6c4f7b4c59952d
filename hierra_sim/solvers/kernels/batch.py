"""A batch of instances: read one, work on it in slices, keep room for its boxes, and write its result."""

import math
from collections.abc import Callable
from typing import Any

from ...status import Status
from .. import rows
from .goal import GoalState, load_goal, tolerance
from .model import Model, load_model
from .runtime.jit import kernel
from .runtime.lanes import WIDTH, fmin, lanes, log1p_ratio
from .runtime.libc import freed, now, resized
from .runtime.structs import Doubles, PerUser, Struct, after, load_lanes, store_lanes

# As plain integers, which kernels can mix.
RUNNING, OPTIMAL, INFEASIBLE = int(Status.PENDING), int(Status.OPTIMAL), int(Status.INFEASIBLE)
MEMORY_LIMIT, TIME_LIMIT, NODE_LIMIT = (
    int(Status.MEMORY_LIMIT),
    int(Status.TIME_LIMIT),
    int(Status.NODE_LIMIT),
)
ERROR = int(Status.ERROR)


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
    # Whether the networks are so large that the clock must also be read within a step.
    has_long_steps: bool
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
    """Returns RUNNING; ERROR for rows that no bound holds for; or INFEASIBLE if an earlier stage left no
    allocation to start from.
    """
    batch.is_open, batch.began, batch.nodes, batch.most_boxes = True, time, 0, 0
    size = batch.network_stride
    is_model = load_model(batch.model, after(batch.networks, batch.index * size), size)
    if not load_goal(batch.goal, after(batch.goals, batch.index * batch.goal_stride)) or not is_model:
        return ERROR
    return INFEASIBLE if batch.has_starts and math.isnan(start_of(batch)[0]) else RUNNING


@kernel
def is_overdue(batch: Batch) -> bool:
    """Look at the clock, for a loop that only improves multipliers or an allocation, and so may end at any
    point.
    """
    return batch.has_long_steps and now() - batch.began > batch.max_seconds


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
        bound = math.nan if status == INFEASIBLE else math.inf if status == ERROR else upper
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
    """Tell whether this many boxes fit under the memory cap. `batch.boxes` and `batch.heap` may move."""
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


SLICE_SECONDS = 0.05


def slice_loop(
    begin: Callable[[Any, int], int], step: Callable[[Any], int], finish: Callable[[Any], float]
) -> Callable[[Any], int]:
    """Return a kernel that works for one slice, and returns 0 once no work is left.

    The three kernels get the algorithm's struct, which has a field `batch`. `begin` also gets the status
    with which the instance was opened. It and `step` return a status, and `finish` an upper bound on
    what was left undecided. The clock is read after each `step`.
    """

    def run_slice(s: Any) -> int:
        batch, time = s.batch, now()
        pause = time + SLICE_SECONDS
        while batch.index < batch.stop and time < pause:
            status = RUNNING if batch.is_open else begin(s, open_instance(batch, time))
            if status == RUNNING:
                status = step(s)
            if status == RUNNING:
                time = now()
                status = TIME_LIMIT if time - batch.began > batch.max_seconds else RUNNING
            if status != RUNNING:
                time = close_instance(batch, status, finish(s))
            if batch.is_suspended:
                return 1
        if batch.index >= batch.stop:
            release(batch)
        return batch.stop - batch.index

    # Compiled code is linked by name and argument types. Two algorithms that share a struct, and were cached
    # by different processes, would otherwise both run the loop of whichever is loaded first.
    run_slice.__qualname__ = f"{step.__module__}.{step.__name__}.run_slice"
    return kernel(run_slice)
