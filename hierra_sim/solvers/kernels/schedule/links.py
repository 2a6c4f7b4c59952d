"""A network at full power, with its links in the order of the search.

Link i earns w_i log(1 + a_i / max(I_i, J_i)) while it is on, where I_i = 1 + the sum of b_ij over the j that
are on, and J_i puts it at its highest SINR. Self-interference, and the links that a minimum rate keeps on,
count as noise.
"""

from typing import Annotated

from ..goal import SLACK, GoalState
from ..model import Model, budget_row
from ..runtime.jit import kernel
from ..runtime.lanes import Lanes, fmax, log1p_ratio
from ..runtime.structs import Doubles, Ints, Matrix, PerUser, Struct, after, load_lanes, padded

PerUserInts = Annotated[Ints, padded]
# With room for one more entry, or row.
PerSuffix = Annotated[Doubles, lambda users: padded(users) + 1]
SuffixRows = Annotated[Doubles, lambda users: (padded(users) + 1) * padded(users)]
PerConstraint = Annotated[Doubles, lambda users, budgets: users + budgets + 1]
ConstraintRows = Annotated[Doubles, lambda users, budgets: (users + budgets + 1) * padded(users)]


class Links(Struct):
    model: Model
    goal: GoalState
    # The user at each position.
    user: PerUserInts
    a: PerUser
    w: PerUser
    # 0 without a cap.
    J: PerUser
    # b_ij, with a row for each transmitter j.
    caused: Matrix
    # What each earns alone, and 1 where a minimum rate keeps it on.
    alone: PerUser
    required: PerUser
    # Each constraint is a knapsack: the `load` of the links that are on may fill its `room`.
    # The minimum rates come first, and then the shared budgets and the total power.
    constraints: int
    first_budget: int
    load: ConstraintRows
    room: PerConstraint


@kernel
def load_links(links: Links) -> bool:
    """Load them in the order of `user`. Returns whether any schedule is feasible."""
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
        links.J[i] = links.a[i] / model.max_sinr[k] if model.has_caps else 0.0
        links.alone[i] = links.w[i] * log1p_ratio(links.a[i], max(1.0, links.J[i]))
        if links.required[i]:
            feasible &= links.a[i] >= goal.min_sinr[k] * (1 - SLACK) * links.J[i]
            load = _add_constraint(links, links.a[i] / (goal.min_sinr[k] * (1 - SLACK)) - 1.0)
            for j in range(users):
                load[j] = links.caused[j * stride + i]
    links.first_budget = links.constraints
    for m in range(model.budgets + goal.has_budget):
        is_shared = m < model.budgets
        room = (model.budget_limits[m] if is_shared else goal.budget) * (1 + SLACK)
        load = _add_constraint(links, room)
        for j in range(users):
            use = model.p_max[user[j]] * (budget_row(model, m)[user[j]] if is_shared else 1.0)
            load[j] = (1.0 - links.required[j]) * use
            links.room[links.constraints - 1] -= links.required[j] * use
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


@kernel
def earned(links: Links, i: int, I: Lanes) -> Lanes:
    """Return what is earned by the eight links from i on, if they are on."""
    return load_lanes(links.w, i) * log1p_ratio(load_lanes(links.a, i), fmax(I, load_lanes(links.J, i)))


@kernel
def capped_loss(links: Links, i: int, I: Lanes, b: Lanes) -> Lanes:
    """`loss` of the eight links from i on. It rises with I up to J, and falls from there."""
    if links.model.has_caps:
        J = load_lanes(links.J, i)
        I, b = fmax(I, J), fmax(0.0, b - fmax(0.0, J - I))
    return loss(load_lanes(links.a, i), I, b)
