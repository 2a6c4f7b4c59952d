"""The boxes that wait for a lane, last in first out. rows.py gives their form."""

from ...rows import BOX_HEAD, BOX_SHARE, BOX_THETA_HIGH, BOX_THETA_LOW, BOX_UPPER
from ..machine.jit import kernel
from ..machine.lanes import lowest_lane, put
from ..machine.structs import Doubles, after
from .state import ALL, Search


@kernel
def push(s: Search, upper: float, theta_low: float, theta_high: float, share: float) -> Doubles:
    """Add a box, and return where its corners go. There must be room."""
    entry = after(s.batch.boxes, s.stacked * s.batch.box_size)
    entry[BOX_UPPER], entry[BOX_SHARE] = upper, share
    entry[BOX_THETA_LOW], entry[BOX_THETA_HIGH] = theta_low, theta_high
    s.stacked += 1
    return after(entry, BOX_HEAD)


@kernel
def push_lane(s: Search, lane: int) -> Doubles:
    """Add a copy of this lane's box, and return its corners."""
    box, users = s.box, s.model.users
    corners = push(s, box.upper[lane], box.theta_low[lane], box.theta_high[lane], box.share[lane])
    for k in range(users):
        corners[k], corners[users + k] = box.l[k][lane], box.u[k][lane]
    return corners


@kernel
def fill_lanes(s: Search) -> None:
    box, users = s.box, s.model.users
    while box.alive != ALL and s.stacked:
        s.stacked -= 1
        entry = after(s.batch.boxes, s.stacked * s.batch.box_size)
        if entry[BOX_UPPER] < s.goal.level:
            continue
        lane = lowest_lane(~box.alive)
        box.alive |= 1 << lane
        box.upper = put(box.upper, lane, entry[BOX_UPPER])
        box.theta_low = put(box.theta_low, lane, entry[BOX_THETA_LOW])
        box.theta_high = put(box.theta_high, lane, entry[BOX_THETA_HIGH])
        box.share = put(box.share, lane, entry[BOX_SHARE])
        for k in range(users):
            box.l[k] = put(box.l[k], lane, entry[BOX_HEAD + k])
            box.u[k] = put(box.u[k], lane, entry[BOX_HEAD + users + k])


@kernel
def leave_undecided(s: Search, chosen: int) -> None:
    """Give boxes up undecided. The final bound will say so."""
    s.box.alive &= ~chosen
    while chosen:
        s.undecided_bound = max(s.undecided_bound, s.box.upper[lowest_lane(chosen)])
        chosen &= chosen - 1


@kernel
def open_bound(s: Search) -> float:
    """The most that any box not yet decided may hold."""
    leave_undecided(s, s.box.alive)
    upper = s.undecided_bound
    for index in range(s.stacked):
        upper = max(upper, s.batch.boxes[index * s.batch.box_size + BOX_UPPER])
    return upper
