"""The mixed monotonic representation: own powers from one corner, interference from another."""

import math

from ..batch import Batch
from ..goal import GoalState, raise_best
from ..model import Model
from ..runtime.jit import kernel
from ..runtime.lanes import WIDTH, bits, lanes, log1p_ratio, total
from ..runtime.structs import Doubles, PerUser, Struct, load_lanes


class PaperSearch(Struct):
    batch: Batch
    model: Model
    goal: GoalState
    # The box in hand, and its upper corner after SIT's reduction.
    l: PerUser
    u: PerUser
    reduced: PerUser
    # The minimum rates; and they and the throughput with SIT's ε added.
    required: PerUser
    spare: PerUser
    target: float
    # The open boxes, in a heap for MMP and a queue for SIT; slots that are free; slots ever used.
    count: int
    oldest: int
    newest: int
    free: int
    used: int
    # The bound of a box that could not be kept.
    lost: float


@kernel
def throughput(model: Model, own: Doubles, others: Doubles, required: Doubles) -> float:
    """R with each user's own power from `own` and the rest from `others`; -inf if a rate falls short."""
    weighted, short = lanes(0.0), 0
    for i in range(0, model.users, WIDTH):
        interference = lanes(1.0)
        for j in range(model.users):
            interference += load_lanes(model.caused, j * model.stride + i) * others[j]
        p = load_lanes(own, i)
        rate = log1p_ratio(load_lanes(model.a, i) * p, interference + load_lanes(model.s, i) * p)
        weighted += load_lanes(model.w, i) * rate
        short |= bits(rate < load_lanes(required, i))
    return -math.inf if short else total(weighted)


@kernel
def keep(s: PaperSearch, power: Doubles, value: float) -> None:
    if value > s.goal.best:
        for k in range(s.model.users):
            s.goal.best_power[k] = power[k]
        raise_best(s.goal, value)


@kernel
def take(s: PaperSearch, slot: int) -> int:
    """Move a stored box to `l` and `u`, and return its longest edge."""
    users, boxes, start = s.model.users, s.batch.boxes, slot * s.batch.box_size
    longest, length = 0, -1.0
    for k in range(users):
        l, u = boxes[start + 1 + k], boxes[start + 1 + users + k]
        s.l[k], s.u[k] = l, u
        longest, length = (k, u - l) if u - l > length else (longest, length)
    boxes[start], s.free = s.free, slot
    s.count -= 1
    return longest


@kernel
def store(s: PaperSearch, l: Doubles, u: Doubles) -> int:
    """Put a box in a free slot, whose first entry is for links. There must be room."""
    users, boxes = s.model.users, s.batch.boxes
    if s.free >= 0:
        slot = s.free
        s.free = int(boxes[slot * s.batch.box_size])
    else:
        slot = s.used
        s.used += 1
    start = slot * s.batch.box_size
    for k in range(users):
        boxes[start + 1 + k], boxes[start + 1 + users + k] = l[k], u[k]
    s.count += 1
    return slot
