"""Solve a goal on a batch of networks, by the search that suits them."""

from ..checks import Floats
from ..network import Network, has_shared_budgets, has_sinr_cap
from .batches import solve_rows
from .goals import Goal
from .network_rows import extended_rows_of, rows_of
from .options import SolverOptions


def solve(
    net: Network, goal: Goal, options: SolverOptions, start: Floats | None = None, algorithm: str = ""
) -> Floats:
    """Rows of results, in the shape that the network's batch and the goal broadcast to."""
    if net.carriers and net.gain.shape[-3] > 1:
        from .carriers import solve_carriers

        return solve_carriers(net, goal, options, start)
    is_extended = has_shared_budgets(net) or has_sinr_cap(net) or goal.is_extended
    networks = extended_rows_of(net) if is_extended else rows_of(net)
    return solve_rows(net.users, networks, goal.table(net.users), options, start, algorithm)
