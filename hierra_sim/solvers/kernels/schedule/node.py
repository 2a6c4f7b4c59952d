"""A node of the search in one suffix, with links that are on, off or free; and the gaps of its passes."""

from ..goal import ROUNDING
from ..runtime.jit import kernel
from ..runtime.lanes import WIDTH, lanes, total
from ..runtime.structs import PerUser, Struct, load_lanes, store_lanes
from .links import Links, PerUserInts, earned, filled, load_of

# What a test of a node finds.
UNCHANGED, NARROWED, CLOSED = range(3)


class ScheduleNode(Struct):
    links: Links
    # The suffix starts here. Links before it are off.
    first: int
    # 1 or 0. A link that is neither is off.
    on: PerUser
    free: PerUser
    depth: int
    fixed_at: PerUserInts

    # Set by `evaluate`. The first free link, or the number of links.
    frontier: int
    # The interference from links that are on before the frontier, from those after it (with the noise),
    # and from free links.
    from_before: PerUser
    from_after: PerUser
    from_free: PerUser
    # What each would earn with all free links off.
    most: PerUser


@kernel
def fix(node: ScheduleNode, j: int, on: float) -> None:
    node.on[j], node.free[j], node.fixed_at[j] = on, 0.0, node.depth


@kernel
def first_block(first: int) -> int:
    return first - first % WIDTH


@kernel
def keep_feasible(node: ScheduleNode) -> bool:
    """Switch off the free links that no longer fit. Returns whether those that are on do."""
    links = node.links
    for c in range(links.constraints):
        load, used = load_of(links, c), filled(links, c, node.on)
        if used > links.room[c]:
            return False
        for j in range(node.first, links.model.users):
            if node.free[j] and used + load[j] > links.room[c] * (1 + ROUNDING):
                fix(node, j, 0.0)
    return True


@kernel
def evaluate(node: ScheduleNode) -> float:
    """Returns the throughput with all free links off."""
    links, users, stride = node.links, node.links.model.users, node.links.model.stride
    frontier = node.first
    while frontier < users and not node.free[frontier]:
        frontier += 1
    node.frontier, value = frontier, lanes(0.0)
    for i in range(first_block(node.first), users, WIDTH):
        before, behind, free = lanes(0.0), lanes(1.0), lanes(0.0)
        for j in range(node.first, frontier):
            before += node.on[j] * load_lanes(links.caused, j * stride + i)
        for j in range(frontier, users):
            b = load_lanes(links.caused, j * stride + i)
            behind += node.on[j] * b
            free += node.free[j] * b
        most = earned(links, i, before + behind)
        store_lanes(node.from_before, i, before)
        store_lanes(node.from_after, i, behind)
        store_lanes(node.from_free, i, free)
        store_lanes(node.most, i, most)
        value += load_lanes(node.on, i) * most
    return total(value)


@kernel
def next_gap(gap: float, nodes: int, nodes_before: int) -> float:
    """A depth-first search proves little until it ends, so it runs in passes, to ever smaller gaps.

    Each pass is to take a few times as many nodes as the one before.
    """
    if nodes > 8 * nodes_before > 0:
        return 0.7 * gap
    if nodes < 3 * nodes_before and gap < 0.15:
        return 0.1 * gap
    return 0.35 * gap
