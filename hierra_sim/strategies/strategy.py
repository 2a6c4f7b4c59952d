"""The ways of allocating power. Each solves itself, and judges allocations by its objective."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..checks import Floats
from ..errors import InputError
from ..network import FEASIBILITY_SLACK, Network, has_shared_budgets, has_sinr_cap, user_power
from ..solvers import rows
from ..solvers.engine import ON_OFF, OTHER_GOAL, PAPER_GOAL, Features, choose, solve
from ..solvers.goals import OBJECTIVES, SEEKING, Goal
from ..solvers.options import SolverOptions
from ..solvers.problems import (
    Stage,
    features_of,
    profile_goal,
    solve_baseline,
    solve_for,
    solve_stages,
    weighted_sum_goal,
)
from ..user_code import UserFunction
from .outcome import Outcome

# By objective: the rows of results of first stages that strategies share on one batch.
FirstStages = dict[str, Floats]

_LEAST_SECONDS = 2e-5
_SECONDS_PER_NODE_AND_USER = 1e-7
_SECONDS_PER_CARRIER = 1e-3


@dataclass(frozen=True)
class Strategy:
    """What a study, a store and a report may ask of any strategy."""

    label: str
    # The objectives that it optimises in turn. A single stage may have one of the two fixed constraints.
    stages: tuple[Stage, ...] = ()
    throughput: float = 0.0
    total_power: float = math.inf
    # Of a weighted sum or a profile, by objective.
    weights: dict[str, Any] = field(default_factory=dict)
    # A user's own function, which only the driver holds.
    code: UserFunction | None = None
    # Whether it takes many networks in one call.
    batched: bool = False

    # A heuristic proves no bound.
    heuristic = False
    user_defined = False
    # Whether it searches schedules alone, so that its bound says nothing of other allocations.
    on_off = False

    @property
    def fingerprint(self) -> str:
        """The text that defines its results."""
        return f"{self.label}#{self.code.fingerprint.digest}" if self.code else self.label

    @property
    def omega(self) -> float:
        return math.nan

    @property
    def is_free(self) -> bool:
        """Whether it searches all feasible allocations, under no constraint but the network's."""
        return not (self.heuristic or self.on_off or self.throughput or self.total_power < math.inf)

    @property
    def objective(self) -> str:
        """The objective of its last stage, if it has stages."""
        return self.stages[-1][0] if self.stages else ""

    @property
    def minimises(self) -> bool:
        return bool(self.stages) and OBJECTIVES[self.objective].minimised

    @property
    def unit(self) -> str:
        """The unit of `value` and of the bound. A sum or a profile has whichever its weights give it."""
        return "1" if self.weights else OBJECTIVES[self.objective or "throughput"].unit

    def value(self, net: Network, power: Floats) -> Floats:
        """Return its objective at `power`; for a heuristic, the throughput."""
        return OBJECTIVES[self.objective or "throughput"].value(net, power)

    def meets_constraints(self, net: Network, power: Floats, best_throughput: Any = None) -> np.ndarray:
        """Check budgets, minimum rates, fixed constraints, and the share of `best_throughput` to keep."""
        needed = self.throughput
        if best_throughput is not None and len(self.stages) > 1 and self.stages[0][0] == "throughput":
            needed = self.stages[0][1] * best_throughput
        return (
            net.is_feasible(power)
            & (net.throughput(power) >= needed * (1 - FEASIBILITY_SLACK))
            & (user_power(net, power).sum(axis=-1) <= self.total_power * (1 + FEASIBILITY_SLACK))
        )

    def check(self, net: Network, options: SolverOptions) -> None:
        """Refuse what cannot be run on networks like this one, by this method or under this memory cap."""
        for goal, asked in self._goals(net):
            choose(net, goal, options, asked, label=self.label)

    def solve(self, net: Network, options: SolverOptions, first_stages: FirstStages) -> Outcome:
        """Solve a batch. A shared first stage counts in the `nodes` of each, and in the first's `seconds`."""
        outcome = Outcome.from_rows(self._solve(net, options, first_stages), net)
        for results in first_stages.values():
            results[..., rows.SECONDS] = 0.0
        return outcome

    def warm_up(self, like: Network | None, options: SolverOptions) -> None:
        """Compile the kernels that it needs on networks `like` this one, or load them."""
        net = Network([[1.0]], 1.0) if like is None else _one_user_like(like)
        self._solve(net, SolverOptions(options.method, rtol=0.01, max_nodes=1000), {})

    def guess_seconds(self, net: Network, options: SolverOptions) -> float:
        """Return the order of magnitude of one solve."""
        longest, carriers = _longest(options), len(net.gain) if net.carriers else 1
        if options.max_nodes:
            longest = min(longest, carriers * options.max_nodes * net.users * _SECONDS_PER_NODE_AND_USER)
        extra_users = min(max(net.users - 4, 0), 60)
        if options.method != "fast":
            uncapped = 0.2 * 4**extra_users
        elif net.carriers:
            uncapped = carriers * _SECONDS_PER_CARRIER * 2.3**extra_users
        elif self.label in ("proportional", "fairness"):
            uncapped = _seconds_without_search(net)
        else:
            uncapped = _LEAST_SECONDS * (1.25 if self.on_off else 2.3) ** extra_users
        # The caps hold for each stage.
        return max(_LEAST_SECONDS, min(uncapped, longest * max(1, len(self.stages))))

    def _goals(self, net: Network) -> list[tuple[Goal, Features]]:
        """List what it asks of the table of engines."""
        return []

    def _solve(self, net: Network, options: SolverOptions, first_stages: FirstStages) -> Floats:
        """Return rows of results."""
        [(goal, asked)] = self._goals(net)
        return solve(net, goal, options, None, asked)


class Optimum(Strategy):
    """The optimum of one objective, perhaps under a fixed constraint, or of a hierarchy of objectives."""

    def _goals(self, net: Network) -> list[tuple[Goal, Features]]:
        if not self._is_constrained:
            return [(SEEKING[objective], features_of(self.stages)) for objective, _ in self.stages]
        goal = SEEKING[self.objective]
        goal = goal._replace(throughput=self.throughput, budget=min(goal.budget, self.total_power))
        return [(goal, PAPER_GOAL if self.minimises else OTHER_GOAL)]

    def _solve(self, net: Network, options: SolverOptions, first_stages: FirstStages) -> Floats:
        if not self._is_constrained:
            return solve_stages(net, self.stages, options, first_stages)[-1]
        [(goal, asked)] = self._goals(net)
        return solve_for(net, self.objective, goal, options, asked)

    @property
    def _is_constrained(self) -> bool:
        return self.throughput > 0 or self.total_power < math.inf


class Htee(Optimum):
    """The least power that keeps the share ω of the highest throughput."""

    @property
    def omega(self) -> float:
        return self.stages[0][1]


class Schedule(Strategy):
    """The highest throughput with every power 0 or `p_max`."""

    on_off = True

    def _goals(self, net: Network) -> list[tuple[Goal, Features]]:
        return [(SEEKING["throughput"], ON_OFF)]


class WeightedSum(Strategy):
    """The highest weighted throughput less weighted power."""

    def value(self, net: Network, power: Floats) -> Floats:
        gain, cost = (self.weights[n] * OBJECTIVES[n].value(net, power) for n in ("throughput", "power"))
        return gain - cost

    def _goals(self, net: Network) -> list[tuple[Goal, Features]]:
        return [(weighted_sum_goal(self.weights["throughput"], self.weights["power"]), OTHER_GOAL)]


class Profile(Strategy):
    """The largest t at which every utility reaches t times its weight."""

    def value(self, net: Network, power: Floats) -> Floats:
        weights = {name: weight for name, weight in self.weights.items() if name != "rates"}
        reached = {name: OBJECTIVES[name].value(net, power) for name in weights}
        if "power" in reached:
            reached["power"] = net.p_max.sum(axis=-1) - reached["power"]
        levels = [reached[name] / weight for name, weight in weights.items() if weight > 0]
        rate, shares = net.rate(power), np.broadcast_to(self.weights.get("rates", 0.0), net.users)
        return np.min(levels + [rate[..., k] / shares[k] for k in np.flatnonzero(shares)], axis=0)

    def warm_up(self, like: Network | None, options: SolverOptions) -> None:
        for_one_user = self.weights | {"rates": 1.0} if "rates" in self.weights else self.weights
        Strategy.warm_up(replace(self, weights=for_one_user), like, options)

    def _goals(self, net: Network) -> list[tuple[Goal, Features]]:
        try:
            return [(profile_goal(self.weights, net), OTHER_GOAL)]
        except InputError as error:
            raise InputError(f"strategy {self.label!r}: {error}") from None


class Baseline(Strategy):
    """A standard heuristic, named by its label."""

    heuristic = True

    def check(self, net: Network, options: SolverOptions) -> None:
        choose(net, SEEKING["throughput"], options, PAPER_GOAL, baseline=self.label, label=self.label)

    def guess_seconds(self, net: Network, options: SolverOptions) -> float:
        if self.label == "binary":
            return min(5e-8 * 2**net.users, _longest(options))
        return (len(net.gain) if net.carriers else 1) * _seconds_without_search(net)

    def _solve(self, net: Network, options: SolverOptions, first_stages: FirstStages) -> Floats:
        return solve_baseline(net, self.label, options)


class UserAlgorithm(Strategy):
    """A user's own function. Read from a store, it has only its label."""

    heuristic = user_defined = True

    @property
    def name(self) -> str:
        """What messages and the process that runs it call its function."""
        return f"strategy {self.label!r}"

    def warm_up(self, like: Network | None, options: SolverOptions) -> None:
        """It needs no kernel."""

    def guess_seconds(self, net: Network, options: SolverOptions) -> float:
        return min(1e-4 if self.batched else 1e-3, _longest(options))


def optimum_columns(strategies: Sequence[Strategy]) -> dict[str, int]:
    """Return, by objective, the first strategy that optimises it alone and freely."""
    columns: dict[str, int] = {}
    for column, strategy in enumerate(strategies):
        if len(strategy.stages) == 1 and strategy.is_free:
            columns.setdefault(strategy.objective, column)
    return columns


def solve_strategies(strategies: Sequence[Strategy], net: Network, options: SolverOptions) -> list[Outcome]:
    """Solve built-in strategies. A shared first stage is solved once, by the one that is this stage alone."""
    first_stages: FirstStages = {}
    order = sorted(range(len(strategies)), key=lambda index: len(strategies[index].stages))
    outcomes = {index: strategies[index].solve(net, options, first_stages) for index in order}
    return [outcomes[index] for index in range(len(strategies))]


def _longest(options: SolverOptions) -> float:
    return max(options.max_seconds or math.inf, _LEAST_SECONDS)


def _seconds_without_search(net: Network) -> float:
    return _LEAST_SECONDS * max(1, net.users / 4) ** 2


def _one_user_like(net: Network) -> Network:
    shared = has_shared_budgets(net)
    return Network(
        [[[1.0]], [[2.0]]][: net.gain.shape[-3]] if net.carriers else [[1.0]],
        p_max=1.0,
        budget_weights=[[1.0]] if shared else None,
        budget_limits=[0.5] if shared else None,
        max_sinr=0.25 if has_sinr_cap(net) else None,
        carriers=net.carriers,
    )
