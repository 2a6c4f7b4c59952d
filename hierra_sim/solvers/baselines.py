"""The heuristics that papers compare with."""

import math
from typing import Literal

from ..checks import Floats
from ..errors import InputError
from ..network import Network, has_shared_budgets
from . import rows
from .batches import BASELINES
from .budget_sharing import solve_sharing
from .engine import solve
from .goals import SEEKING
from .options import SolverOptions
from .solution import Solution, solution_from

# Its 2^K patterns take a few minutes at this size.
MOST_BINARY_USERS = 32
# These can divide a budget among users or carriers. The others switch links on and off.
_SHARING = ("full_power", "wmmse")


def baseline(
    net: Network,
    name: Literal["full_power", "wmmse", "fplinq", "greedy", "binary"],
    *,
    max_seconds: float | None = None,
    threads: int = 1,
) -> Solution:
    """The allocation of a standard heuristic, as the strategy of that name gives it in a study.

    Each seeks throughput, with the network's weights and self-interference. None aims at `min_rate`:
    if no allocation that it offers meets them, the status is "infeasible", which proves nothing.
    All rates are those under `max_sinr`, but only "greedy" and "binary" see it when they choose.
    Only "full_power" and "wmmse" take carriers, and all but "fplinq" take shared budgets.

    Parameters
    ----------
    net : Network
        One network of K users, or a batch.
    name : {"full_power", "wmmse", "fplinq", "greedy", "binary"}
        - "full_power": every user sends `p_max`, or an equal share of a shared budget: all powers rise
          together, and each stops when one of its budgets is full. Each carrier gets the same part.
        - "wmmse": the weighted MMSE iteration from full power, until a step gains under 1e-6 of the
          throughput, or for 1,000 steps. Lagrange multipliers keep shared budgets and sums over carriers.
        - "fplinq": 100 steps of fractional programming from full power. A link that ends above a quarter
          of its `p_max` then sends `p_max`, and the others nothing.
        - "greedy": tries the links by falling weighted rate when alone, and leaves each at `p_max` if
          that raises the throughput and keeps the shared budgets.
        - "binary": the best of all 2^K on/off patterns, for up to 32 users.
    max_seconds : float, optional
        Stop "binary" after this time for each instance, with the best pattern so far.
    threads : int, default 1
        The threads that share a batch. Results do not depend on it.

    Returns
    -------
    Solution
        `value` is the throughput in bit/s, `status` is "heuristic", and `bound` is NaN.

    See Also
    --------
    max_throughput : The optimum, also among on/off patterns.

    Examples
    --------
    >>> import hierra_sim as hs
    >>> net = hs.Network([[15, 100], [100, 3]], p_max=1)
    >>> found = hs.baseline(net, "greedy")
    >>> found.status, found.power, round(found.value, 2)
    ('heuristic', array([1., 0.]), 4.0)
    >>> round(hs.baseline(net, "full_power").value, 2)
    0.24
    """
    if not isinstance(net, Network):
        raise InputError(f"net must be a Network, such as Network(gain, p_max=0.2); got {type(net).__name__}")
    return solution_from(
        solve_baseline(net, name, SolverOptions(max_seconds=max_seconds, threads=threads)), net
    )


def check_baseline(name: str, net: Network) -> None:
    if not isinstance(name, str) or name not in BASELINES:
        raise InputError(f"unknown baseline {name!r:.60}; choose from {', '.join(BASELINES)}")
    if name == "binary" and net.users > MOST_BINARY_USERS:
        raise InputError(
            f"binary tries all 2^K patterns and takes up to {MOST_BINARY_USERS} users, not {net.users}; "
            "the strategy schedule, or max_throughput(net, on_off=True), finds the best without trying all"
        )
    if net.carriers and name not in _SHARING:
        raise InputError(
            f"{name} does not cover several carriers, where a link has no one power at which it is on; "
            f"use {' or '.join(_SHARING)}"
        )
    if has_shared_budgets(net) and name == "fplinq":
        raise InputError(
            "fplinq does not cover shared budgets, which its rounding breaks; use greedy or wmmse"
        )


def solve_baseline(net: Network, name: str, options: SolverOptions) -> Floats:
    """Rows of results."""
    check_baseline(name, net)
    if name in _SHARING and (net.carriers or has_shared_budgets(net)):
        results = solve_sharing(net, name, options.threads)
    else:
        results = solve(net, SEEKING["throughput"], options, algorithm=name)
    results[..., rows.BOUND] = math.nan
    return results
