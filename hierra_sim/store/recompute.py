"""Check what solves claim against their networks and powers, in plain numpy."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..checks import Floats
from ..network import FEASIBILITY_SLACK, Network, budget_use, has_shared_budgets, user_power
from ..solvers.goals import OBJECTIVES
from ..status import LIMITS, Status
from ..strategies import Strategy
from .optima import optimum_columns

# Another CPU type may round the last digits differently.
_ROUNDING = 1e-9
# An allocation may use the slack of its constraints, which a bound does not allow for.
_SLACK = 1e-6

Values = dict[str, np.ndarray]
Faults = Iterator[tuple[str, np.ndarray]]


def faults(definition: Mapping[str, Any], strategies: list[Strategy], net: Network, values: Values) -> Faults:
    """Each possible fault, and the instances that have it. `values` are by instance and strategy."""
    solves = [{name: array[:, index] for name, array in values.items()} for index in range(len(strategies))]
    optima = optimum_columns(strategies)
    best = np.zeros(net.shape)
    if "throughput" in optima:
        best = _first_stage_throughput(definition, solves[optima["throughput"]])
    for index, (strategy, own) in enumerate(zip(strategies, solves, strict=True)):
        with np.errstate(all="ignore"):
            found = [*_value_faults(net, own), *_claim_faults(definition, strategy, net, own, best)]
            if index in optima.values():
                found.append(
                    ("another strategy's allocation beats its bound", _beaten(strategy, net, own, solves))
                )
            first = strategy.stages[0][0] if len(strategy.stages) > 1 else None
            # The share of the throughput is among a strategy's constraints.
            if first in optima and first != "throughput":
                short = _misses_share(definition, strategy, net, own, solves[optima[first]])
                found.append((f"it does not keep its share of the best {first}", short))
        solved = own["status"] != Status.PENDING
        yield from ((f"{strategy.label}: {what}", wrong & solved) for what, wrong in found)


def _tolerance(definition: Mapping[str, Any], value: Floats) -> Floats:
    return np.maximum(definition["solver.atol"], definition["solver.rtol"] * abs(value))


def _first_stage_throughput(definition: Mapping[str, Any], tp: Values) -> Floats:
    """The least that a certified first stage has found. It may lie a tolerance below a capped solve."""
    value = np.nan_to_num(tp["throughput"])
    capped = np.where(np.isin(tp["status"], LIMITS), value - _tolerance(definition, value), 0.0)
    return np.where(tp["status"] == Status.OPTIMAL, value, capped)


def _misses_share(
    definition: Mapping[str, Any], strategy: Strategy, net: Network, own: Values, alone: Values
) -> np.ndarray:
    """Where a certified hierarchy keeps too little of what its first objective reaches `alone`."""
    name, share = strategy.stages[0]
    objective = OBJECTIVES[name]
    best, kept = (objective.value(net, solve["power"]) for solve in (alone, own))
    allowance = _tolerance(definition, best) + _SLACK * best
    short = kept * share > best + allowance if objective.minimised else kept < share * (best - allowance)
    return short & (own["status"] == Status.OPTIMAL)


def _in_every_entry(holds: np.ndarray) -> np.ndarray:
    """For each instance: over all its users and carriers."""
    return np.asarray(holds.all(axis=tuple(range(1, holds.ndim))))


def _value_faults(net: Network, own: Values) -> Faults:
    status, power = own["status"], own["power"]
    has_power = _in_every_entry(np.isfinite(power))
    yield "the status is unknown", (status < 0) | (status >= len(Status))
    yield "the allocation is missing", np.isin(status, (Status.OPTIMAL, Status.HEURISTIC)) & ~has_power
    yield (
        "there is an allocation, against the status",
        np.isin(status, (Status.INFEASIBLE, Status.ERROR)) & has_power,
    )
    recomputed = {
        "rate": net.rate(power),
        "throughput": net.throughput(power),
        "total_power": user_power(net, power).sum(axis=-1),
        "gee": net.gee(power),
    }
    for name, expected in recomputed.items():
        close = np.isclose(own[name], expected, rtol=_ROUNDING, atol=0, equal_nan=True)
        yield f"{name} does not follow from the powers", ~_in_every_entry(close)


def _claim_faults(
    definition: Mapping[str, Any], strategy: Strategy, net: Network, own: Values, best: Floats
) -> Faults:
    """Faults in what a solve claims: that it is feasible, bounded and within tolerance."""
    has_power = _in_every_entry(np.isfinite(own["power"]))
    power = own["power"].copy()
    power[~has_power] = 0.0
    optimal = own["status"] == Status.OPTIMAL
    feasible = strategy.meets_constraints(net, power, np.where(optimal, best, 0.0))
    yield "the allocation is infeasible", has_power & ~feasible
    spent = user_power(net, power)
    if has_shared_budgets(net):
        kept = budget_use(net, spent) <= net.budget_limits * (1 + FEASIBILITY_SLACK)
        yield "a group sends more than its shared budget", ~_in_every_entry(kept)
    if strategy.on_off:
        at_budget = np.isclose(spent, net.p_max, rtol=_ROUNDING, atol=0)
        yield "a link is neither off nor at full power", ~_in_every_entry((spent == 0) | at_budget)
    if not strategy.heuristic:
        value = strategy.value(net, power)
        gap = value - own["bound"] if strategy.minimises else own["bound"] - value
        rounding = _ROUNDING * abs(value)
        yield "the bound is missing", has_power & np.isnan(own["bound"])
        yield "the value lies beyond its bound", has_power & (gap < -rounding)
        yield (
            "the gap exceeds the tolerance",
            has_power & optimal & (gap > _tolerance(definition, value) + rounding),
        )


def _beaten(strategy: Strategy, net: Network, own: Values, solves: list[Values]) -> np.ndarray:
    """Where the bound on an objective alone, which holds for every feasible allocation, does not."""
    beaten = np.zeros(net.shape, bool)
    for other in (other for other in solves if other is not own):
        value = strategy.value(net, other["power"])
        excess = own["bound"] - value if strategy.minimises else value - own["bound"]
        suspect = (other["status"] != Status.PENDING) & (excess > _SLACK * abs(value))
        if suspect.any():
            beaten |= suspect & net.is_feasible(other["power"])
    return beaten
