"""A batch of instances, worked off in slices so that Python can look up in between."""

import math

from ...status import Status
from .. import rows
from .goal import Goal, load_goal, tolerance
from .machine.jit import kernel
from .machine.lanes import WIDTH, lanes
from .machine.libc import freed, now, resized
from .machine.logs import log1p_ratio
from .machine.structs import Doubles, PerUser, Struct, after, load_lanes, store_lanes
from .model import Model, load_model

SLICE_SECONDS = 0.05
# As plain integers, which kernels can mix.
RUNNING, OPTIMAL, INFEASIBLE = int(Status.PENDING), int(Status.OPTIMAL), int(Status.INFEASIBLE)
MEMORY_LIMIT, TIME_LIMIT, NODE_LIMIT = (
    int(Status.MEMORY_LIMIT),
    int(Status.TIME_LIMIT),
    int(Status.NODE_LIMIT),
)


class Job(Struct):
    model: Model
    goal: Goal
    # Set by Python. `starts` holds allocations to begin with, if `has_starts`.
    networks: Doubles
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
def open_instance(job: Job, time: float) -> int:
    """Returns RUNNING, or INFEASIBLE if an earlier stage left no allocation to start from."""
    users = job.model.users
    job.is_open, job.began, job.nodes, job.most_boxes = True, time, 0, 0
    load_model(job.model, after(job.networks, job.index * (rows.NETWORK_HEAD + (rows.GAIN + users) * users)))
    load_goal(job.goal, after(job.goals, job.index * job.goal_stride))
    return INFEASIBLE if job.has_starts and math.isnan(start_of(job)[0]) else RUNNING


@kernel
def start_of(job: Job) -> Doubles:
    return after(job.starts, job.index * job.model.users)


@kernel
def close_instance(job: Job, status: int, ceiling: float) -> float:
    """Write the result, and return the time. `ceiling` is the most that the boxes still open may hold."""
    model, goal = job.model, job.goal
    result = after(job.results, job.index * (rows.RESULT_HEAD + 2 * model.users))
    found = goal.best > -math.inf
    if found:
        bound = max(goal.best + tolerance(goal, goal.best), ceiling)
        status = OPTIMAL if ceiling <= goal.level else status
        _find_rates(job)
    else:
        status = INFEASIBLE if status == OPTIMAL else status
        bound = math.nan if status == INFEASIBLE else ceiling
    for k in range(model.users):
        result[rows.RESULT_HEAD + k] = goal.best_power[k] if found else math.nan
        result[rows.RESULT_HEAD + model.users + k] = job.rate[k] if found else math.nan
    time = now()
    result[rows.VALUE], result[rows.BOUND] = goal.best if found else math.nan, bound
    result[rows.STATUS], result[rows.NODES], result[rows.SECONDS] = status, job.nodes, time - job.began
    result[rows.MEMORY] = 8 * job.most_boxes * (job.box_size + job.heap_size)
    job.is_open = False
    job.index += 1
    return time


@kernel
def _find_rates(job: Job) -> None:
    model, power = job.model, job.goal.best_power
    for i in range(0, model.users, WIDTH):
        own = load_lanes(power, i)
        disturbance = 1.0 + load_lanes(model.s, i) * own
        for j in range(model.users):
            disturbance += load_lanes(model.caused, j * model.stride + i) * lanes(power[j])
        store_lanes(job.rate, i, model.unit * log1p_ratio(load_lanes(model.a, i) * own, disturbance))


@kernel
def make_room(job: Job, boxes: int) -> bool:
    """Whether this many boxes fit under the memory cap. `job.boxes` and `job.heap` may move."""
    if boxes > job.capacity:
        most = job.max_memory // (8 * (job.box_size + job.heap_size))
        capacity = min(most, max(2 * boxes, 64))
        if capacity < boxes:
            return False
        has_boxes, job.boxes = resized(job.boxes, 8 * capacity * job.box_size)
        has_heap, job.heap = resized(job.heap, 8 * max(1, capacity * job.heap_size))
        if not (has_boxes and has_heap):
            return False
        job.capacity = capacity
    job.most_boxes = max(job.most_boxes, boxes)
    return True


@kernel
def release(job: Job) -> None:
    job.boxes, job.heap, job.capacity, job.is_open = freed(job.boxes), freed(job.heap), 0, False
