"""The best known schedule of each suffix, improved by switching one link at a time."""

from ..goal import ROUNDING, raise_best
from ..runtime.jit import kernel
from ..runtime.lanes import WIDTH, fmax, lanes, rough_log1p_ratio, total
from ..runtime.structs import Doubles, PerUser, Struct, after, load_lanes, store_lanes
from .links import Links, PerConstraint, PerSuffix, SuffixRows, earned, filled, load_of
from .node import first_block


class BestSchedules(Struct):
    links: Links
    # For the suffix from each position.
    value: PerSuffix
    schedule: SuffixRows
    # The schedule being improved, its interference, and what each link would earn in it.
    on: PerUser
    I: PerUser
    earned: PerUser
    used: PerConstraint
    random: int


@kernel
def forget(b: BestSchedules) -> None:
    b.random = 1
    for first in range(b.links.model.users + 1):
        b.value[first] = 0.0
        for j in range(b.links.model.users):
            b.schedule[first * b.links.model.stride + j] = 0.0


@kernel
def offer(b: BestSchedules, first: int, on: Doubles, value: float) -> None:
    """Keep a feasible schedule of a suffix if it is the best so far."""
    links, goal = b.links, b.links.goal
    if value > b.value[first]:
        b.value[first] = value
        for j in range(first, links.model.users):
            b.schedule[first * links.model.stride + j] = on[j]
    if first == 0 and value > goal.best:
        for j in range(links.model.users):
            goal.best_power[links.user[j]] = on[j] * links.model.p_max[links.user[j]]
        raise_best(goal, value)


@kernel
def extend(b: BestSchedules, first: int) -> None:
    """Try the best schedule of the next suffix on this one, as it is and with the first link on."""
    _start_from(b, first, first + 1)
    _descend(b, first, -1)
    if not b.on[first]:
        _switch_and_descend(b, first, first)


@kernel
def from_nothing(b: BestSchedules) -> None:
    """Build a greedy schedule of the whole network."""
    _start_from(b, 0, b.links.model.users)
    _descend(b, 0, -1)


@kernel
def perturb(b: BestSchedules, first: int) -> None:
    """Switch a link of the best schedule at random, and let the others adapt."""
    b.random = b.random * 48271 % 2147483647
    _start_from(b, first, first)
    _switch_and_descend(b, first, first + b.random % (b.links.model.users - first))


@kernel
def _start_from(b: BestSchedules, first: int, suffix: int) -> None:
    links = b.links
    for j in range(links.model.users):
        b.on[j] = max(links.required[j], b.schedule[suffix * links.model.stride + j]) if j >= first else 0.0


@kernel
def _switch_and_descend(b: BestSchedules, first: int, j: int) -> None:
    links = b.links
    if links.required[j] or links.alone[j] == 0:
        return
    b.on[j] = 1.0 - b.on[j]
    for c in range(links.constraints):
        # Make room, by switching off the heaviest of the others.
        load = load_of(links, c)
        while filled(links, c, b.on) > links.room[c]:
            heaviest, weight = j, 0.0
            for k in range(first, links.model.users):
                if k != j and b.on[k] * load[k] > weight:
                    heaviest, weight = k, load[k]
            b.on[heaviest] = 0.0
    _descend(b, first, j)


@kernel
def _descend(b: BestSchedules, first: int, held: int) -> None:
    """Make the switch that gains most, until none does. `held` stays as it is until the others rest."""
    value = _evaluate(b, first)
    while True:
        offer(b, first, b.on, value)
        chosen = _best_switch(b, first, held)
        if chosen < 0 <= held and _gain(b, first, held) > 0:
            chosen, held = held, -1
        if chosen < 0:
            return
        b.on[chosen] = 1.0 - b.on[chosen]
        before, value = value, _evaluate(b, first)
        if value <= before:
            b.on[chosen] = 1.0 - b.on[chosen]
            return


@kernel
def _evaluate(b: BestSchedules, first: int) -> float:
    links, value = b.links, lanes(0.0)
    for i in range(first_block(first), links.model.users, WIDTH):
        I = lanes(1.0)
        for j in range(first, links.model.users):
            I += b.on[j] * load_lanes(links.caused, j * links.model.stride + i)
        if_on = earned(links, i, I)
        store_lanes(b.I, i, I)
        store_lanes(b.earned, i, if_on)
        value += load_lanes(b.on, i) * if_on
    for c in range(links.constraints):
        b.used[c] = filled(links, c, b.on)
    return total(value)


@kernel
def _best_switch(b: BestSchedules, first: int, held: int) -> int:
    chosen, most = -1, 0.0
    for j in range(first, b.links.model.users):
        gain = _gain(b, first, j) if j != held and (b.on[j] or b.earned[j] > most) else 0.0
        if gain > most:
            chosen, most = j, gain
    return chosen


@kernel
def _gain(b: BestSchedules, first: int, j: int) -> float:
    """Roughly what switching j gains; 0 if it may not be switched."""
    links, on = b.links, b.on[j]
    for c in range(links.constraints):
        if not on and b.used[c] + load_of(links, c)[j] > links.room[c] * (1 - ROUNDING):
            return 0.0
    caused, cost = after(links.caused, j * links.model.stride), lanes(0.0)
    for i in range(first_block(first), links.model.users, WIDTH):
        a, extra = load_lanes(links.a, i), load_lanes(caused, i)
        I = fmax(1.0, load_lanes(b.I, i) - on * extra)
        if links.model.has_caps:
            J = load_lanes(links.J, i)
            I, extra = fmax(I, J), fmax(0.0, extra - fmax(0.0, J - I))
        cost += (
            load_lanes(b.on, i) * load_lanes(links.w, i) * rough_log1p_ratio(a * extra, I * (I + a + extra))
        )
    return (1.0 - 2.0 * on) * (b.earned[j] - total(cost))
