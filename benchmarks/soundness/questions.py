"""The problems put to the solver, each also stated in plain numpy for its rivals."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

import hierra_sim as hs

from .networks import rates, shares

OBJECTIVES = ("throughput", "gee", "fairness", "power")


@dataclass
class Question:
    """The most of min(utility / weight) over `seek`, or of a weighted sum, with the utilities in `keep` kept.

    Values are arrays over the networks. The utility "power" is minus the total.
    """

    name: str
    net: hs.Network
    answer: hs.Solution
    seek: dict[str, np.ndarray | float] = field(default_factory=dict)
    keep: dict[str, np.ndarray] = field(default_factory=dict)
    weighted_sum: tuple[np.ndarray, np.ndarray] | None = None
    # The same problem for method="paper", where it covers it.
    as_published: Callable[..., hs.Solution] | None = None

    @property
    def sign(self) -> float:
        return -1.0 if "power" in self.seek else 1.0

    def judge(self, power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The objective, to be maximised; and the largest share by which a constraint is missed."""
        net, rate = self.net, rates(self.net, power)
        throughput, total = (net.weights * rate).sum(axis=-1), power.sum(axis=-1)
        utility = {
            "throughput": throughput,
            "gee": throughput / ((net.mu * power).sum(axis=-1) + net.p_static),
            "fairness": rate.min(axis=-1),
            "power": -total,
            "saved": net.p_max.sum(axis=-1) - total,
        }
        with np.errstate(all="ignore"):
            missed = np.fmax.reduce((net.min_rate - rate) / net.min_rate, axis=-1, initial=0.0)
            for name, needed in self.keep.items():
                missed = np.fmax(missed, (needed - utility[name]) / abs(needed))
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
            return 4e-12 * self.weighted_sum[1] * power.sum(axis=-1)
        if "saved" in self.seek:
            return 4e-12 * self.net.p_max.sum(axis=-1) / self.seek["saved"]
        return np.zeros(self.net.shape)


def ask(net: hs.Network, rng: np.random.Generator, turn: int, **settings) -> Iterator[Question]:
    """The paper's three problems, and one of the others by turn."""
    count = net.shape[0]
    best, efficient = hs.max_throughput(net, **settings), hs.max_gee(net, **settings)
    yield Question("max_throughput", net, best, {"throughput": 1.0}, as_published=hs.max_throughput)
    yield Question("max_gee", net, efficient, {"gee": 1.0}, as_published=hs.max_gee)
    most, omega = np.nan_to_num(best.value), shares(rng, count)
    yield Question(
        "htee",
        net,
        hs.htee(net, omega, **settings),
        {"power": 1.0},
        {"throughput": omega * most},
        as_published=lambda net, **own: hs.min_power(net, omega * most, **own),
    )

    # Targets also beyond reach, and weights on the scale of what they weigh.
    target = most * np.where(rng.random(count) < 0.1, 2 - shares(rng, count), shares(rng, count))
    full = net.p_max.sum(axis=-1)
    scales = {"throughput": most, "gee": np.nan_to_num(efficient.value), "fairness": most / 10, "power": full}
    weights = {
        name: (scale + (scale == 0)) * 10 ** rng.uniform(-1, 1, count) for name, scale in scales.items()
    }
    order = [str(name) for name in rng.permutation(OBJECTIVES)[: rng.integers(2, 5)]]
    kind = turn % 8
    if kind == 0:
        answer = hs.min_power(net, target, **settings)
        yield Question("min_power", net, answer, {"power": 1.0}, {"throughput": target})
    elif kind == 1:
        answer = hs.max_gee(net, throughput=target, **settings)
        yield Question("max_gee, constrained", net, answer, {"gee": 1.0}, {"throughput": target})
    elif kind == 2:
        budget = full * shares(rng, count)
        answer = hs.max_throughput(net, total_power=budget, **settings)
        yield Question("max_throughput, constrained", net, answer, {"throughput": 1.0}, {"power": -budget})
    elif kind == 3:
        pair = (rng.random(count) > 0.05) / weights["throughput"], 1 / weights["power"]
        yield Question("weighted_sum", net, hs.weighted_sum(net, *pair, **settings), weighted_sum=pair)
    elif kind == 4:
        chosen = {name: weights[name] for name in order}
        seek = {"saved" if name == "power" else name: weight for name, weight in chosen.items()}
        yield Question("utility_profile", net, hs.utility_profile(net, chosen, **settings), seek)
    elif kind == 5:
        each = rng.integers(3, size=(count, net.users)) + np.eye(net.users)[0]
        yield Question("utility_profile", net, hs.utility_profile(net, each, **settings), {"rates": each})
    else:
        yield from _stages(net, [(name, shares(rng, count)) for name in order], settings)


def _stages(net: hs.Network, stages: list[tuple[str, np.ndarray]], settings: dict) -> Iterator[Question]:
    keep: dict[str, np.ndarray] = {}
    for (name, factor), answer in zip(stages, hs.hierarchy(net, stages, **settings).stages, strict=True):
        yield Question("hierarchy", net, answer, {name: 1.0}, dict(keep))
        best = np.nan_to_num(answer.value)
        with np.errstate(all="ignore"):
            keep[name] = np.where(factor > 0, -best / factor, -np.inf) if name == "power" else factor * best
