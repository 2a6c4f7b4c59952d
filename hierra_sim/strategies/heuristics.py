"""The strategies that prove no bound: baselines, a back-off, optima of an estimate, and users' own."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..antennas import AntennaNetwork, AnyNetwork, with_unit_beams
from ..checks import Floats
from ..errors import InputError
from ..network import (
    Network,
    allocation_shape,
    without_min_rates,
)
from ..solvers import rows
from ..solvers.baselines import KEEP_MIN_RATES, RANDOM, back_off, objective_of, solve_baseline
from ..solvers.beams.precoders import beams_of
from ..solvers.engine import PAPER_GOAL, Features, choose
from ..solvers.goals import SEEKING, Goal
from ..solvers.options import SolverOptions
from ..solvers.solution import allocation_in
from ..status import Status
from .outcome import Outcome
from .strategy import Instances, Optimum, Strategy, longest_seconds, seconds_without_search


class Baseline(Strategy):
    """A standard heuristic."""

    heuristic = sees_estimate = True

    @property
    def method(self) -> str:
        return self.name.partition(":")[0]

    @property
    def identity(self) -> str:
        return ":".join([self.method, *sorted(self.name.split(":")[1:])])

    def check(self, net: AnyNetwork, options: SolverOptions) -> None:
        if self.method != RANDOM or isinstance(net, AntennaNetwork):
            choose(net, SEEKING[objective_of(self.method)], options, PAPER_GOAL, self.method, self.label)

    def solve(self, instances: Instances, options: SolverOptions) -> Outcome:
        if (known := instances.estimate) is None:
            return super().solve(instances, options)
        results = self._solve(known, options)
        # One that does not aim at minimum rates sends all the same, and the true gains decide what it misses.
        if (
            missed := results[..., rows.STATUS] == Status.INFEASIBLE
        ).any() and self.method not in KEEP_MIN_RATES:
            regardless = Instances(without_min_rates(known.net), None, known.streams)
            np.copyto(results, self._solve(regardless, options), where=missed[..., None])
        return Outcome.from_rows(results, known.net).scored(instances.net)

    def warm_up(self, like: AnyNetwork | None, options: SolverOptions) -> None:
        Strategy.warm_up(replace(self, parameters={}), like, options)

    def guess_seconds(self, net: AnyNetwork, options: SolverOptions) -> float:
        if self.method == "binary":
            return min(5e-8 * 2**net.users, longest_seconds(options))
        work = self.parameters.get("starts", 1) * (5 * net.users if self.method in KEEP_MIN_RATES else 1)
        work *= 50 if self.method == "wmmse" and isinstance(net, AntennaNetwork) else 1
        return work * math.prod(allocation_shape(net)[:-1]) * seconds_without_search(net)

    def _solve(self, instances: Instances, options: SolverOptions) -> Floats:
        streams = np.zeros(instances.net.shape, np.uint64) if instances.streams is None else instances.streams
        return solve_baseline(instances.net, self.method, options, self.parameters, streams)


@dataclass(frozen=True)
class Backoff(Strategy):
    """The powers of the highest throughput, scaled down to a share of it."""

    share: float = 1.0
    heuristic = True

    def _goals(self, net: AnyNetwork) -> list[tuple[Goal, Features]]:
        return [(SEEKING["throughput"], PAPER_GOAL)]

    def _solve(self, instances: Instances, options: SolverOptions) -> Floats:
        return back_off(instances.net, self.share, options, instances.first_stages)


@dataclass(frozen=True)
class OnEstimate(Strategy):
    """Another strategy, solved on the estimate. It proves nothing about the true gains."""

    inner: Strategy = field(kw_only=True)
    heuristic = sees_estimate = True

    @property
    def is_first_stage(self) -> bool:
        return self.inner.is_first_stage

    def meets_constraints(self, net: Network, power: Floats, best_throughput: Any = None) -> np.ndarray:
        return self.inner.meets_constraints(net, power)

    def check(self, net: AnyNetwork, options: SolverOptions) -> None:
        replace(self.inner, alias=self.label).check(net, options)

    def solve(self, instances: Instances, options: SolverOptions) -> Outcome:
        known, first = instances.known, self.inner.stages[0][0] if self.inner.stages else "throughput"
        if first not in known.first_stages and (
            len(self.inner.stages) > 1 or isinstance(self.inner, Backoff)
        ):
            Optimum(first, ((first, 1.0),)).solve(known, options)
        # A store has no rates on the estimate, so they are always those that `recall` finds.
        for results in known.first_stages.values():
            power, rate = allocation_in(results, known.net)
            rate[...] = with_unit_beams(known.net, None).rate(power)
        outcome = self.inner.solve(known, options)
        return outcome.scored(
            instances.net, self.meets_constraints(with_unit_beams(instances.net, None), outcome.power)
        )

    def recall(self, instances: Instances, stored: Mapping[str, np.ndarray]) -> None:
        rate, status = with_unit_beams(instances.known.net, None).rate(stored["power"]), stored["status"]
        was_optimal = np.isin(status, (Status.HEURISTIC, Status.INFEASIBLE)) & np.isfinite(rate[..., 0])
        status = np.where(was_optimal, Status.OPTIMAL, status)
        self.inner.recall(instances.known, {**stored, "rate": rate, "status": status})

    def warm_up(self, like: AnyNetwork | None, options: SolverOptions) -> None:
        self.inner.warm_up(like, options)

    def guess_seconds(self, net: AnyNetwork, options: SolverOptions) -> float:
        return self.inner.guess_seconds(net, options)


@dataclass(frozen=True)
class OnBeams(Strategy):
    """Another strategy, which chooses the powers for fixed beams. It proves nothing about other beams."""

    inner: Strategy = field(kw_only=True)
    # One of the linear precoders.
    beams: str = field(kw_only=True)
    heuristic = True

    def _fixed(self, net: AnyNetwork) -> tuple[Network, np.ndarray]:
        if not isinstance(net, AntennaNetwork):
            raise InputError(
                f"strategy {self.label!r} needs channels with antennas, such as those of scenario=miso"
            )
        beams = beams_of(net, self.beams)
        return with_unit_beams(net, beams), beams

    def check(self, net: AnyNetwork, options: SolverOptions) -> None:
        replace(self.inner, alias=self.label).check(self._fixed(net)[0], options)

    def solve(self, instances: Instances, options: SolverOptions) -> Outcome:
        fixed, beams = self._fixed(instances.net)
        outcome = self.inner.solve(Instances(fixed, None, instances.streams), options)
        beams[np.isnan(outcome.power[..., 0])] = complex(math.nan, math.nan)
        return replace(outcome, beams=beams).scored(instances.net)

    def warm_up(self, like: AnyNetwork | None, options: SolverOptions) -> None:
        self.inner.warm_up(like and self._fixed(like)[0], options)

    def guess_seconds(self, net: AnyNetwork, options: SolverOptions) -> float:
        return self.inner.guess_seconds(self._fixed(net)[0], options)


class UserAlgorithm(Strategy):
    """A user's own function. Read from a store, it has no code."""

    heuristic = user_defined = sees_estimate = True

    @property
    def title(self) -> str:
        """What messages and the process that runs it call its function."""
        return f"strategy {self.name!r}"

    def warm_up(self, like: AnyNetwork | None, options: SolverOptions) -> None:
        """It needs no kernel."""

    def guess_seconds(self, net: AnyNetwork, options: SolverOptions) -> float:
        return min(1e-4 if self.batched else 1e-3, longest_seconds(options))
