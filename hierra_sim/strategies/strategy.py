"""The ways of allocating power. Each solves itself, and judges allocations by its objective."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..antennas import AntennaNetwork, AnyNetwork, Downlink
from ..checks import Floats
from ..errors import InputError
from ..network import (
    FEASIBILITY_SLACK,
    Network,
    allocation_shape,
    has_shared_budgets,
    has_sinr_cap,
    user_power,
)
from ..solvers.engine import ON_OFF, OTHER_GOAL, PAPER_GOAL, TRADE_OFF, Features, choose, solve
from ..solvers.goals import OBJECTIVES, SEEKING, Goal
from ..solvers.options import SolverOptions
from ..solvers.problems import (
    Stage,
    features_of,
    kept_bound,
    profile_goal,
    solve_for,
    solve_stages,
    weighted_sum_goal,
)
from ..solvers.solution import rows_with
from ..status import LIMITS, Status
from ..user_code import UserFunction
from .outcome import Outcome

_LEAST_SECONDS = 2e-5
_SECONDS_PER_NODE_AND_USER = 1e-7
_SECONDS_PER_CARRIER = 1e-3


@dataclass(frozen=True)
class Instances:
    """A batch of networks, and what the strategies share on it."""

    net: AnyNetwork
    # The same networks as they are estimated, where knowledge is imperfect.
    estimate: "Instances | None" = None
    # The key of each network's random numbers.
    streams: np.ndarray | None = None
    # By objective: the rows of results of a first stage.
    first_stages: dict[str, Floats] = field(default_factory=dict)

    @property
    def known(self) -> "Instances":
        """What a transmitter knows of them."""
        return self.estimate or self


@dataclass(frozen=True)
class Strategy:
    """What a study, a store and a report may ask of any strategy."""

    # As in the key `strategies`, with all of its arguments.
    name: str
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
    # Of a baseline.
    parameters: dict[str, int] = field(default_factory=dict)
    # What tells one version of a user's function from another.
    digest: str = ""
    # The label that the user has given it, if any.
    alias: str = ""

    # A heuristic proves no bound.
    heuristic = False
    user_defined = False
    # Whether it searches schedules alone, so that its bound says nothing of other allocations.
    on_off = False
    # Whether it chooses its powers by the estimate, where there is one.
    sees_estimate = False

    @property
    def label(self) -> str:
        return self.alias or self.name

    @property
    def fingerprint(self) -> str:
        """The text that stands for it in a definition."""
        return f"{self.name}#{self.digest}" if self.digest else self.name

    @property
    def identity(self) -> str:
        """The text that defines its results, whatever it is called."""
        return f"#{self.digest}" if self.digest else self.name

    @property
    def is_first_stage(self) -> bool:
        """Whether it is one objective alone, which other strategies may go on from."""
        return len(self.stages) == 1 and self.is_free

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

    def misses(self, net: Network, power: Floats, status: np.ndarray) -> np.ndarray:
        """Mark the allocations that are kept although they miss a constraint. They have no totals."""
        may_miss = np.isin(status, (Status.INFEASIBLE, *LIMITS)) & self.sees_estimate
        return may_miss & ~self.meets_constraints(net, power) if may_miss.any() else may_miss

    def check(self, net: AnyNetwork, options: SolverOptions) -> None:
        """Refuse what cannot be run on networks like this one, by this method or under this memory cap."""
        for goal, asked in self._goals(net):
            choose(net, goal, options, asked, label=self.label)

    def solve(self, instances: Instances, options: SolverOptions) -> Outcome:
        """Solve a batch. A shared first stage counts in the `nodes` and `seconds` of each that uses it."""
        return Outcome.from_rows(self._solve(instances, options), instances.net)

    def recall(self, instances: Instances, stored: Mapping[str, np.ndarray]) -> None:
        """Take its stored results as a first stage, so that no other strategy solves that again."""
        power, rate, status, nodes, seconds = (
            stored[name] for name in ("power", "rate", "status", "nodes", "seconds")
        )
        instances.first_stages[self.objective] = rows_with(
            instances.net, power, rate, status, nodes, seconds, stored.get("beams")
        )

    def warm_up(self, like: AnyNetwork | None, options: SolverOptions) -> None:
        """Compile the kernels that it needs on networks `like` this one, or load them."""
        net = Network([[1.0]], 1.0) if like is None else _one_user_like(like)
        self._solve(Instances(net), SolverOptions(options.method, rtol=0.01, max_nodes=1000))

    def guess_seconds(self, net: AnyNetwork, options: SolverOptions) -> float:
        """Return the order of magnitude of one solve."""
        longest, carriers = longest_seconds(options), math.prod(allocation_shape(net)[:-1])
        if options.max_nodes:
            longest = min(longest, carriers * options.max_nodes * net.users * _SECONDS_PER_NODE_AND_USER)
        extra_users = min(max(net.users - 4, 0), 60)
        if options.method != "fast":
            uncapped = 0.2 * 4**extra_users
        elif isinstance(net, AntennaNetwork):
            # Many antennas tell the users apart. Several budgets need a search of searches.
            growth = 1.6 if np.count_nonzero(net.serves[0]) >= 4 * net.users else 4.0
            uncapped = 0.05 * 4.0**extra_users if has_shared_budgets(net) else 5e-5 * growth**extra_users
        elif net.carriers:
            uncapped = carriers * _SECONDS_PER_CARRIER * 2.3**extra_users
        elif self.name in ("proportional", "fairness"):
            uncapped = seconds_without_search(net)
        else:
            uncapped = _LEAST_SECONDS * (1.25 if self.on_off else 2.3) ** extra_users
        # The caps hold for each stage.
        return max(_LEAST_SECONDS, min(uncapped, longest * max(1, len(self.stages))))

    def _goals(self, net: AnyNetwork) -> list[tuple[Goal, Features]]:
        """List what it asks of the table of engines."""
        return []

    def _solve(self, instances: Instances, options: SolverOptions) -> Floats:
        """Return rows of results."""
        [(goal, asked)] = self._goals(instances.net)
        return solve(instances.net, goal, options, None, asked)


class Optimum(Strategy):
    """The optimum of one objective, perhaps under a fixed constraint, or of a hierarchy of objectives."""

    def _goals(self, net: AnyNetwork) -> list[tuple[Goal, Features]]:
        if not self._is_constrained:
            return [(SEEKING[objective], features_of(self.stages)) for objective, _ in self.stages]
        goal = SEEKING[self.objective]
        goal = goal._replace(throughput=self.throughput, budget=min(goal.budget, self.total_power))
        return [(goal, PAPER_GOAL if self.minimises else OTHER_GOAL)]

    def _solve(self, instances: Instances, options: SolverOptions) -> Floats:
        net = instances.net
        if not self._is_constrained:
            return solve_stages(net, self.stages, options, instances.first_stages)[-1]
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

    def solve(self, instances: Instances, options: SolverOptions) -> Outcome:
        first, results = solve_stages(instances.net, self.stages, options, instances.first_stages)
        kept = kept_bound(instances.net, first, results, options)
        return replace(Outcome.from_rows(results, instances.net), kept_bound=kept)


class Schedule(Strategy):
    """The highest throughput with every power 0 or `p_max`."""

    on_off = True

    def _goals(self, net: AnyNetwork) -> list[tuple[Goal, Features]]:
        return [(SEEKING["throughput"], ON_OFF)]


class WeightedSum(Strategy):
    """The highest weighted throughput less weighted power."""

    def value(self, net: Network, power: Floats) -> Floats:
        gain, cost = (self.weights[n] * OBJECTIVES[n].value(net, power) for n in ("throughput", "power"))
        return gain - cost

    def _goals(self, net: AnyNetwork) -> list[tuple[Goal, Features]]:
        return [(weighted_sum_goal(self.weights["throughput"], self.weights["power"]), TRADE_OFF)]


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

    def warm_up(self, like: AnyNetwork | None, options: SolverOptions) -> None:
        for_one_user = self.weights | {"rates": 1.0} if "rates" in self.weights else self.weights
        Strategy.warm_up(replace(self, weights=for_one_user), like, options)

    def _goals(self, net: AnyNetwork) -> list[tuple[Goal, Features]]:
        try:
            return [(profile_goal(self.weights, net), TRADE_OFF)]
        except InputError as error:
            raise InputError(f"strategy {self.label!r}: {error}") from None


def optimum_columns(strategies: Sequence[Strategy]) -> dict[str, int]:
    """Return, by objective, the first strategy that optimises it alone and freely."""
    columns: dict[str, int] = {}
    for column, strategy in enumerate(strategies):
        if strategy.is_first_stage and not strategy.heuristic:
            columns.setdefault(strategy.objective, column)
    return columns


def longest_seconds(options: SolverOptions) -> float:
    return max(options.max_seconds or math.inf, _LEAST_SECONDS)


def seconds_without_search(net: AnyNetwork) -> float:
    return _LEAST_SECONDS * max(1, net.users / 4) ** 2


def _one_user_like(net: AnyNetwork) -> AnyNetwork:
    if isinstance(net, AntennaNetwork):
        return Downlink([[1.0]], 1.0)
    shared = has_shared_budgets(net)
    return Network(
        [[[1.0]], [[2.0]]][: net.gain.shape[-3]] if net.carriers else [[1.0]],
        p_max=1.0,
        budget_weights=[[1.0]] if shared else None,
        budget_limits=[0.5] if shared else None,
        max_sinr=0.25 if has_sinr_cap(net) else None,
        carriers=net.carriers,
    )
