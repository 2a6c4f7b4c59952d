"""Passes to ever smaller gaps. Each bounds the suffixes at their first levels, and then the whole network.

Only that last search splits levels: where they reach its aspiration and the true rates do not.
"""

import math
from typing import Annotated

from ...goal import ROUNDING
from ...runtime.jit import kernel
from ...runtime.structs import Doubles, PerUser, Struct, after
from ..links import PerSuffix, PerUserInts
from ..node import CLOSED, NARROWED, UNCHANGED, next_gap
from .bound import LevelBound, close_levels, load_levels
from .tree import MOST_LEVELS, LevelTree, descend, evaluate, open_root, true_rate

# The levels that may wait at one depth. Each split adds one, and quarters the error.
_MOST_WAITING = 48
_FINEST = 1e-9
_LEAST_SUFFIX_GAP = 0.15


class LevelSearch(Struct):
    tree: LevelTree
    bound: LevelBound
    # Set by Python: the count of nodes to stop at, a throughput that is reached, and one that is enough.
    stop: int
    value: float
    target: float
    # Read by Python. `best` is the throughput of `best_power`.
    nodes: int
    upper: float
    best: float
    best_power: PerUser

    # The relative gap that this pass proves, the count of nodes at its start, and those of the one before.
    gap: float
    pass_began: int
    last_pass: int
    # The suffix being searched, or 0 for the whole network, and what it is being proved not to exceed.
    first: int
    aspiration: float
    # The most that levels were seen to earn in each suffix.
    reached: PerSuffix
    # For each depth, the levels of its link that are still to be searched.
    waiting: PerUserInts
    waiting_levels: Annotated[Doubles, lambda users: 2 * _MOST_WAITING * users]


def advance(s: LevelSearch) -> int:
    """Returns whether it stopped for lack of nodes."""
    if s.nodes == 0:
        _begin(s)
    while s.upper > _enough(s):
        if s.nodes >= s.stop:
            return 1
        s.nodes += 1
        found = _examine(s)
        if found == UNCHANGED:
            _branch(s)
        elif found == CLOSED:
            _backtrack(s)
    return 0


@kernel
def _begin(s: LevelSearch) -> None:
    load_levels(s.bound)
    for k in range(s.tree.users):
        s.bound.optimum[k] = math.inf
    s.gap = max(1.0, s.tree.users / 32)
    _open_suffix(s, s.tree.users - 1)


@kernel
def _enough(s: LevelSearch) -> float:
    """Return the target, raised as far as an allocation of our own beats the value that it was set for."""
    return max(s.target + max(0.0, s.best - s.value), max(s.best, s.value) * (1 + _FINEST))


@kernel
def _examine(s: LevelSearch) -> int:
    value = evaluate(s.tree)
    if value > s.best:
        _try_allocation(s)
    if s.first > 0:
        s.reached[s.first] = max(s.reached[s.first], value)
        s.aspiration = _suffix_aspiration(s, s.first)
    else:
        s.aspiration = max(s.aspiration, _enough(s), max(s.best, s.value) * (1 + s.gap))
        if value > s.aspiration and _split(s):
            return NARROWED
        s.aspiration = max(s.aspiration, value)
    return close_levels(s.bound, value, s.aspiration)


@kernel
def _suffix_aspiration(s: LevelSearch, first: int) -> float:
    return s.reached[first] * (1 + max(s.gap, _LEAST_SUFFIX_GAP))


@kernel
def _try_allocation(s: LevelSearch) -> None:
    t, value = s.tree, 0.0
    for d in range(t.depth):
        value += true_rate(t, d)
    if value > s.best:
        s.best = value
        for j in range(t.users):
            s.best_power[j] = 0.0
        for d in range(t.depth):
            s.best_power[t.link[d]] = 0.5 * (t.alpha[d] + t.beta[d])


@kernel
def _split(s: LevelSearch) -> bool:
    """Go back to the level that overstates its rate most, and put two closer ones in its place."""
    t, chosen, most = s.tree, -1, 0.0
    for d in range(t.depth):
        excess = t.earned[d] - true_rate(t, d)
        if excess > most and t.alpha[d] < t.beta[d] and s.waiting[d] + 2 <= _MOST_WAITING:
            chosen, most = d, excess
    if chosen < 0:
        return False
    t.depth, alpha, beta = chosen, t.alpha[chosen], t.beta[chosen]
    middle = 0.5 * (alpha + beta)
    _add_waiting(s, alpha, middle)
    _add_waiting(s, middle, min(beta, 1.0))
    _next_level(s)
    return True


@kernel
def _add_waiting(s: LevelSearch, alpha: float, beta: float) -> None:
    d = s.tree.depth
    at = 2 * (d * _MOST_WAITING + s.waiting[d])
    s.waiting_levels[at], s.waiting_levels[at + 1] = alpha, beta
    s.waiting[d] += 1


@kernel
def _next_level(s: LevelSearch) -> None:
    d = s.tree.depth
    s.waiting[d] -= 1
    at = 2 * (d * _MOST_WAITING + s.waiting[d])
    descend(s.tree, s.waiting_levels[at], s.waiting_levels[at + 1])


@kernel
def _branch(s: LevelSearch) -> None:
    _switch_on(s, s.bound.link[0])


@kernel
def _switch_on(s: LevelSearch, j: int) -> None:
    """Search j's open levels from the highest down. The node itself goes on with j off."""
    t = s.tree
    open, tangents = after(t.open, t.depth * t.stride), after(t.tangents, j * (MOST_LEVELS + 1))
    t.link[t.depth], s.waiting[t.depth] = j, 0
    for m in range(t.levels[j]):
        if open[j] >> m & 1:
            _add_waiting(s, tangents[m], tangents[m + 1])
    open[j] = 0
    _next_level(s)


@kernel
def _backtrack(s: LevelSearch) -> None:
    t = s.tree
    if t.depth > 0:
        t.depth -= 1
        if s.waiting[t.depth]:
            _next_level(s)
    elif s.first > 0:
        s.bound.optimum[s.first] = min(s.bound.optimum[s.first], s.aspiration * (1 + ROUNDING))
        _open_suffix(s, s.first - 1)
    else:
        s.upper = min(s.upper, s.aspiration)
        nodes = s.nodes - s.pass_began
        s.gap, s.pass_began, s.last_pass = next_gap(s.gap, nodes, s.last_pass), s.nodes, nodes
        _open_suffix(s, t.users - 1)


@kernel
def _open_suffix(s: LevelSearch, first: int) -> None:
    """The longest search is that with the first link on. The next suffix's optimum covers the rest."""
    while first > 0:
        s.reached[first] = max(s.reached[first], s.reached[first + 1])
        if s.bound.optimum[first] > _suffix_aspiration(s, first) * (1 + 2 * ROUNDING):
            break
        first -= 1
    s.first, s.aspiration = first, 0.0
    open_root(s.tree, first)
    _switch_on(s, first)
