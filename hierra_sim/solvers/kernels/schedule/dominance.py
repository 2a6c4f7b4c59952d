"""Fix the links that some best schedule is sure to have on or off: by dominance, and by symmetry."""

from ..goal import ROUNDING
from ..runtime.jit import kernel
from ..runtime.lanes import WIDTH, fmax, fmin, lanes, total
from ..runtime.structs import PerUser, Struct, after, load_lanes, store_lanes
from .links import Links, capped_loss, earned, filled, load_of
from .node import CLOSED, NARROWED, UNCHANGED, ScheduleNode, first_block, fix


class Dominance(Struct):
    links: Links
    node: ScheduleNode
    # The range of each link's interference. The top is raised, so that a term can be taken out of it.
    quietest: PerUser
    loudest: PerUser
    # What each earns at least, if on.
    least: PerUser
    # The weights of the links that are on, and of those that may be.
    w_on: PerUser
    w_may: PerUser
    # 1 where switching a link on might break a constraint.
    blocked: PerUser


@kernel
def fix_dominated(d: Dominance) -> int:
    node, found = d.node, UNCHANGED
    _prepare(d)
    for j in range(node.first, d.links.model.users):
        on, free = node.on[j], node.free[j]
        if on + free and _never_pays(d, j):
            if on:
                return CLOSED
            fix(node, j, 0.0)
            found = NARROWED
        elif not on and not d.blocked[j] and _always_pays(d, j):
            if not free:
                return CLOSED
            fix(node, j, 1.0)
            found = NARROWED
    return found


@kernel
def _prepare(d: Dominance) -> None:
    links, node = d.links, d.node
    for i in range(first_block(node.first), links.model.users, WIDTH):
        w, on = load_lanes(links.w, i), load_lanes(node.on, i)
        low = load_lanes(node.from_before, i) + load_lanes(node.from_after, i)
        high = (low + load_lanes(node.from_free, i)) * (1 + ROUNDING)
        store_lanes(d.quietest, i, low)
        store_lanes(d.loudest, i, high)
        store_lanes(d.least, i, earned(links, i, high))
        store_lanes(d.w_on, i, w * on)
        store_lanes(d.w_may, i, w * (on + load_lanes(node.free, i)))
        store_lanes(d.blocked, i, lanes(0.0))
    for c in range(links.constraints):
        load, used = load_of(links, c), filled(links, c, node.on) + filled(links, c, node.free)
        for j in range(node.first, links.model.users):
            if load[j] > 0 and used + (1.0 - node.free[j]) * load[j] > links.room[c] * (1 - ROUNDING):
                d.blocked[j] = 1.0


@kernel
def _never_pays(d: Dominance, j: int) -> bool:
    """Tell whether the least that j costs the links that are on exceeds the most that it earns."""
    links, start = d.links, first_block(d.node.first)
    caused, most = after(links.caused, j * links.model.stride), d.node.most[j] * (1 + ROUNDING)
    # First without the logarithm, which settles most links.
    cost = lanes(0.0)
    for i in range(start, links.model.users, WIDTH):
        a, b, high = load_lanes(links.a, i), load_lanes(caused, i), load_lanes(d.loudest, i)
        cost += load_lanes(d.w_on, i) * a * b / ((high - b) * (high + a))
    if total(cost) <= most:
        return False
    cost = lanes(0.0)
    for i in range(start, links.model.users, WIDTH):
        b = load_lanes(caused, i)
        least = capped_loss(links, i, load_lanes(d.loudest, i) - b, b)
        if links.model.has_caps:
            low = fmax(1.0, load_lanes(d.quietest, i) * (1 - ROUNDING) - d.node.on[j] * b)
            least = fmin(least, capped_loss(links, i, low, b))
        cost += load_lanes(d.w_on, i) * least
    return total(cost) > most


@kernel
def _always_pays(d: Dominance, j: int) -> bool:
    """Tell whether j, which is not on, earns more than it could cost.

    Its neighbours come first, to end early.
    """
    links, start = d.links, first_block(d.node.first)
    caused, left = after(links.caused, j * links.model.stride), d.least[j] * (1 - ROUNDING)
    i = first_block(j)
    for _ in range(start, links.model.users, WIDTH):
        worst, b = load_lanes(d.quietest, i), load_lanes(caused, i)
        if links.model.has_caps:
            worst = fmax(worst, fmin(load_lanes(links.J, i), load_lanes(d.loudest, i) - d.node.free[j] * b))
        left -= total(load_lanes(d.w_may, i) * capped_loss(links, i, worst, b))
        if left <= 0:
            return False
        i = i + WIDTH if i + WIDTH < links.model.users else start
    return True


class Symmetry(Struct):
    links: Links
    node: ScheduleNode
    # 1 where a link could trade places with the one before it.
    is_like_previous: PerUser


@kernel
def find_symmetries(t: Symmetry) -> None:
    links, stride = t.links, t.links.model.stride
    for j in range(1, links.model.users):
        i = j - 1
        same = (
            links.a[i] == links.a[j]
            and links.w[i] == links.w[j]
            and links.J[i] == links.J[j]
            and not links.required[i] + links.required[j]
        )
        for k in range(links.model.users if same else 0):
            swapped = j if k == i else i if k == j else k
            same &= links.caused[i * stride + k] == links.caused[j * stride + swapped]
            same &= links.caused[k * stride + i] == links.caused[swapped * stride + j]
        for c in range(links.constraints):
            same &= load_of(links, c)[i] == load_of(links, c)[j]
        t.is_like_previous[j] = 1.0 if same else 0.0


@kernel
def break_symmetries(t: Symmetry) -> bool:
    """Switch off each link that is like one before it that is off. False if one of them was on."""
    node = t.node
    for j in range(node.first + 1, t.links.model.users):
        if t.is_like_previous[j] and not node.on[j - 1] + node.free[j - 1]:
            if node.on[j]:
                return False
            if node.free[j]:
                fix(node, j, 0.0)
    return True
