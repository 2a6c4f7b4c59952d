"""What a solver returns."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks import Floats
from ..network import Network, allocation_shape, user_power
from ..status import STATUS_NAMES, Status
from . import rows
from .goals import OBJECTIVES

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


def rows_with(net: Network, power: Floats, rate: Floats, status: Any, nodes: Any, seconds: Any) -> Floats:
    """Return rows of results that have neither a value nor a bound."""
    size = math.prod(allocation_shape(net))
    results = np.full((*net.shape, rows.RESULT_HEAD + size + net.users), np.nan)
    results[..., rows.STATUS], results[..., rows.NODES], results[..., rows.SECONDS] = status, nodes, seconds
    results[..., rows.MEMORY], results[..., -net.users :] = 0.0, rate
    results[..., rows.RESULT_HEAD : -net.users] = power.reshape(*net.shape, size)
    return results


def results_of(net: Network, power: Floats, objective: str, nodes: Any, seconds: Any) -> Floats:
    """Return the rows of a heuristic that has found these powers. Those that are infeasible are dropped."""
    rate, is_feasible = net.rate(power), np.asarray(net.is_feasible(power))
    status = np.where(is_feasible, Status.HEURISTIC, Status.INFEASIBLE)
    results = rows_with(net, power, rate, status, nodes, seconds)
    value = OBJECTIVES[objective].of(net, rate, user_power(net, power))
    results[..., rows.VALUE] = np.where(is_feasible, value, np.nan)
    np.copyto(results[..., rows.RESULT_HEAD :], np.nan, where=~is_feasible[..., None])
    return results


def solution_from(results: Floats, net: Network) -> Solution:
    power, rate = allocation_in(results, net)
    if results.ndim == 1:
        value, bound, status, nodes = results[: rows.SECONDS].tolist()
        return Solution(power, rate, value, bound, STATUS_NAMES[int(status)], int(nodes))
    value, bound, status, nodes = np.moveaxis(results[..., : rows.SECONDS], -1, 0)
    return Solution(power, rate, value, bound, _NAMES[status.astype(int)], nodes.astype(np.int64))
