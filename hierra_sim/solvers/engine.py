"""The table of engines: which problems each accepts, what memory it needs, and how it is run.

A problem is a kind of network, a method and a set of features. The first row of `ENGINES` that accepts it
solves it, and every refusal is worded from the rows that came closest. Reading the table imports no numba.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cache, partial
from typing import Any

import numpy as np

from ..antennas import AntennaNetwork, AnyNetwork, Downlink
from ..checks import Floats
from ..errors import InputError
from ..network import Network, allocation_shape, has_shared_budgets, has_sinr_cap
from . import memory
from .batches import solve_batch
from .beams.precoders import LINEAR, solve_precoder
from .goals import Goal
from .local_methods import solve_locally
from .options import DEFAULT_MEMORY, SolverOptions


class Feature(StrEnum):
    """What a problem has beyond those of the paper. The value names it in a refusal."""

    CARRIERS = "several carriers"
    # A network has this one too if its axis of carriers has length 1.
    CARRIER_AXIS = "an axis of carriers"
    SHARED_BUDGETS = "shared budgets"
    MAX_SINR = "a highest SINR"
    ON_OFF = "link scheduling"
    NONLINEAR_SUMS = "proportional fairness or WSEE"
    TRADE_OFFS = "weighted sums or utility profiles"
    OTHER_GOAL = "this goal"


Features = frozenset[Feature]
# What a caller says of its goal. The other features are read off the network and the `Goal`.
PAPER_GOAL: Features = frozenset()
OTHER_GOAL: Features = frozenset({Feature.OTHER_GOAL})
TRADE_OFF: Features = frozenset({Feature.OTHER_GOAL, Feature.TRADE_OFFS})
ON_OFF: Features = frozenset({Feature.OTHER_GOAL, Feature.ON_OFF})


@dataclass(frozen=True)
class Engine:
    """One way to solve, and the problems that it accepts."""

    # A value of the setting `method`, or the name of a baseline.
    method: str
    covers: Features
    # Gives rows of results (see rows.py), in the shape that the batch and the goal broadcast to.
    solve: Callable[[Any, Goal, SolverOptions, Floats | None], Floats]
    # The bytes that one thread needs before it keeps any box, by users, carriers and shared budgets.
    least_memory: Callable[[int, int, int], int]
    network: type = Network
    # It is only for problems with all of these.
    requires: Features = frozenset()
    most_users: float = math.inf
    # A heuristic proves no bound, whatever the setting `method` is.
    is_heuristic: bool = False
    # For refusals: what it is called, if not by its method, and what to use in its place.
    title: str = ""
    advice: str = ""


def _kernel(module: str, is_extended: bool | None = None) -> Callable[..., Floats]:
    return partial(solve_batch, module, is_extended, outer_bounds=[_groups])


def _groups(instance: Any) -> Any:
    from .groups import Groups

    return Groups(instance)


def _carriers(net: Network, goal: Goal, options: SolverOptions, start: Floats | None) -> Floats:
    from .carriers import solve_carriers

    return solve_carriers(net, goal, options, start)


def _beams(net: AntennaNetwork, goal: Goal, options: SolverOptions, start: Floats | None) -> Floats:
    from .beams.optimum import solve_beams

    return solve_beams(net, goal, options, start)


_CAPPED = frozenset({Feature.MAX_SINR})
_LIMITED = _CAPPED | {Feature.SHARED_BUDGETS}
_BASIC = TRADE_OFF | {Feature.CARRIER_AXIS}
_EXTENDED = _BASIC | _LIMITED | {Feature.NONLINEAR_SUMS}
_DIVIDED = _LIMITED | {Feature.CARRIER_AXIS, Feature.CARRIERS}
_baseline = partial(Engine, is_heuristic=True)

ENGINES = (
    Engine("fast", _BASIC, _kernel("fast.search", False), memory.of_search),
    Engine("fast", _EXTENDED, _kernel("fast.search", True), memory.of_extended_search),
    Engine("fast", _EXTENDED | {Feature.CARRIERS}, _carriers, memory.of_carriers),
    Engine(
        "fast",
        ON_OFF | _LIMITED,
        _kernel("schedule.search"),
        memory.of_schedule,
        requires=ON_OFF,
        title="link scheduling (schedule, on_off=True)",
        advice="it needs one power at which a link is on, so use the strategy tp, or max_throughput(net)",
    ),
    Engine("paper", PAPER_GOAL, _kernel("paper.search"), memory.of_model),
    Engine("plain", PAPER_GOAL, _kernel("paper.plain"), memory.of_model),
    _baseline("full_power", _CAPPED, _kernel("baselines.full_power"), memory.of_model),
    _baseline("full_power", _DIVIDED, partial(solve_locally, None), memory.of_sharing),
    _baseline("wmmse", _CAPPED, _kernel("baselines.wmmse"), memory.of_model),
    _baseline("wmmse", _DIVIDED, partial(solve_locally, "wmmse_multipliers"), memory.of_sharing),
    _baseline("sca", _LIMITED, partial(solve_locally, "sca"), memory.of_sca),
    _baseline("dinkelbach", _LIMITED, partial(solve_locally, "sca"), memory.of_sca),
    _baseline("fplinq", _CAPPED, _kernel("baselines.fplinq"), memory.of_model),
    _baseline("greedy", _LIMITED, _kernel("baselines.greedy"), memory.of_model),
    _baseline(
        "binary",
        _LIMITED,
        _kernel("baselines.binary"),
        memory.of_model,
        # Its 2^K patterns take a few minutes at this size.
        most_users=32,
        advice="the strategy schedule, or max_throughput(net, on_off=True), need not try all 2^K patterns",
    ),
    Engine("fast", OTHER_GOAL | _LIMITED, _beams, memory.of_beams, AntennaNetwork, title="beamforming"),
    Engine("paper", _CAPPED, _beams, memory.of_beams, AntennaNetwork),
    *(
        _baseline(name, _LIMITED, partial(solve_precoder, name), memory.of_model, AntennaNetwork)
        for name in ("wmmse", *LINEAR)
    ),
)
BASELINES = tuple(dict.fromkeys(engine.method for engine in ENGINES if engine.is_heuristic))


def solve(
    net: AnyNetwork,
    goal: Goal,
    options: SolverOptions,
    start: Floats | None = None,
    asked: Features = OTHER_GOAL,
    baseline: str = "",
) -> Floats:
    """Return rows of results, in the shape that the network's batch and the goal broadcast to."""
    engine, options = choose(net, goal, options, asked, baseline)
    return engine.solve(net, goal, options, start)


def choose(
    net: AnyNetwork, goal: Goal, options: SolverOptions, asked: Features, baseline: str = "", label: str = ""
) -> tuple[Engine, SolverOptions]:
    """Return the engine, and the options less the memory that it needs from the start. Or refuse.

    With the `label` of a strategy, a refusal speaks of a study's keys.
    """
    if isinstance(net, Downlink) and np.any(goal.gee + goal.gee_step) and np.ptp(net.mu, axis=-1).any():
        raise InputError("the GEE of a downlink takes one mu for all users, since they share the amplifiers")
    carriers = allocation_shape(net)[0] if net.carriers else 0
    budgets = net.budget_limits.shape[-1] if has_shared_budgets(net) else 0
    sizes, method = (net.users, carriers, budgets), baseline or options.method
    kind: type = type(net)
    engine, needed = _look_up(kind, method, asked, sizes, has_sinr_cap(net), goal.is_extended, label)
    if needed <= memory.UNCOUNTED:
        return engine, options
    cap = options.max_memory or DEFAULT_MEMORY
    if needed > cap:
        raise InputError(
            f"{f'strategy {label!r}' if label else 'this solve'} needs more than the cap of {cap / 1e6:g} MB "
            f"on networks of this size: set {'task.memory' if label else 'max_memory'} "
            f"to at least {math.ceil(needed / 1e6)}MB"
        )
    return engine, replace(options, max_memory=cap - needed + memory.UNCOUNTED)


@cache
def _look_up(
    network: type,
    method: str,
    asked: Features,
    sizes: tuple[int, int, int],
    has_cap: bool,
    has_sums: bool,
    label: str,
) -> tuple[Engine, int]:
    users, carriers, budgets = sizes
    found = {
        Feature.CARRIERS: carriers > 1,
        Feature.CARRIER_AXIS: carriers > 0,
        Feature.SHARED_BUDGETS: budgets > 0,
        Feature.MAX_SINR: has_cap,
        Feature.NONLINEAR_SUMS: has_sums,
    }
    features = asked | {feature for feature, is_there in found.items() if is_there}
    suited = [e for e in ENGINES if issubclass(network, e.network) and e.requires <= features]
    accepting = [e for e in suited if features <= e.covers and users <= e.most_users]
    for engine in accepting:
        if engine.method == method:
            return engine, engine.least_memory(users, max(carriers, 1), budgets)
    own = [engine for engine in suited if engine.method == method]
    if not own:
        kind = "a Network, which has no beams" if network is Network else f"the beams of a {network.__name__}"
        usable = dict.fromkeys(e.method for e in accepting if e.is_heuristic == (method in BASELINES))
        raise InputError(
            f"{_named(method, label)} does not cover {kind}; use {', '.join(usable) or 'another'}"
        )
    closest = min(own, key=lambda engine: (-len(engine.requires), len(features - engine.covers)))
    others = dict.fromkeys(e.method for e in accepting if e.is_heuristic == closest.is_heuristic)
    raise InputError(_refusal(closest, features, users, list(others), label))


def _refusal(engine: Engine, features: Features, users: int, others: list[str], label: str) -> str:
    missing = features - engine.covers
    if Feature.ON_OFF in missing:
        reason = "does not cover link scheduling (schedule, on_off=True)"
    elif Feature.OTHER_GOAL in missing:
        reason = (
            f"covers tp, gee, htee and min_power, but not {label!r}"
            if label
            else "covers only max_throughput, max_gee, min_power and htee, with no further constraint"
        )
    elif missing:
        names = (Feature.CARRIERS if f is Feature.CARRIER_AXIS else f for f in Feature if f in missing)
        reason = f"does not cover {' or '.join(dict.fromkeys(names))}"
    else:
        reason, others = f"takes up to {engine.most_users} users, not {users}", []
    advice = f"use {' or '.join(_named(other, label) for other in others)}" if others else engine.advice
    return f"{engine.title or _named(engine.method, label)} {reason}{'; ' if advice else ''}{advice}"


def _named(method: str, label: str) -> str:
    return method if method in BASELINES else f"solver={method}" if label else f"method={method!r}"
