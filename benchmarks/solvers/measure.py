"""Time one strategy on a batch of networks, by one of the three solvers."""

import time
from dataclasses import dataclass

import numpy as np

from hierra_sim import Network
from hierra_sim.status import LIMITS
from hierra_sim.strategies import Instances, SolverOptions, Strategy, strategy_from_label
from hierra_sim.strategies.strategy import Profile, WeightedSum

from .. import scip

# A short run is repeated for this long, and its median counts.
_REPEAT_SECONDS = 0.5


@dataclass
class Measurement:
    """For each instance. A capped solve counts with the time at which it stopped."""

    seconds: np.ndarray
    boxes: np.ndarray
    memory: np.ndarray
    capped: np.ndarray
    value: np.ndarray
    # Between the value and the bound, as a share of the value.
    gap: np.ndarray

    def first(self, count: int) -> "Measurement":
        return Measurement(*(values[:count] for values in vars(self).values()))


def ours(label: str, net: Network, **settings) -> Measurement:
    """The kernels' times, scaled up so that they add up to the whole call's, Python included."""
    strategy, options = strategy_from_label(label), SolverOptions(**settings)
    strategy.warm_up(net, options)
    strategy.solve(Instances(net[:1]), SolverOptions(**settings | {"max_nodes": 1}))
    runs, spent = [], 0.0
    while spent < _REPEAT_SECONDS:
        began = time.perf_counter()
        outcome = strategy.solve(Instances(net), options)
        whole = time.perf_counter() - began
        runs.append(outcome.seconds * whole / outcome.seconds.sum())
        spent += whole
    capped = np.isin(outcome.status, LIMITS)
    value = strategy.value(net, outcome.power)
    with np.errstate(all="ignore"):
        gap = abs(outcome.bound / value - 1)
    return Measurement(np.median(runs, axis=0), outcome.nodes, outcome.memory, capped, value, gap)


def scips(label: str, net: Network, rtol: float, atol: float, seconds: float) -> Measurement:
    rows = []
    for index in range(net.shape[0]):
        stages = _stages(strategy_from_label(label), net[index], rtol, atol, seconds)
        rows.append(
            (
                sum(stage.seconds for stage in stages),
                sum(stage.nodes for stage in stages),
                max(stage.memory for stage in stages),
                not all(stage.proven for stage in stages),
                abs(stages[-1].value),
                abs(stages[-1].bound / stages[-1].value - 1) if stages[-1].value else np.inf,
            )
        )
    return Measurement(*map(np.array, zip(*rows, strict=True)))


def _stages(strategy: Strategy, net: Network, *limits: float) -> list[scip.Answer]:
    if isinstance(strategy, WeightedSum):
        return [scip.solve(net, scip.Problem(weighted_sum=tuple(strategy.weights.values())), *limits)]
    if isinstance(strategy, Profile):
        seek = {"saved" if name == "power" else name: weight for name, weight in strategy.weights.items()}
        return [scip.solve(net, scip.Problem(seek), *limits)]
    keep = {"throughput": strategy.throughput, "power": -strategy.total_power}
    keep, answers = {name: needed for name, needed in keep.items() if 0 < abs(needed) < np.inf}, []
    for name, factor in strategy.stages:
        answers.append(scip.solve(net, scip.Problem({name: 1.0}, dict(keep)), *limits))
        keep[name] = answers[-1].value / factor if name == "power" else answers[-1].value * factor
    return answers
