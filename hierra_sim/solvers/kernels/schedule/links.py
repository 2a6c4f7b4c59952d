"""A network at full power, with its links in the order of the search.

Link i earns w_i log(1 + a_i / I_i) while it is on, where I_i = 1 + the sum of b_ij over the j that are on.
Self-interference, and the links that a minimum rate keeps on, count as noise.
"""

from typing import Annotated

from ..goal import SLACK, GoalState
from ..machine.jit import kernel
from ..machine.lanes import Lanes
from ..machine.logs import log1p_ratio
from ..machine.structs import Doubles, Ints, Matrix, PerUser, Struct, after, padded
from ..model import Model

PerUserInts = Annotated[Ints, padded]
# With room for one more entry, or row.
PerSuffix = Annotated[Doubles, lambda users: padded(users) + 1]
SuffixRows = Annotated[Doubles, lambda users: (padded(users) + 1) * padded(users)]


class Links(Struct):
    model: Model
    goal: GoalState
    # The user at each position.
    user: PerUserInts
    a: PerUser
    w: PerUser
    # b_ij, with a row for each transmitter j.
    caused: Matrix
    # What each earns alone, and 1 where a minimum rate keeps it on.
    alone: PerUser
    required: PerUser
    # Each constraint is a knapsack: the `load` of the links that are on may fill its `room`.
    # That of the total power is the last.
    constraints: int
    load: SuffixRows
    room: PerSuffix


@kernel
def load_links(links: Links) -> bool:
    """In the order of `user`. Returns whether any schedule is feasible."""
    model, goal, user = links.model, links.goal, links.user
    users, stride, feasible = model.users, model.stride, True
    links.constraints = 0
    for i in range(users):
        links.required[i] = 1.0 if goal.min_sinr[user[i]] > 0 else 0.0
    for i in range(users):
        k, noise = user[i], 1.0
        heard = after(model.heard, k * stride)
        noise += model.s[k] * model.p_max[k]
        for j in range(users):
            noise += links.required[j] * heard[user[j]] * model.p_max[user[j]]
        for j in range(users):
            b = heard[user[j]] * model.p_max[user[j]] / noise
            links.caused[j * stride + i] = (1.0 - links.required[j]) * b
        links.a[i], links.w[i] = model.a[k] * model.p_max[k] / noise, model.w[k]
        links.alone[i] = links.w[i] * log1p_ratio(links.a[i], 1.0)
        if links.required[i]:
            load = _add_constraint(links, links.a[i] / (goal.min_sinr[k] * (1 - SLACK)) - 1.0)
            for j in range(users):
                load[j] = links.caused[j * stride + i]
    if goal.has_budget:
        room = goal.budget * (1 + SLACK)
        for j in range(users):
            room -= links.required[j] * model.p_max[user[j]]
        load = _add_constraint(links, room)
        for j in range(users):
            load[j] = (1.0 - links.required[j]) * model.p_max[user[j]]
    for c in range(links.constraints):
        feasible &= links.room[c] >= 0
    return feasible


@kernel
def _add_constraint(links: Links, room: float) -> Doubles:
    links.room[links.constraints] = room
    links.constraints += 1
    return load_of(links, links.constraints - 1)


@kernel
def load_of(links: Links, constraint: int) -> Doubles:
    return after(links.load, constraint * links.model.stride)


@kernel
def filled(links: Links, constraint: int, on: Doubles) -> float:
    load, used = load_of(links, constraint), 0.0
    for j in range(links.model.users):
        used += on[j] * load[j]
    return used


@kernel
def loss(a: Lanes, I: Lanes, b: Lanes) -> Lanes:
    """log(1 + a / I) - log(1 + a / (I + b)), with no cancellation."""
    return log1p_ratio(a * b, I * (I + a + b))
