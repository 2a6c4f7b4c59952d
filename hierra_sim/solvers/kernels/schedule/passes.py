"""A depth-first search proves little until it ends. So it runs in passes, to ever smaller gaps."""

from ..machine.jit import kernel


@kernel
def next_gap(gap: float, nodes: int, nodes_before: int) -> float:
    """From the nodes of the last two passes, so that each takes a few times as many as the one before."""
    if nodes > 8 * nodes_before > 0:
        return 0.7 * gap
    if nodes < 3 * nodes_before and gap < 0.15:
        return 0.1 * gap
    return 0.35 * gap
