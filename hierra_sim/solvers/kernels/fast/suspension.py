"""Hand a search's open boxes to Python, and take them back, so that it can share out a long search."""

import math

from ...rows import BOX_SHARE
from ..batch import MEMORY_LIMIT, NODE_LIMIT, RUNNING, make_room
from ..machine.jit import kernel
from ..machine.lanes import count_lanes, lowest_lane, mask_of, total, where
from .stack import push_lane
from .state import Search

# A first search is suspended once the batch's patience is spent, or sooner if it may need so many boxes.
_HOPELESS = 2**24


@kernel
def is_due(s: Search) -> bool:
    nodes = s.batch.nodes
    if s.continuation.is_active:
        return nodes + count_lanes(s.box.alive) > s.batch.max_nodes
    if 16 * nodes < s.batch.patience or s.sweeps % 16:
        return False
    return nodes >= s.batch.patience or nodes > _HOPELESS * (1.0 - _open_share(s))


@kernel
def suspend(s: Search) -> int:
    if not make_room(s.batch, s.stacked + count_lanes(s.box.alive)):
        return MEMORY_LIMIT
    while s.box.alive:
        push_lane(s, lowest_lane(s.box.alive))
        s.box.alive &= s.box.alive - 1
    s.batch.is_suspended = True
    s.continuation.count = s.stacked
    return NODE_LIMIT


@kernel
def resume(s: Search) -> int:
    batch, given = s.batch, s.continuation
    if not make_room(batch, given.count):
        s.undecided_bound = math.inf
        return MEMORY_LIMIT
    for index in range(given.count * batch.box_size):
        batch.boxes[index] = given.boxes[index]
    s.stacked = given.count
    return RUNNING


@kernel
def _open_share(s: Search) -> float:
    share = total(where(mask_of(s.box.alive), s.box.share, 0.0))
    for index in range(s.stacked):
        share += s.batch.boxes[index * s.batch.box_size + BOX_SHARE]
    return share
