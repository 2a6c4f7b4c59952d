"""The boxes that wait for a lane, last in first out. Each is its ceiling, its range of θ, l and u."""

from ..machine.jit import kernel
from ..machine.lanes import lowest_lane, put
from ..machine.structs import Doubles, after
from .state import ALL, Search

CEILING, THETA_LOW, THETA_HIGH, CORNERS = range(4)


@kernel
def push(s: Search, ceiling: float, theta_low: float, theta_high: float) -> Doubles:
    """Add a box, and return where its corners go. There must be room."""
    entry = after(s.job.boxes, s.stacked * s.job.box_size)
    entry[CEILING], entry[THETA_LOW], entry[THETA_HIGH] = ceiling, theta_low, theta_high
    s.stacked += 1
    return after(entry, CORNERS)


@kernel
def fill_lanes(s: Search) -> None:
    box, users = s.box, s.model.users
    while box.alive != ALL and s.stacked:
        s.stacked -= 1
        entry = after(s.job.boxes, s.stacked * s.job.box_size)
        if entry[CEILING] < s.goal.level:
            continue
        lane = lowest_lane(~box.alive)
        box.alive |= 1 << lane
        box.ceiling = put(box.ceiling, lane, entry[CEILING])
        box.theta_low = put(box.theta_low, lane, entry[THETA_LOW])
        box.theta_high = put(box.theta_high, lane, entry[THETA_HIGH])
        for k in range(users):
            box.l[k] = put(box.l[k], lane, entry[CORNERS + k])
            box.u[k] = put(box.u[k], lane, entry[CORNERS + users + k])


@kernel
def set_aside(s: Search, chosen: int) -> None:
    """Give boxes up undecided. The final bound will say so."""
    s.box.alive &= ~chosen
    while chosen:
        s.lost_ceiling = max(s.lost_ceiling, s.box.ceiling[lowest_lane(chosen)])
        chosen &= chosen - 1


@kernel
def open_ceiling(s: Search) -> float:
    """The most that any box not yet decided may hold."""
    set_aside(s, s.box.alive)
    ceiling = s.lost_ceiling
    for index in range(s.stacked):
        ceiling = max(ceiling, s.job.boxes[index * s.job.box_size + CEILING])
    return ceiling
