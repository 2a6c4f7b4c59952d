"""One way of allocating power, and how to judge an allocation by its objective and constraints."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..checks import Floats
from ..errors import InputError
from ..network import FEASIBILITY_SLACK, Network, extensions_of, user_power
from ..solvers.baselines import check_baseline
from ..solvers.objectives import OBJECTIVES
from ..solvers.problems import Stage, is_published, profile_goal
from ..solvers.scheduling import check_schedule
from .fingerprint import Fingerprint


@dataclass(frozen=True)
class Strategy:
    label: str
    # "weighted_sum", "profile", "baseline" or "custom"; or one with stages: "tp", "gee", "min_power",
    # "proportional", "wsee", "fairness", "schedule", "htee" or "hierarchy".
    kind: str
    # A single stage may have a fixed constraint.
    stages: tuple[Stage, ...] = ()
    throughput: float = 0.0
    total_power: float = math.inf
    # Of a weighted sum or a profile, by objective.
    weights: dict[str, Any] = field(default_factory=dict)
    # A user's own, and what tells it from any other version.
    algorithm: Callable[[Network], Any] | None = None
    identity: Fingerprint | None = None
    # Whether it takes many networks in one call.
    batched: bool = False

    @property
    def fingerprint(self) -> str:
        """What defines its results."""
        return f"{self.label}#{self.identity.digest}" if self.identity else self.label

    @property
    def omega(self) -> float:
        return self.stages[0][1] if self.kind == "htee" else math.nan

    @property
    def heuristic(self) -> bool:
        return self.kind in ("baseline", "custom")

    @property
    def on_off(self) -> bool:
        """Whether it searches schedules alone, so that its bound says nothing of other allocations."""
        return self.kind == "schedule"

    @property
    def objective(self) -> str:
        """That of its last stage, if it has stages."""
        return self.stages[-1][0] if self.stages else ""

    @property
    def minimises(self) -> bool:
        return bool(self.stages) and OBJECTIVES[self.objective].minimised

    @property
    def unit(self) -> str:
        """Of `value` and of the bound. That of a sum or a profile is whatever its weights make it."""
        return "1" if self.weights else OBJECTIVES[self.objective or "throughput"].unit

    def check(self, net: Network, method: str) -> None:
        """Refuse what cannot be run on networks like this one, or by this method."""
        if self.kind == "baseline":
            check_baseline(self.label, net)
        if self.on_off:
            check_schedule(net)
        if self.kind == "profile":
            try:
                profile_goal(self.weights, net)
            except InputError as error:
                raise InputError(f"strategy {self.label!r}: {error}") from None
        constrained = self.total_power < math.inf or (self.throughput > 0 and not self.minimises)
        covered = is_published(self.stages) and not constrained and not self.on_off
        if method != "fast" and not self.heuristic and not covered:
            raise InputError(f"solver={method} covers tp, gee, htee and min_power, but not {self.label!r}")
        if method != "fast" and not self.heuristic and (extensions := extensions_of(net)):
            raise InputError(f"solver={method} does not cover {' or '.join(extensions)}; use solver=fast")

    def value(self, net: Network, power: Floats) -> Floats:
        """Its objective at `power`; for a heuristic, the throughput."""
        if not self.weights:
            return OBJECTIVES[self.objective or "throughput"].value(net, power)
        weights = {name: weight for name, weight in self.weights.items() if name != "rates"}
        reached = {name: OBJECTIVES[name].value(net, power) for name in weights}
        if self.kind == "weighted_sum":
            return weights["throughput"] * reached["throughput"] - weights["power"] * reached["power"]
        if "power" in reached:
            reached["power"] = net.p_max.sum(axis=-1) - reached["power"]
        levels = [reached[name] / weight for name, weight in weights.items() if weight > 0]
        rate, shares = net.rate(power), np.broadcast_to(self.weights.get("rates", 0.0), net.users)
        return np.min(levels + [rate[..., k] / shares[k] for k in np.flatnonzero(shares)], axis=0)

    def meets_constraints(self, net: Network, power: Floats, best_throughput: Any = None) -> np.ndarray:
        """Budgets, minimum rates, fixed constraints, and the share of `best_throughput` that it must keep."""
        needed = self.throughput
        if best_throughput is not None and len(self.stages) > 1 and self.stages[0][0] == "throughput":
            needed = self.stages[0][1] * best_throughput
        return (
            net.is_feasible(power)
            & (net.throughput(power) >= needed * (1 - FEASIBILITY_SLACK))
            & (user_power(net, power).sum(axis=-1) <= self.total_power * (1 + FEASIBILITY_SLACK))
        )
