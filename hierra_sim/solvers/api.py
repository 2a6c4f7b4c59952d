"""The public solvers. All take the keyword arguments of `Settings`, and a single network or a batch."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from numpy.typing import ArrayLike

from ..errors import InputError
from ..network import Network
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
from .solution import Solution, solution_from


def max_throughput(
    net: Network, *, total_power: ArrayLike | None = None, **settings: Unpack[Settings]
) -> Solution:
    """The highest throughput, in bit/s; with `total_power`, among allocations of at most that many W.

    Settings, here and in every solver: `method` ("fast" or "paper"); `rtol` (1e-4) and `atol` (0), for
    |bound - value| <= max(atol, rtol |value|); the caps `max_memory`, `max_seconds` and `max_nodes`,
    for each solve; and `threads` (1), to spread a batch over.
    """
    options, goal = _options(net, settings, total_power is None), SEEKING["throughput"]
    if total_power is not None:
        goal = goal._replace(budget=per_network("total_power", total_power, net.shape))
    return solution_from(solve(net, goal, options))


def max_gee(net: Network, *, throughput: ArrayLike | None = None, **settings: Unpack[Settings]) -> Solution:
    """The highest energy efficiency, in bit/J; with `throughput`, among allocations that reach it."""
    options, goal = _options(net, settings, throughput is None), SEEKING["gee"]
    if throughput is not None:
        goal = goal._replace(throughput=per_network("throughput", throughput, net.shape))
    return solution_from(solve(net, goal, options))


def min_power(net: Network, throughput: ArrayLike = 0.0, **settings: Unpack[Settings]) -> Solution:
    """The least total power, in W, that reaches `throughput` and the minimum rates."""
    options = _options(net, settings, True)
    goal = SEEKING["power"]._replace(throughput=per_network("throughput", throughput, net.shape))
    return solution_from(solve_for(net, "power", goal, options))


def htee(net: Network, omega: ArrayLike = 0.95, **settings: Unpack[Settings]) -> Solution:
    """The least total power, in W, that keeps a share `omega` of the highest throughput."""
    options = _options(net, settings, True)
    return _in_stages(
        net, (("throughput", per_network("omega", omega, net.shape, 1.0)), ("power", 1.0)), options
    )


def hierarchy(
    net: Network, stages: Sequence[str | tuple[str, ArrayLike]], **settings: Unpack[Settings]
) -> Solution:
    """Optimise one objective after another, each keeping a share of those before it.

    A stage is "throughput", "gee", "fairness" (the least rate) or "power" (minimised), alone or with the
    factor that later stages must keep: best * factor, or for power best / factor. The default is 1.
    """
    checked = checked_stages(stages, _checked_network(net).shape)
    return _in_stages(net, checked, _options(net, settings, is_published(checked)))


def weighted_sum(
    net: Network, throughput_weight: ArrayLike, power_weight: ArrayLike, **settings: Unpack[Settings]
) -> Solution:
    """The highest `throughput_weight` * throughput - `power_weight` * total power."""
    options = _options(net, settings, False)
    return solution_from(solve(net, weighted_sum_goal(throughput_weight, power_weight, net.shape), options))


def utility_profile(
    net: Network, weights: Mapping[str, ArrayLike] | ArrayLike, **settings: Unpack[Settings]
) -> Solution:
    """The largest t with t * weight <= utility, for every utility that has a weight.

    `weights` maps "throughput", "gee", "fairness", "power" (the W saved against full power) or "rates"
    (one weight for each user) to weights. An array alone stands for {"rates": array}.
    """
    options = _options(net, settings, False)
    return solution_from(solve(net, profile_goal(weights, net), options))


def _checked_network(net: Any) -> Network:
    if not isinstance(net, Network):
        raise InputError(f"net must be a Network, such as Network(gain, p_max=0.2); got {type(net).__name__}")
    return net


def _options(net: Any, settings: Settings, published: bool) -> SolverOptions:
    _checked_network(net)
    options = options_from(settings)
    if options.method == "paper" and not published:
        raise InputError(
            "method='paper' covers only max_throughput, max_gee, min_power and htee, "
            "with no further constraint; use method='fast'"
        )
    return options


def _in_stages(net: Network, stages: tuple[Stage, ...], options: SolverOptions) -> Solution:
    after = tuple(map(solution_from, solve_stages(net, stages, options, {})))
    last = after[-1]
    return Solution(last.power, last.rate, last.value, last.bound, last.status, last.nodes, after)
