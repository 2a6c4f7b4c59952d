"""The boxes that wait for a lane, last in first out. Each is its upper bound, its range of θ, l and u."""

from ..machine.jit import kernel
from ..machine.lanes import lowest_lane, put
from ..machine.structs import Doubles, after
from .state import ALL, Search

UPPER, THETA_LOW, THETA_HIGH, CORNERS = range(4)


@kernel
def push(s: Search, upper: float, theta_low: float, theta_high: float) -> Doubles:
    """Add a box, and return where its corners go. There must be room."""
    entry = after(s.batch.boxes, s.stacked * s.batch.box_size)
    entry[UPPER], entry[THETA_LOW], entry[THETA_HIGH] = upper, theta_low, theta_high
    s.stacked += 1
    return after(entry, CORNERS)


@kernel
def fill_lanes(s: Search) -> None:
    box, users = s.box, s.model.users
    while box.alive != ALL and s.stacked:
        s.stacked -= 1
        entry = after(s.batch.boxes, s.stacked * s.batch.box_size)
        if entry[UPPER] < s.goal.level:
            continue
        lane = lowest_lane(~box.alive)
        box.alive |= 1 << lane
        box.upper = put(box.upper, lane, entry[UPPER])
        box.theta_low = put(box.theta_low, lane, entry[THETA_LOW])
        box.theta_high = put(box.theta_high, lane, entry[THETA_HIGH])
        for k in range(users):
            box.l[k] = put(box.l[k], lane, entry[CORNERS + k])
            box.u[k] = put(box.u[k], lane, entry[CORNERS + users + k])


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
        upper = max(upper, s.batch.boxes[index * s.batch.box_size + UPPER])
    return upper
