"""The bound of suffix_bound.py, for links that choose among levels."""

from typing import Annotated

from ...goal import ROUNDING, TINY
from ...runtime.jit import kernel
from ...runtime.lanes import WIDTH, fmax, lanes, total
from ...runtime.structs import LanesArray, PerUser, PerUserLanes, Struct, after, load_lanes, store_lanes
from ..links import PerSuffix, PerUserInts, loss
from ..node import CLOSED, NARROWED, UNCHANGED, first_block
from ..suffix_bound import least_from, least_up_to, most_unpaid, shares
from .tree import MOST_LEVELS, LevelTree, PerLevel, level_rate


class LevelBound(Struct):
    tree: LevelTree
    # No choice of levels for the links from each position on earns more. The last entry is 0.
    optimum: PerSuffix
    # Of each level: what it sends, and how it earns. Of each link: the most that it can hear.
    sent: PerLevel
    weight: PerLevel
    signal: PerLevel
    echo: PerLevel
    loudest: PerUser

    # The links that have open levels.
    count: int
    link: PerUserInts
    # The most that each may send, and the least that its full power costs the links that are on.
    highest: PerUser
    charge: PerUser
    rise: PerUser
    # What each adds at each level, and at its best; its part of the optima; the least sum before it.
    at_level: Annotated[LanesArray, lambda users: users * MOST_LEVELS]
    at_best: PerUserLanes
    paid: PerUserLanes
    before: PerUserLanes


@kernel
def load_levels(b: LevelBound) -> None:
    t = b.tree
    for j in range(t.users):
        tangents, b.loudest[j] = after(t.tangents, j * (MOST_LEVELS + 1)), 1.0
        for m in range(t.levels[j]):
            at = j * MOST_LEVELS + m
            b.sent[at] = 0.5 * (tangents[m] + tangents[m + 1])
            b.weight[at], b.signal[at], b.echo[at] = level_rate(t, j, tangents[m], tangents[m + 1])
        for k in range(t.users):
            b.loudest[j] += t.heard[j * t.stride + k]


@kernel
def close_levels(b: LevelBound, value: float, level: float) -> int:
    """Close the node if it cannot beat `level`, or else the levels with which it cannot.

    `value` is what the links that are on earn.
    """
    _list_links(b)
    if b.count == 0:
        return CLOSED
    needed = level - value - ROUNDING * (value + b.count * b.optimum[b.link[0]])
    if b.optimum[b.link[0]] <= needed:
        return CLOSED
    _find_charges(b)
    if _add_up(b) <= needed:
        return CLOSED
    open, found, behind = after(b.tree.open, b.tree.depth * b.tree.stride), UNCHANGED, lanes(0.0)
    for n in range(b.count - 1, -1, -1):
        j, others = b.link[n], b.before[n] + b.paid[n] + behind
        behind = least_from(behind + b.paid[n] + b.at_best[n])
        for m in range(b.tree.levels[j]):
            if open[j] >> m & 1 and least_from(others + b.at_level[n * MOST_LEVELS + m])[0] <= needed:
                open[j] ^= 1 << m
                found = NARROWED
    return found


@kernel
def _list_links(b: LevelBound) -> None:
    t, count = b.tree, 0
    open = after(t.open, t.depth * t.stride)
    for j in range(t.users):
        b.highest[j] = 0.0
        if open[j]:
            b.link[count] = j
            count += 1
            for m in range(t.levels[j]):
                b.highest[j] = b.sent[j * MOST_LEVELS + m] if open[j] >> m & 1 else b.highest[j]
    b.count = count


@kernel
def _find_charges(b: LevelBound) -> None:
    """A rate is convex in the interference, and so lies below its chord."""
    t, start = b.tree, first_block(b.link[0])
    for d in range(t.depth):
        rise = lanes(0.0)
        for j in range(start, t.users, WIDTH):
            rise += load_lanes(b.highest, j) * load_lanes(t.heard, t.link[d] * t.stride + j)
        b.rise[d] = total(rise)
    for j in range(start, t.users, WIDTH):
        store_lanes(b.charge, j, lanes(0.0))
    for block in range(0, t.depth, WIDTH):
        rise = fmax(TINY, load_lanes(b.rise, block))
        lost = loss(load_lanes(t.signal, block), load_lanes(t.disturbance, block), rise)
        slope = load_lanes(t.weight, block) * lost / rise
        for d in range(block, min(block + WIDTH, t.depth)):
            for j in range(start, t.users, WIDTH):
                added = slope[d - block] * load_lanes(t.heard, t.link[d] * t.stride + j)
                store_lanes(b.charge, j, load_lanes(b.charge, j) + added)


@kernel
def _add_up(b: LevelBound) -> float:
    """Return the most that the open links can add."""
    t, least = b.tree, lanes(0.0)
    I, open = after(t.I, t.depth * t.stride), after(t.open, t.depth * t.stride)
    for n in range(b.count):
        j, best = b.link[n], lanes(0.0)
        for m in range(t.levels[j]):
            if open[j] >> m & 1:
                at = j * MOST_LEVELS + m
                unpaid = most_unpaid(b.signal[at], I[j] - 1.0, 1.0 + b.echo[at], b.loudest[j] + b.echo[at])
                added = b.weight[at] * unpaid - b.sent[at] * b.charge[j]
                b.at_level[n * MOST_LEVELS + m], best = added, fmax(best, added)
        following = b.link[n + 1] if n + 1 < b.count else t.users
        b.paid[n], b.at_best[n], b.before[n] = shares() * (b.optimum[j] - b.optimum[following]), best, least
        least = least_up_to(least + b.paid[n] + best)
    return least[WIDTH - 1]
