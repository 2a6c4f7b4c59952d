"""The problems put to the solver, each also stated in plain numpy for its rivals."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

import hierra_sim as hs

from .networks import rates, sent, shared_use, shares

OBJECTIVES = ("throughput", "gee", "fairness", "power")
EXTENDED_OBJECTIVES = (*OBJECTIVES, "proportional", "wsee")
# Twice the ε of SIT, as a share of a requirement.
SIT_SPARE = 2e-5


@dataclass
class Problem:
    """The most of min(utility / weight) over `seek`, or of a weighted sum, with the utilities in `keep` kept.

    Values are arrays over the networks. The utility "power" is minus the total.
    """

    name: str
    net: hs.Network
    solution: hs.Solution
    seek: dict[str, np.ndarray | float] = field(default_factory=dict)
    keep: dict[str, np.ndarray] = field(default_factory=dict)
    weighted_sum: tuple[np.ndarray, np.ndarray] | None = None
    # The same problem for method="paper", where it covers it.
    as_published: Callable[..., hs.Solution] | None = None
    # Whether only allocations count in which each link is off or at full power.
    on_off: bool = False
    # The bound holds only for allocations that meet the rates with this share to spare.
    spare: float = 0.0

    @property
    def sign(self) -> float:
        return -1.0 if "power" in self.seek else 1.0

    def judge(self, power: np.ndarray, spare: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """The objective, to be maximised; and the largest share by which a constraint is missed."""
        net, rate, spent = self.net, rates(self.net, power), sent(self.net, power)
        throughput, total = (net.weights * rate).sum(axis=-1), spent.sum(axis=-1)
        utility = {name: _utility(name, net, rate, spent) for name in {*self.seek, *self.keep} - {"rates"}}
        with np.errstate(all="ignore"):
            missed = np.fmax.reduce((net.min_rate * (1 + spare) - rate) / net.min_rate, -1, initial=0.0)
            if self.on_off:
                missed = np.fmax(missed, ((power != 0) & (power != net.p_max)).any(axis=-1))
            if net.carriers:
                missed = np.fmax(missed, np.fmax.reduce(spent / net.p_max - 1, axis=-1))
            if net.budget_limits.size:
                missed = np.fmax(
                    missed, np.fmax.reduce(shared_use(net, power) / net.budget_limits - 1, axis=-1)
                )
            for name, needed in self.keep.items():
                missed = np.fmax(missed, (needed * (1 + spare) - utility[name]) / abs(needed))
            if self.weighted_sum:
                return self.weighted_sum[0] * throughput - self.weighted_sum[1] * total, missed
            levels = [
                np.fmin.reduce(rate / weight, axis=-1) if name == "rates" else utility[name] / weight
                for name, weight in self.seek.items()
            ]
        return np.fmin.reduce(levels), missed

    def rounding(self, power: np.ndarray) -> np.ndarray:
        """What the documented slack of 1e-12 amounts to where the objective is a difference."""
        if self.weighted_sum:
            return 4e-12 * self.weighted_sum[1] * sent(self.net, power).sum(axis=-1)
        if "saved" in self.seek:
            return 4e-12 * self.net.p_max.sum(axis=-1) / self.seek["saved"]
        return np.zeros(self.net.shape)


def _utility(name: str, net: hs.Network, rate: np.ndarray, spent: np.ndarray) -> np.ndarray:
    match name:
        case "throughput":
            return (net.weights * rate).sum(axis=-1)
        case "gee":
            return (net.weights * rate).sum(axis=-1) / ((net.mu * spent).sum(axis=-1) + net.p_static)
        case "wsee":
            return (net.weights * rate / (net.mu * spent + net.p_circuit)).sum(axis=-1)
        case "proportional":
            with np.errstate(all="ignore"):
                logs = np.where(net.weights > 0, net.weights * np.log(rate), 0.0).sum(axis=-1)
                return np.where(net.weights.any(axis=-1), np.exp(logs / net.weights.sum(axis=-1)), 0.0)
        case "fairness":
            return rate.min(axis=-1)
    return (name == "saved") * net.p_max.sum(axis=-1) - spent.sum(axis=-1)


def solve_all(
    net: hs.Network, rng: np.random.Generator, turn: int | None, objectives: tuple[str, ...], **settings
) -> Iterator[Problem]:
    """The paper's three problems, each further objective alone, and one of the other methods by turn.

    With no turn, every method is asked for, and a profile of each objective with the power saved.
    """
    count = net.shape[0]
    best, efficient = hs.max_throughput(net, **settings), hs.max_gee(net, **settings)
    yield Problem("max_throughput", net, best, {"throughput": 1.0}, as_published=hs.max_throughput)
    yield Problem("max_gee", net, efficient, {"gee": 1.0}, as_published=hs.max_gee)
    most, omega = np.nan_to_num(best.value), shares(rng, count)
    yield Problem(
        "htee",
        net,
        hs.htee(net, omega, **settings),
        {"power": 1.0},
        {"throughput": omega * most},
        as_published=lambda net, **own: hs.min_power(net, omega * most, **own),
        spare=SIT_SPARE * (settings.get("method") == "paper"),
    )
    if "method" in settings:
        return

    # Targets also beyond reach, and weights on the scale of what they weigh.
    target = most * np.where(rng.random(count) < 0.1, 2 - shares(rng, count), shares(rng, count))
    full = net.p_max.sum(axis=-1)
    scales = {"throughput": most, "gee": np.nan_to_num(efficient.value), "fairness": most / 10, "power": full}
    if objectives == EXTENDED_OBJECTIVES:
        alone = {
            "fairness": hs.max_min_rate,
            "proportional": hs.max_proportional_fairness,
            "wsee": hs.max_wsee,
        }
        for name, solver in alone.items():
            solution = solver(net, **settings)
            scales[name] = np.nan_to_num(solution.value)
            yield Problem(solver.__name__, net, solution, {name: 1.0})
    weights = {
        name: (scale + (scale == 0)) * 10 ** rng.uniform(-1, 1, count) for name, scale in scales.items()
    }
    order = [str(name) for name in rng.permutation(objectives)[: rng.integers(2, 5)]]
    if turn is None:
        kinds = list(range(7))
        for name in objectives:
            if name != "power":
                yield _profile(net, {name: weights[name], "power": weights["power"] / 10}, settings)
        if not net.carriers:
            solution = hs.max_throughput(net, on_off=True, **settings)
            yield Problem("schedule", net, solution, {"throughput": 1.0}, on_off=True)
    elif objectives == OBJECTIVES:
        kinds = [min(turn % 8, 6)]
    else:
        # The further objectives occur in profiles and hierarchies, which so get more turns.
        kinds = [(6, 4, 0, 6, 1, 4, 6, 2, 6, 3, 4, 5)[turn % 12]]
    if 0 in kinds:
        solution = hs.min_power(net, target, **settings)
        yield Problem("min_power", net, solution, {"power": 1.0}, {"throughput": target})
    if 1 in kinds:
        solution = hs.max_gee(net, throughput=target, **settings)
        yield Problem("max_gee, constrained", net, solution, {"gee": 1.0}, {"throughput": target})
    if 2 in kinds:
        budget = full * shares(rng, count)
        solution = hs.max_throughput(net, total_power=budget, **settings)
        yield Problem("max_throughput, constrained", net, solution, {"throughput": 1.0}, {"power": -budget})
    if 3 in kinds:
        pair = (rng.random(count) > 0.05) / weights["throughput"], 1 / weights["power"]
        yield Problem("weighted_sum", net, hs.weighted_sum(net, *pair, **settings), weighted_sum=pair)
    if 4 in kinds:
        yield _profile(net, {name: weights[name] for name in order}, settings)
    if 5 in kinds:
        each = rng.integers(3, size=(count, net.users)) + np.eye(net.users)[0]
        yield Problem("utility_profile", net, hs.utility_profile(net, each, **settings), {"rates": each})
    if 6 in kinds:
        yield from _stages(net, [(name, shares(rng, count)) for name in order], settings)


def _profile(net: hs.Network, weights: dict[str, np.ndarray], settings: dict) -> Problem:
    seek = {"saved" if name == "power" else name: weight for name, weight in weights.items()}
    return Problem("utility_profile", net, hs.utility_profile(net, weights, **settings), dict(seek))


def _stages(net: hs.Network, stages: list[tuple[str, np.ndarray]], settings: dict) -> Iterator[Problem]:
    keep: dict[str, np.ndarray] = {}
    for (name, factor), solution in zip(stages, hs.hierarchy(net, stages, **settings).stages, strict=True):
        yield Problem("hierarchy", net, solution, {name: 1.0}, dict(keep))
        best = np.nan_to_num(solution.value)
        with np.errstate(all="ignore"):
            keep[name] = np.where(factor > 0, -best / factor, -np.inf) if name == "power" else factor * best
