"""The public solvers. All take the keyword arguments of `Settings`, and a single network or a batch."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..network import Network, extensions_of
from .engine import solve
from .goals import SEEKING
from .options import Settings, SolverOptions, options_from
from .problems import (
    Stage,
    checked_stages,
    is_published,
    per_network,
    profile_goal,
    solve_for,
    solve_stages,
    weighted_sum_goal,
)
from .scheduling import solve_schedule
from .solution import Solution, solution_from

_Solver = TypeVar("_Solver", bound=Callable[..., Solution])
_SETTINGS = """\
method : {"fast", "paper", "plain"}, default "fast"
    "paper" runs the published algorithms, as a baseline. "plain" is the same, but seeks the least power by
    plain branch-and-bound. Both cover `max_throughput`, `max_gee`, `min_power` and `htee`, with no further
    constraint, on one band with a budget for each user.
rtol, atol : float, default 1e-4 and 0
    A solve is done when ``abs(bound - value) <= max(atol, rtol * abs(value))``.
max_nodes : int, optional
    Stop after about this many nodes, with the best allocation so far and a valid bound. Reproducible.
max_seconds : float, optional
    Likewise, after this time.
max_memory : int or str, default "2GB"
    Likewise, when the open boxes need more: bytes, or text such as "50MB".
    Tolerances and caps hold for each instance, and for each stage.
threads : int, default 1
    The threads to use. Results do not depend on it."""


def _documented(solver: _Solver) -> _Solver:
    """Writes the settings into the docstring, so that `help` of one solver is enough to call it."""
    solver.__doc__ = inspect.cleandoc(solver.__doc__ or "").replace("{settings}", _SETTINGS)
    return solver


@_documented
def max_throughput(
    net: Network, *, total_power: ArrayLike | None = None, on_off: bool = False, **settings: Unpack[Settings]
) -> Solution:
    """The highest throughput: the weighted sum of the rates.

    Parameters
    ----------
    net : Network
        One network of K users, or a batch. Its budgets and minimum rates always hold.
    total_power : float or array_like, optional
        The most that all users together may send, in W. Broadcasts against the batch.
    on_off : bool, default False
        Link scheduling: every power is 0 or `p_max`, and `bound` holds for such allocations only.
        This reaches much larger networks than power control does.
    {settings}

    Returns
    -------
    Solution
        `value` and its upper `bound` are in bit/s.

    Examples
    --------
    >>> import hierra_sim as hs
    >>> net = hs.Network([[900, 20, 5], [30, 1200, 60], [8, 45, 400]], p_max=0.2)
    >>> best = hs.max_throughput(net)
    >>> best.status, round(best.value, 1)
    ('optimal', 12.1)
    >>> hs.max_throughput(net, total_power=[0.01, 0.1]).value.round(1)
    array([ 5.1, 10.3])
    >>> hs.max_throughput(net, on_off=True).power
    array([0.2, 0.2, 0.2])
    """
    if not isinstance(on_off, bool | np.bool_):
        raise InputError(f"on_off must be True or False, got {on_off!r:.60}")
    options, goal = _options(net, settings, total_power is None or bool(on_off)), SEEKING["throughput"]
    if total_power is not None:
        goal = goal._replace(budget=per_network("total_power", total_power, net.shape))
    results = solve_schedule(net, options, goal.budget) if on_off else solve(net, goal, options)
    return solution_from(results, net)


@_documented
def max_gee(net: Network, *, throughput: ArrayLike | None = None, **settings: Unpack[Settings]) -> Solution:
    """The highest global energy efficiency: throughput / (sum of mu * power + p_static).

    Parameters
    ----------
    net : Network
        One network of K users, or a batch. Its budgets and minimum rates always hold.
    throughput : float or array_like, optional
        The least throughput to reach, in bit/s. Broadcasts against the batch.
    {settings}

    Returns
    -------
    Solution
        `value` and its upper `bound` are in bit/J.

    Examples
    --------
    >>> import hierra_sim as hs
    >>> net = hs.Network([[900, 20, 5], [30, 1200, 60], [8, 45, 400]], p_max=0.2)
    >>> round(hs.max_gee(net).value, 1)
    15.1
    >>> hs.max_gee(net, throughput=100).status
    'infeasible'
    """
    options, goal = _options(net, settings, throughput is None), SEEKING["gee"]
    if throughput is not None:
        goal = goal._replace(throughput=per_network("throughput", throughput, net.shape))
    return solution_from(solve(net, goal, options), net)


@_documented
def max_wsee(net: Network, **settings: Unpack[Settings]) -> Solution:
    """The highest weighted sum of the users' efficiencies: sum of weight * rate / (mu * power + p_circuit).

    Parameters
    ----------
    net : Network
        One network of K users, or a batch. Its budgets and minimum rates always hold.
    {settings}

    Returns
    -------
    Solution
        `value` and its upper `bound` are in bit/J.

    Examples
    --------
    >>> import hierra_sim as hs
    >>> net = hs.Network([[900, 20, 5], [30, 1200, 60], [8, 45, 400]], p_max=0.2)
    >>> round(hs.max_wsee(net).value)
    45
    """
    return solution_from(solve(net, SEEKING["wsee"], _options(net, settings, False)), net)


@_documented
def max_proportional_fairness(net: Network, **settings: Unpack[Settings]) -> Solution:
    """The highest weighted geometric mean of the rates, which also maximises sum of weight * log(rate).

    On one carrier this is a convex problem, and needs no search at any size.

    Parameters
    ----------
    net : Network
        One network of K users, or a batch. Its budgets and minimum rates always hold.
    {settings}

    Returns
    -------
    Solution
        `value` and its upper `bound` are in bit/s.

    Examples
    --------
    >>> import hierra_sim as hs
    >>> net = hs.Network([[900, 20, 5], [30, 1200, 60], [8, 45, 400]], p_max=0.2)
    >>> round(hs.max_proportional_fairness(net).value, 1)
    3.9
    """
    return solution_from(solve(net, SEEKING["proportional"], _options(net, settings, False)), net)


@_documented
def max_min_rate(net: Network, **settings: Unpack[Settings]) -> Solution:
    """The highest rate that all users can have at once. The weights do not count.

    On one carrier this needs no search at any size.

    Parameters
    ----------
    net : Network
        One network of K users, or a batch. Its budgets and minimum rates always hold.
    {settings}

    Returns
    -------
    Solution
        `value` and its upper `bound` are in bit/s.

    Examples
    --------
    >>> import hierra_sim as hs
    >>> net = hs.Network([[900, 20, 5], [30, 1200, 60], [8, 45, 400]], p_max=0.2)
    >>> hs.max_min_rate(net).rate.round(1)
    array([3.6, 3.6, 3.6])
    """
    return solution_from(solve(net, SEEKING["fairness"], _options(net, settings, False)), net)


@_documented
def min_power(net: Network, throughput: ArrayLike = 0.0, **settings: Unpack[Settings]) -> Solution:
    """The least total power that reaches a throughput and the minimum rates.

    Parameters
    ----------
    net : Network
        One network of K users, or a batch. Its budgets and minimum rates always hold.
    throughput : float or array_like, default 0
        In bit/s. Broadcasts against the batch.
    {settings}

    Returns
    -------
    Solution
        `value` and its lower `bound` are in W.

    Examples
    --------
    >>> import hierra_sim as hs
    >>> net = hs.Network([[900, 20, 5], [30, 1200, 60], [8, 45, 400]], p_max=0.2)
    >>> round(hs.min_power(net, throughput=10).value, 3)
    0.086
    """
    options = _options(net, settings, True)
    goal = SEEKING["power"]._replace(throughput=per_network("throughput", throughput, net.shape))
    return solution_from(solve_for(net, "power", goal, options), net)


@_documented
def htee(net: Network, omega: ArrayLike = 0.95, **settings: Unpack[Settings]) -> Solution:
    """The least total power that keeps a share of the highest throughput.

    This is hierarchical throughput and energy efficiency optimisation, the same as
    ``hierarchy(net, [("throughput", omega), "power"])``.

    Parameters
    ----------
    net : Network
        One network of K users, or a batch. Its budgets and minimum rates always hold.
    omega : float or array_like, default 0.95
        The share to keep, from 0 to 1. Broadcasts against the batch.
    {settings}

    Returns
    -------
    Solution
        `value` and its lower `bound` are in W. `stages[0]` is the solution of the highest throughput.

    Examples
    --------
    >>> import hierra_sim as hs
    >>> net = hs.Network([[900, 20, 5], [30, 1200, 60], [8, 45, 400]], p_max=0.2)
    >>> lean = hs.htee(net, omega=0.95)
    >>> round(lean.value, 2), round(lean.stages[0].value, 1)
    (0.24, 12.1)
    >>> hs.htee(net, omega=[0.5, 0.9, 0.99]).power.shape
    (3, 3)
    """
    options = _options(net, settings, True)
    return _in_stages(
        net, (("throughput", per_network("omega", omega, net.shape, 1.0)), ("power", 1.0)), options
    )


@_documented
def hierarchy(
    net: Network, stages: Sequence[str | tuple[str, ArrayLike]], **settings: Unpack[Settings]
) -> Solution:
    """Optimise one objective after another, each keeping a share of those before it.

    Parameters
    ----------
    net : Network
        One network of K users, or a batch. Its budgets and minimum rates always hold.
    stages : sequence of str or (str, factor)
        Each of "throughput" (bit/s), "gee" (bit/J), "wsee" (bit/J), "proportional" (the geometric mean of
        the rates, bit/s), "fairness" (the least rate, bit/s) and "power" (the total in W, minimised) at most
        once. Later stages keep at least best * factor, or for power at most best / factor. A factor is from
        0 to 1, is 1 if left out, and broadcasts against the batch.
    {settings}

    Returns
    -------
    Solution
        That of the last stage, in its objective's unit. `stages` has the solution after each.

    Examples
    --------
    >>> import hierra_sim as hs
    >>> net = hs.Network([[900, 20, 5], [30, 1200, 60], [8, 45, 400]], p_max=0.2)
    >>> result = hs.hierarchy(net, [("throughput", 0.95), ("gee", 0.9), "power"])
    >>> [round(stage.value, 1) for stage in result.stages]
    [12.1, 8.5, 0.2]
    """
    checked = checked_stages(stages, _checked_network(net).shape)
    return _in_stages(net, checked, _options(net, settings, is_published(checked)))


@_documented
def weighted_sum(
    net: Network, throughput_weight: ArrayLike, power_weight: ArrayLike, **settings: Unpack[Settings]
) -> Solution:
    """The highest `throughput_weight` * throughput - `power_weight` * total power.

    Parameters
    ----------
    net : Network
        One network of K users, or a batch. Its budgets and minimum rates always hold.
    throughput_weight, power_weight : float or array_like
        The worth of one bit/s and the cost of one W. Neither is negative, and one is positive.
        They broadcast against the batch.
    {settings}

    Returns
    -------
    Solution
        `value` and its upper `bound` are in the unit of the weighted terms.

    Examples
    --------
    >>> import hierra_sim as hs
    >>> net = hs.Network([[900, 20, 5], [30, 1200, 60], [8, 45, 400]], p_max=0.2)
    >>> round(hs.weighted_sum(net, 1, 20).value, 1)
    8.3
    """
    options = _options(net, settings, False)
    goal = weighted_sum_goal(throughput_weight, power_weight, net.shape)
    return solution_from(solve(net, goal, options), net)


@_documented
def utility_profile(
    net: Network, weights: Mapping[str, ArrayLike] | ArrayLike, **settings: Unpack[Settings]
) -> Solution:
    """The largest t with t * weight <= utility, for every utility that has a weight.

    Parameters
    ----------
    net : Network
        One network of K users, or a batch. Its budgets and minimum rates always hold.
    weights : mapping or array_like
        Maps the objectives of `hierarchy` to weights that broadcast against the batch, and "rates" (bit/s) to
        weights that broadcast against ``(..., K)``. Here "power" is the W saved against the sum of `p_max`.
        An array alone stands for ``{"rates": array}``.
    {settings}

    Returns
    -------
    Solution
        `value` is t, and `bound` an upper bound on it.

    Examples
    --------
    >>> import hierra_sim as hs
    >>> net = hs.Network([[900, 20, 5], [30, 1200, 60], [8, 45, 400]], p_max=0.2)
    >>> hs.utility_profile(net, [1, 2, 1]).rate.round(1)
    array([2.4, 4.9, 2.4])
    >>> round(hs.utility_profile(net, {"throughput": 10, "power": 0.5}).value, 2)
    1.01
    """
    options = _options(net, settings, False)
    return solution_from(solve(net, profile_goal(weights, net), options), net)


def _checked_network(net: Any) -> Network:
    if not isinstance(net, Network):
        raise InputError(f"net must be a Network, such as Network(gain, p_max=0.2); got {type(net).__name__}")
    return net


def _options(net: Any, settings: Settings, published: bool) -> SolverOptions:
    _checked_network(net)
    options = options_from(settings)
    if options.method != "fast" and not published:
        raise InputError(
            f"method={options.method!r} covers only max_throughput, max_gee, min_power and htee, "
            "with no further constraint; use method='fast'"
        )
    if options.method != "fast" and (extensions := extensions_of(net)):
        raise InputError(
            f"method={options.method!r} does not cover {' or '.join(extensions)}; use method='fast'"
        )
    return options


def _in_stages(net: Network, stages: tuple[Stage, ...], options: SolverOptions) -> Solution:
    after = tuple(solution_from(results, net) for results in solve_stages(net, stages, options, {}))
    last = after[-1]
    return Solution(last.power, last.rate, last.value, last.bound, last.status, last.nodes, after)
