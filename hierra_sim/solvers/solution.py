"""What a solver returns."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..antennas import AntennaNetwork, AnyNetwork, with_unit_beams
from ..checks import Complexes, Floats
from ..network import allocation_shape, user_power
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
    beams : ndarray, shape (..., N, K), or None
        Of a `Downlink` or an `Uplink`: a column of unit norm for each user. `power` is then each stream's.
    kept_bound : float or ndarray, shape (...)
        Of an `htee` that `max_nodes` or `max_seconds` has stopped: no allocation with less power than `value`
        keeps a larger share of the highest throughput. Otherwise NaN.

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
    beams: Any = None
    kept_bound: Any = math.nan


def allocation_in(results: Floats, net: AnyNetwork) -> tuple[Floats, Floats]:
    """Return the powers and the rates in rows of results."""
    if not net.carriers:
        return results[..., rows.RESULT_HEAD : rows.RESULT_HEAD + net.users], results[..., -net.users :]
    power = results[..., rows.RESULT_HEAD : -net.users]
    return power.reshape(results.shape[:-1] + allocation_shape(net)), results[..., -net.users :]


def beams_in(results: Floats, net: AnyNetwork) -> Any:
    """Return a copy of the beams in rows of results, or None if the network has none."""
    if not isinstance(net, AntennaNetwork):
        return None
    parts = results[..., rows.RESULT_HEAD + net.users : -net.users].copy()
    return parts.view(complex).reshape(*results.shape[:-1], net.antennas, net.users)


def rows_with(
    net: AnyNetwork,
    power: Floats,
    rate: Any,
    status: Any,
    nodes: Any,
    seconds: Any,
    beams: Complexes | None = None,
) -> Floats:
    """Return rows of results that have neither a value nor a bound."""
    size = math.prod(allocation_shape(net))
    parts = 2 * net.antennas * net.users if isinstance(net, AntennaNetwork) else 0
    results = np.full((*net.shape, rows.RESULT_HEAD + size + parts + net.users), np.nan)
    results[..., rows.STATUS], results[..., rows.NODES], results[..., rows.SECONDS] = status, nodes, seconds
    results[..., rows.MEMORY], results[..., -net.users :] = 0.0, rate
    results[..., rows.RESULT_HEAD : rows.RESULT_HEAD + size] = power.reshape(*net.shape, size)
    if beams is not None:
        results[..., rows.RESULT_HEAD + size : -net.users] = (
            np.ascontiguousarray(beams).view(float).reshape(*net.shape, parts)
        )
    return results


def results_of(
    net: AnyNetwork, power: Floats, objective: str, nodes: Any, seconds: Any, beams: Complexes | None = None
) -> Floats:
    """Return the rows of a heuristic that has found these powers. Those that are infeasible are dropped."""
    fixed = with_unit_beams(net, beams)
    rate, is_feasible = fixed.rate(power), np.asarray(fixed.is_feasible(power))
    status = np.where(is_feasible, Status.HEURISTIC, Status.INFEASIBLE)
    results = rows_with(net, power, rate, status, nodes, seconds, beams)
    value = OBJECTIVES[objective].of(fixed, rate, user_power(net, power))
    results[..., rows.VALUE] = np.where(is_feasible, value, np.nan)
    np.copyto(results[..., rows.RESULT_HEAD :], np.nan, where=~is_feasible[..., None])
    return results


def solution_from(results: Floats, net: AnyNetwork) -> Solution:
    (power, rate), beams = allocation_in(results, net), beams_in(results, net)
    if results.ndim == 1:
        value, bound, status, nodes = results[: rows.SECONDS].tolist()
        return Solution(power, rate, value, bound, STATUS_NAMES[int(status)], int(nodes), (), beams)
    value, bound, status, nodes = np.moveaxis(results[..., : rows.SECONDS], -1, 0)
    return Solution(power, rate, value, bound, _NAMES[status.astype(int)], nodes.astype(np.int64), (), beams)
