"""Russian-doll search: bound the last link, then the last two, and so on, each by depth-first search."""

from ..batch import INFEASIBLE, NODE_LIMIT, OPTIMAL, RUNNING, Batch, slice_loop
from ..goal import ROUNDING, GoalState, tolerance
from ..runtime.jit import kernel
from ..runtime.structs import Struct
from .dominance import Dominance, Symmetry, break_symmetries, find_symmetries, fix_dominated
from .links import Links, PerUserInts, load_links
from .local_search import BestSchedules, extend, forget, from_nothing, offer, perturb
from .node import CLOSED, UNCHANGED, ScheduleNode, evaluate, fix, keep_feasible, next_gap
from .ordering import LinkOrdering, order_links
from .suffix_bound import SuffixBound, fix_by_bound

# Up to here, one pass is quick.
_FEW = 20
_NODES_PER_STEP = 32
# The link to branch on is one of so many after the frontier.
_WINDOW = 4


class Scheduler(Struct):
    batch: Batch
    goal: GoalState
    links: Links
    ordering: LinkOrdering
    node: ScheduleNode
    bound: SuffixBound
    dominance: Dominance
    symmetry: Symmetry
    incumbents: BestSchedules
    # The link that was switched on to enter each depth.
    branched: PerUserInts
    # The relative gap that this pass proves, the count of nodes at its start, and those of the one before.
    gap: float
    pass_began: int
    last_pass: int
    next_perturbation: int


@kernel
def _begin(s: Scheduler, status: int) -> int:
    links, users = s.links, s.links.model.users
    for k in range(users):
        links.user[k] = k
    if status != RUNNING or not load_links(links):
        return INFEASIBLE if status == RUNNING else status
    order_links(s.ordering)
    load_links(links)
    find_symmetries(s.symmetry)
    forget(s.incumbents)
    from_nothing(s.incumbents)
    s.bound.optimum[users] = 0.0
    for k in range(users - 1, -1, -1):
        s.bound.optimum[k] = _with_link(s, k)
    s.gap, s.pass_began, s.last_pass = users / 64 if users > _FEW else 0.0, 0, 0
    s.next_perturbation = 16
    _open_suffix(s, users - 1)
    return RUNNING


@kernel
def _step(s: Scheduler) -> int:
    batch, node = s.batch, s.node
    for _ in range(_NODES_PER_STEP):
        if s.bound.optimum[0] <= s.goal.level:
            return OPTIMAL
        if batch.nodes >= batch.max_nodes:
            return NODE_LIMIT
        batch.nodes += 1
        if batch.nodes >= s.next_perturbation:
            s.next_perturbation += 16 + batch.nodes // 512
            perturb(s.incumbents, node.first)
            perturb(s.incumbents, 0)
        is_proved = s.bound.optimum[node.first] <= _level(s)
        found = CLOSED if is_proved else _examine(s)
        if found == UNCHANGED:
            _branch(s)
        elif found == CLOSED and node.depth > 0 and not is_proved:
            _backtrack(s)
        elif found == CLOSED:
            _close_suffix(s)
    return RUNNING


@kernel
def _finish(s: Scheduler) -> float:
    # A solve that ends reports its value plus the tolerance, so an earlier one must not report less.
    upper = s.bound.optimum[0]
    return upper if upper <= s.goal.level else upper + tolerance(s.goal, upper)


@kernel
def _level(s: Scheduler) -> float:
    """Return what the present suffix is being proved not to exceed."""
    best = s.incumbents.value[s.node.first]
    return best + max(s.gap * best, tolerance(s.goal, best))


@kernel
def _examine(s: Scheduler) -> int:
    node = s.node
    if not (keep_feasible(node) and break_symmetries(s.symmetry)):
        return CLOSED
    offer(s.incumbents, node.first, node.on, evaluate(node))
    if node.frontier == s.links.model.users:
        return CLOSED
    found = fix_by_bound(s.bound, _level(s))
    return fix_dominated(s.dominance) if found == UNCHANGED else found


@kernel
def _branch(s: Scheduler) -> None:
    """Branch on the link near the frontier that is surest to earn."""
    node, least, chosen = s.node, s.dominance.least, s.node.frontier
    for j in range(node.frontier, min(node.frontier + _WINDOW, s.links.model.users)):
        if node.free[j] and least[j] > least[chosen]:
            chosen = j
    s.branched[node.depth] = chosen
    node.depth += 1
    fix(node, chosen, 1.0)


@kernel
def _backtrack(s: Scheduler) -> None:
    node = s.node
    for j in range(node.first, s.links.model.users):
        if node.fixed_at[j] == node.depth:
            node.on[j], node.free[j], node.fixed_at[j] = 0.0, 1.0, 0
    node.depth -= 1
    fix(node, s.branched[node.depth], 0.0)


@kernel
def _open_suffix(s: Scheduler, first: int) -> None:
    """Open it with its first link on: the next suffix covers the schedules without it."""
    links, node = s.links, s.node
    node.first, node.depth = first, 0
    for j in range(links.model.users):
        fix(node, j, 1.0 if j == first or (j > first and links.required[j]) else 0.0)
        node.free[j] = 1.0 if j > first and links.alone[j] > 0 and not links.required[j] else 0.0
    extend(s.incumbents, first)


@kernel
def _close_suffix(s: Scheduler) -> None:
    first, optimum = s.node.first, s.bound.optimum
    optimum[first] = min(optimum[first], _level(s))
    for k in range(first - 1, -1, -1):
        optimum[k] = min(optimum[k], _with_link(s, k))
    if optimum[0] <= s.goal.level:
        return
    if first == 0:
        _narrow_gap(s)
    _open_suffix(s, first - 1 if first > 0 else s.links.model.users - 1)


@kernel
def _with_link(s: Scheduler, k: int) -> float:
    """Return a bound on the suffix from k that takes no search."""
    return (s.bound.optimum[k + 1] + s.links.alone[k]) * (1 + ROUNDING)


@kernel
def _narrow_gap(s: Scheduler) -> None:
    nodes = s.batch.nodes - s.pass_began
    s.gap = next_gap(s.gap, nodes, s.last_pass)
    if s.gap < 0.002 or s.gap * s.goal.best < 1.5 * tolerance(s.goal, s.goal.best):
        s.gap = 0.0
    s.pass_began, s.last_pass = s.batch.nodes, nodes


_run_slice = slice_loop(_begin, _step, _finish)


def solve(s: Scheduler) -> int:
    return _run_slice(s)
