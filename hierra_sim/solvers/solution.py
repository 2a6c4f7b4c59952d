"""What a solver returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks import Floats
from ..network import Network, allocation_shape
from ..status import STATUS_NAMES
from . import rows

_NAMES = np.array(STATUS_NAMES)


@dataclass(eq=False, slots=True)
class Solution:
    """The best allocation that a solver found, and what it proved.

    Every field has the batch's shape in front; for one network, scalars are plain Python values.
    With no allocation, `power`, `rate` and `value` are NaN. If the problem is infeasible, so is `bound`.

    Attributes
    ----------
    power : ndarray, shape (..., K)
        A feasible allocation, in W. With carriers, its shape is ``(..., N, K)``.
    rate : ndarray, shape (..., K)
        Its rates, in bit/s.
    value : float or ndarray, shape (...)
        The objective at `power`, in the objective's unit.
    bound : float or ndarray, shape (...)
        No feasible allocation is better. It also holds when a cap stopped the solve.
    status : str or ndarray of str, shape (...)
        "optimal" if `value` is within the tolerance of `bound`, "infeasible", or the cap that was
        reached: "memory_limit", "time_limit" or "node_limit". A baseline gives "heuristic".
    nodes : int or ndarray of int, shape (...)
        The nodes of the search that were examined, in all stages and sub-problems.
    stages : tuple of Solution
        Of `htee` and `hierarchy`: the solution after each stage. Otherwise empty.

    Examples
    --------
    >>> import hierra_sim as hs
    >>> best = hs.max_throughput(hs.Network([[15, 100], [100, 3]], p_max=1))
    >>> best.status, best.power.round(2), round(best.value, 2)
    ('optimal', array([1., 0.]), 4.0)
    >>> best.value <= best.bound <= 1.0001 * best.value
    True
    """

    power: Floats
    rate: Floats
    value: Any
    bound: Any
    status: Any
    nodes: Any
    stages: tuple["Solution", ...] = ()


def allocation_in(results: Floats, net: Network) -> tuple[Floats, Floats]:
    """Return the powers and the rates in rows of results."""
    power, rate = results[..., rows.RESULT_HEAD : -net.users], results[..., -net.users :]
    return power.reshape(results.shape[:-1] + allocation_shape(net)) if net.carriers else power, rate


def solution_from(results: Floats, net: Network) -> Solution:
    power, rate = allocation_in(results, net)
    if results.ndim == 1:
        value, bound, status, nodes = results[: rows.SECONDS].tolist()
        return Solution(power, rate, value, bound, STATUS_NAMES[int(status)], int(nodes))
    value, bound, status, nodes = np.moveaxis(results[..., : rows.SECONDS], -1, 0)
    return Solution(power, rate, value, bound, _NAMES[status.astype(int)], nodes.astype(np.int64))
