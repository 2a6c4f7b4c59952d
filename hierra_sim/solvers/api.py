"""The public solvers. All take the keyword arguments of `Settings`, and a single network or a batch."""

import inspect
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..antennas import AntennaNetwork, AnyNetwork, Downlink
from ..checks import Floats, checked_array
from ..errors import InputError
from ..network import FEASIBILITY_SLACK, Network, allocation_shape, user_power
from .baselines import NAMES, PARAMETERS, back_off, checked_parameters, solve_baseline, streams_of
from .engine import ON_OFF, OTHER_GOAL, PAPER_GOAL, TRADE_OFF, choose, solve
from .goals import SEEKING
from .options import Settings, SolverOptions, options_from
from .problems import (
    Stage,
    checked_stages,
    kept_bound,
    per_network,
    profile_goal,
    solve_for,
    solve_stages,
    weighted_sum_goal,
)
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
    """Write the settings into the docstring, so that `help` of one solver is enough to call it."""
    solver.__doc__ = inspect.cleandoc(solver.__doc__ or "").replace("{settings}", _SETTINGS)
    return solver


@_documented
def max_throughput(
    net: AnyNetwork,
    *,
    total_power: ArrayLike | None = None,
    on_off: bool = False,
    **settings: Unpack[Settings],
) -> Solution:
    """Find the highest throughput: the weighted sum of the rates.

    Parameters
    ----------
    net : Network, Downlink or Uplink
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
    options, goal = _options(net, settings), SEEKING["throughput"]
    if total_power is not None:
        goal = goal._replace(budget=per_network("total_power", total_power, net.shape))
    asked = ON_OFF if on_off else PAPER_GOAL if total_power is None else OTHER_GOAL
    return solution_from(solve(net, goal, options, None, asked), net)


@_documented
def max_gee(
    net: AnyNetwork, *, throughput: ArrayLike | None = None, **settings: Unpack[Settings]
) -> Solution:
    """Find the highest global energy efficiency: throughput / (sum of mu * power + p_static).

    Parameters
    ----------
    net : Network, Downlink or Uplink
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
    options, goal = _options(net, settings), SEEKING["gee"]
    if throughput is not None:
        goal = goal._replace(throughput=per_network("throughput", throughput, net.shape))
    asked = PAPER_GOAL if throughput is None else OTHER_GOAL
    return solution_from(solve(net, goal, options, None, asked), net)


@_documented
def max_wsee(net: Network, **settings: Unpack[Settings]) -> Solution:
    """Find the highest weighted sum of the users' efficiencies: sum of weight * rate / (mu * power +
    p_circuit).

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
    return solution_from(solve(net, SEEKING["wsee"], _options(net, settings)), net)


@_documented
def max_proportional_fairness(net: Network, **settings: Unpack[Settings]) -> Solution:
    """Find the highest weighted geometric mean of the rates, which also maximises sum of weight * log(rate).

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
    return solution_from(solve(net, SEEKING["proportional"], _options(net, settings)), net)


@_documented
def max_min_rate(net: AnyNetwork, **settings: Unpack[Settings]) -> Solution:
    """Find the highest rate that all users can have at once. The weights do not count.

    On one carrier this needs no search at any size.

    Parameters
    ----------
    net : Network, Downlink or Uplink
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
    return solution_from(solve(net, SEEKING["fairness"], _options(net, settings)), net)


@_documented
def min_power(net: AnyNetwork, throughput: ArrayLike = 0.0, **settings: Unpack[Settings]) -> Solution:
    """Find the least total power that reaches a throughput and the minimum rates.

    Parameters
    ----------
    net : Network, Downlink or Uplink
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
    options = _options(net, settings)
    goal = SEEKING["power"]._replace(throughput=per_network("throughput", throughput, net.shape))
    return solution_from(solve_for(net, "power", goal, options, PAPER_GOAL), net)


@_documented
def htee(net: AnyNetwork, omega: ArrayLike = 0.95, **settings: Unpack[Settings]) -> Solution:
    """Find the least total power that keeps a share of the highest throughput.

    This is hierarchical throughput and energy efficiency optimisation, the same as
    ``hierarchy(net, [("throughput", omega), "power"])``.

    Parameters
    ----------
    net : Network, Downlink or Uplink
        One network of K users, or a batch. Its budgets and minimum rates always hold.
    omega : float or array_like, default 0.95
        The share to keep, from 0 to 1. Broadcasts against the batch.
    {settings}

    Returns
    -------
    Solution
        `value` and its lower `bound` are in W. `stages[0]` is the solution of the highest throughput.
        After a cap, `kept_bound` says how much throughput less power could keep at most.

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
    options = _options(net, settings)
    return _in_stages(
        net, (("throughput", per_network("omega", omega, net.shape, 1.0)), ("power", 1.0)), options
    )


@_documented
def hierarchy(
    net: AnyNetwork, stages: Sequence[str | tuple[str, ArrayLike]], **settings: Unpack[Settings]
) -> Solution:
    """Optimise one objective after another, each keeping a share of those before it.

    Parameters
    ----------
    net : Network, Downlink or Uplink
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
    return _in_stages(net, checked, _options(net, settings))


@_documented
def weighted_sum(
    net: Network, throughput_weight: ArrayLike, power_weight: ArrayLike, **settings: Unpack[Settings]
) -> Solution:
    """Find the highest `throughput_weight` * throughput - `power_weight` * total power.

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
    options = _options(net, settings)
    goal = weighted_sum_goal(throughput_weight, power_weight, net.shape)
    return solution_from(solve(net, goal, options, None, TRADE_OFF), net)


@_documented
def utility_profile(
    net: Network, weights: Mapping[str, ArrayLike] | ArrayLike, **settings: Unpack[Settings]
) -> Solution:
    """Find the largest t with t * weight <= utility, for every utility that has a weight.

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
    options = _options(net, settings)
    choose(net, SEEKING["throughput"], options, TRADE_OFF)
    return solution_from(solve(net, profile_goal(weights, net), options, None, TRADE_OFF), net)


def baseline(
    net: AnyNetwork,
    name: str,
    *,
    start: ArrayLike | None = None,
    starts: int | None = None,
    steps: int | None = None,
    seed: int = 0,
    max_seconds: float | None = None,
    threads: int = 1,
) -> Solution:
    """Return the allocation of a standard heuristic, as the strategy of that name gives it in a study.

    All but "dinkelbach" seek throughput. Only "sca", "dinkelbach" and "backoff95" aim at `min_rate`. If no
    allocation that a baseline offers meets them, the status is "infeasible", which proves nothing.
    All rates are those under `max_sinr`, which "wmmse" and "fplinq" do not see when they choose.
    Only "full_power", "wmmse", "random" and "backoff95" take carriers, and all but "fplinq" shared budgets.

    Parameters
    ----------
    net : Network, Downlink or Uplink
        One network of K users, or a batch.
    name : {"full_power", "random", "wmmse", "sca", "dinkelbach", "fplinq", "greedy", "binary", ...}
        - "full_power": every user sends `p_max`, or an equal share of a shared budget: all powers rise
          together, and each stops when one of its budgets is full. Each carrier gets the same part.
        - "random": each power is uniform up to `p_max`, and is scaled down where a shared budget is exceeded.
        - "wmmse": the weighted MMSE iteration. Lagrange multipliers keep shared budgets and sums over
          carriers.
        - "sca": successive convex approximation. Each step maximises a concave lower bound on the throughput,
          under all constraints.
        - "dinkelbach": the same for the GEE, with the GEE reached so far as the price of power.
        - "fplinq": fractional programming. A link that ends above a quarter of its `p_max` then sends
          `p_max`, and the others nothing.
        - "greedy": tries the links by falling weighted rate when alone, and leaves each at `p_max` if
          that raises the throughput and keeps the shared budgets.
        - "binary": the best of all 2^K on/off patterns, for up to 32 users.
        - "mr", "zf" and "rzf", for a `Downlink` or an `Uplink`, which also take "wmmse" and "backoff95":
          maximum ratio, zero forcing, and zero forcing regularised by K noise / p_max. In a downlink the
          matrix is scaled as a whole, until a budget is full. In an uplink every user sends `p_max`.
        - "backoff95": the powers of `max_throughput`, all scaled down alike until 95 % of its value is left,
          or a minimum rate binds. Any other percentage may follow "backoff".
    start : array_like, optional
        The powers in W from which "wmmse", "sca", "dinkelbach" or "fplinq" starts, in place of full power.
        They broadcast against ``(..., K)``, or with carriers ``(..., N, K)``.
    starts : int, default 1
        Return the best of so many starts, all but the first of them random. For "random", of so many draws.
    steps : int, optional
        The most steps from each start: by default 100 for "fplinq", and 1,000 for the others, which also end
        when a step gains under 1e-6 of the objective.
    seed : int, default 0
        Of the random powers. Each network of a batch gets its own.
    max_seconds : float, optional
        Stop "binary" after this time for each instance, with the best pattern so far.
    threads : int, default 1
        The threads that share a batch. Results do not depend on it.

    Returns
    -------
    Solution
        `value` is the throughput in bit/s, or for "dinkelbach" the GEE in bit/J. `status` is "heuristic", and
        `bound` is NaN.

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
    >>> hs.baseline(net, "wmmse", start=[0.01, 1]).power.round(2)
    array([0., 1.])
    """
    options, net = SolverOptions(max_seconds=max_seconds, threads=threads), _checked_network(net)
    given = {key: value for key, value in (("starts", starts), ("steps", steps)) if value is not None}
    percent = re.fullmatch(r"backoff(\d+\.?\d*)", name) if isinstance(name, str) else None
    if not percent and (not isinstance(name, str) or name not in NAMES):
        raise InputError(f"unknown baseline {name!r:.60}; choose from {', '.join(NAMES)}, backoff95")
    if start is not None and "steps" not in PARAMETERS.get(name, ()):
        raise InputError(f"{name} takes no start, since it does not iterate")
    if percent and given:
        raise InputError(f"{name} takes no parameters, not {next(iter(given))}")
    if percent:
        omega = per_network("the share to keep", float(percent[1]) / 100, (), most=1.0)
        return solution_from(back_off(net, omega, options, {}), net)
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or not 0 <= seed < 2**64:
        raise InputError(f"seed must be a whole number, zero or positive, got {seed!r:.40}")
    streams = streams_of(seed, np.arange(math.prod(net.shape)).reshape(net.shape))
    first = None if start is None else _checked_start(net, start)
    return solution_from(
        solve_baseline(net, name, options, checked_parameters(name, given), streams, first), net
    )


def _checked_start(net: AnyNetwork, start: ArrayLike) -> Floats:
    power, shape = checked_array("start", start), (*net.shape, *allocation_shape(net))
    try:
        power = np.broadcast_to(power, shape)
    except ValueError:
        raise InputError(f"start has shape {power.shape}, which does not broadcast to {shape}") from None
    if (
        user_power(net, power)
        > (net.p_max[..., None] if isinstance(net, Downlink) else net.p_max) * (1 + FEASIBILITY_SLACK)
    ).any():
        raise InputError("start must keep p_max: it holds powers in W")
    return power


def _checked_network(net: Any) -> AnyNetwork:
    if not isinstance(net, Network | AntennaNetwork):
        raise InputError(f"net must be a Network, such as Network(gain, p_max=0.2); got {type(net).__name__}")
    return net


def _options(net: Any, settings: Settings) -> SolverOptions:
    _checked_network(net)
    return options_from(settings)


def _in_stages(net: AnyNetwork, stages: tuple[Stage, ...], options: SolverOptions) -> Solution:
    results = solve_stages(net, stages, options, {})
    is_htee = len(stages) == 2 and (stages[0][0], stages[1][0]) == ("throughput", "power")
    kept = kept_bound(net, results[0], results[1], options) if is_htee else math.nan
    after = tuple(solution_from(own, net) for own in results)
    last = after[-1]
    return Solution(
        last.power, last.rate, last.value, last.bound, last.status, last.nodes, after, last.beams, kept
    )
