"""The Lagrangian bound of a node, in which the known optima of shorter suffixes are constraints.

Each link after the frontier has a share θ of its rate paid for by those optima. The shares rise along
the order, and dynamic programming picks them from eight values, one in each lane.
"""

import math
from typing import Any

from llvmlite import ir

from ..goal import ROUNDING, TINY
from ..runtime.jit import kernel
from ..runtime.lanes import (
    WIDTH,
    Lanes,
    fmax,
    fmin,
    lanes,
    lanes_type,
    log1p_ratio,
    primitive,
    sqrt,
    total,
    where,
)
from ..runtime.structs import PerUser, PerUserLanes, Struct, load_lanes, store_lanes
from .links import Links, PerSuffix, PerUserInts, filled, load_of, loss
from .node import CLOSED, NARROWED, UNCHANGED, ScheduleNode, first_block, fix


class SuffixBound(Struct):
    links: Links
    node: ScheduleNode
    # No schedule of the links from each position on earns more. The last entry is 0.
    optimum: PerSuffix
    # The least that a link before the frontier loses for each unit of interference.
    slope: PerUser
    # The links after the frontier that are not off, and for each: what it adds if it is on,
    # its part of the optima, and the least sum over those before it.
    count: int
    link: PerUserInts
    if_on: PerUserLanes
    paid: PerUserLanes
    before: PerUserLanes


@kernel
def fix_by_bound(s: SuffixBound, level: float) -> int:
    """Close the node if it cannot beat `level`, or else fix the links that it needs on or off for that."""
    links, node = s.links, s.node
    settled = size = 0.0
    for i in range(node.first, links.model.users):
        settled += node.on[i] * node.most[i] if i < node.frontier else 0.0
        size += (node.on[i] + node.free[i]) * node.most[i]
    needed = level - settled - ROUNDING * (size + s.optimum[node.frontier])
    if s.optimum[node.frontier] <= needed:
        return CLOSED
    _find_slopes(s)
    _find_terms(s)
    found = _choose_shares(s, needed)
    if found == UNCHANGED:
        priced = 0.0
        for budget in range(links.first_budget, links.constraints):
            priced += _price_power(s, budget)
        found = _choose_shares(s, needed - priced) if priced > 0 else found
    return found


@kernel
def _find_slopes(s: SuffixBound) -> None:
    """A rate is convex in the interference, and so lies below its chord. At its cap, it starts flat."""
    links, node = s.links, s.node
    for i in range(first_block(node.first), node.frontier, WIDTH):
        low = load_lanes(node.from_before, i) + load_lanes(node.from_after, i)
        rise = fmax(TINY, load_lanes(node.from_free, i))
        lost = load_lanes(node.on, i) * load_lanes(links.w, i) * loss(load_lanes(links.a, i), low, rise)
        store_lanes(s.slope, i, where(low < load_lanes(links.J, i), 0.0, lost / rise))
    for i in range(node.frontier, first_block(node.frontier + WIDTH - 1)):
        s.slope[i] = 0.0


@kernel
def _find_terms(s: SuffixBound) -> None:
    links, node, count = s.links, s.node, 0
    for j in range(node.frontier, links.model.users):
        if node.on[j] + node.free[j]:
            charge = lanes(0.0)
            for i in range(first_block(node.first), node.frontier, WIDTH):
                charge += load_lanes(s.slope, i) * load_lanes(links.caused, j * links.model.stride + i)
            low, high = node.from_after[j], node.from_after[j] + node.from_free[j]
            if low < links.J[j]:
                unpaid = most_unpaid_capped(links.a[j], links.J[j], node.from_before[j], low, high)
            else:
                unpaid = most_unpaid(links.a[j], node.from_before[j], low, high)
            s.link[count], s.if_on[count] = j, links.w[j] * unpaid - node.free[j] * total(charge)
            count += 1
    s.count = count
    for n in range(count):
        following = s.link[n + 1] if n + 1 < count else links.model.users
        s.paid[n] = shares() * (s.optimum[s.link[n]] - s.optimum[following])


@kernel
def _term(s: SuffixBound, n: int) -> Lanes:
    return s.paid[n] + (s.if_on[n] if s.node.on[s.link[n]] else fmax(0.0, s.if_on[n]))


@kernel
def _choose_shares(s: SuffixBound, needed: float) -> int:
    node, least = s.node, lanes(0.0)
    for n in range(s.count):
        s.before[n] = least
        least = least_up_to(least + _term(s, n))
    if least[WIDTH - 1] <= needed:
        return CLOSED
    found, behind = UNCHANGED, lanes(0.0)
    for n in range(s.count - 1, -1, -1):
        if_off = s.before[n] + s.paid[n] + behind
        behind = least_from(behind + _term(s, n))
        if node.free[s.link[n]]:
            if least_from(if_off + s.if_on[n])[0] <= needed:
                fix(node, s.link[n], 0.0)
                found = NARROWED
            elif least_from(if_off)[0] <= needed:
                fix(node, s.link[n], 1.0)
                found = NARROWED
    return found


@kernel
def _price_power(s: SuffixBound, budget: int) -> float:
    """Charge free links for their power, at the price where a greedy choice fills the budget.

    Returns what the power that is left is then worth.
    """
    links, node = s.links, s.node
    power = load_of(links, budget)
    left = links.room[budget] * (1 + ROUNDING) - filled(links, budget, node.on)
    price, spent = math.inf, 0.0
    while spent < left and price > 0:
        best = taken = 0.0
        for n in range(s.count):
            j = s.link[n]
            worth = s.if_on[n][0] / power[j] if node.free[j] and power[j] > 0 else 0.0
            if best <= worth < price and worth > 0:
                best, taken = worth, power[j] + (taken if worth == best else 0.0)
        price, spent = best, spent + taken
    if not 0 < price < math.inf:
        return 0.0
    for n in range(s.count):
        s.if_on[n] -= price * node.free[s.link[n]] * power[s.link[n]]
    return price * left


_SHARES = (0.0, 0.2, 0.4, 0.6, 0.75, 0.87, 0.95, 1.0)


@primitive
def shares(typing: Any) -> Any:
    return lanes_type(), lambda c, b, s, v: ir.Constant(lanes_type.llvm, _SHARES)


@kernel
def most_unpaid(a: float, extra: float, low: float, high: float) -> Lanes:
    """Return the highest log(1 + a / (x + extra)) - share log(1 + a / x), for x from `low` to `high`."""
    x = fmin(high, fmax(low, _peak(a, extra)))
    return log1p_ratio(lanes(a), x + extra) - shares() * log1p_ratio(lanes(a), x)


@kernel
def most_unpaid_capped(a: float, J: float, extra: float, low: float, high: float) -> Lanes:
    """Return the same, where no rate rises as its interference falls below J > `low`.

    Up to J, it cannot rise.
    """
    at_low = log1p_ratio(lanes(a), lanes(max(J, low + extra))) - shares() * log1p_ratio(lanes(a), lanes(J))
    return fmax(at_low, most_unpaid(a, extra, J, high)) if high > J else at_low


@kernel
def _peak(a: float, extra: float) -> Lanes:
    """`most_unpaid` rises up to this positive root of a quadratic, and falls from there."""
    share = shares()
    square, linear, constant = (
        1.0 - share,
        (1.0 - share) * a - 2.0 * extra * share,
        extra * (extra + a) * share,
    )
    root = sqrt(linear * linear + 4.0 * square * constant)
    return where(linear > 0.0, 2.0 * constant, root - linear) / where(
        linear > 0.0, root + linear, 2.0 * square
    )


def _scan(direction: int) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        x, distance = values[0], 1
        while distance < WIDTH:
            picks = [min(max(lane - direction * distance, 0), WIDTH - 1) for lane in range(WIDTH)]
            other = builder.shuffle_vector(x, x, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), picks))
            x, distance = builder.select(builder.fcmp_ordered("<", other, x), other, x), 2 * distance
        return x

    def scan(typing: Any, x: Any) -> Any:
        return lanes_type(lanes_type), lower

    return primitive(scan)


# In each lane, the least of it and those below it; and of it and those above it.
least_up_to = _scan(1)
least_from = _scan(-1)
