"""Networks of 7 to 60 users, with allocations that are known to be optimal."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from unittest import mock

import numpy as np
from scipy.linalg import block_diag

import hierra_sim as hs
from hierra_sim.network import PER_USER
from hierra_sim.solvers import kernel_runner
from hierra_sim.solvers.goals import SEEKING, Goal

from .networks import draw

KINDS = ("d2d", "cell-free", "Rayleigh", "symmetric", "hostile", "faded", "downlink", "capped")
_EXACT = {"rtol": 1e-7, "max_nodes": 500_000}


@dataclass
class Case:
    """`level` is reached by an allocation, and is mostly within about 1e-6 of the optimum."""

    name: str
    net: hs.Network
    goal: Goal
    level: float


def block(rng: np.random.Generator, kind: str, users: int) -> dict[str, np.ndarray]:
    """The arguments of a `Network`. Bandwidth, mu and p_static are left to the whole."""
    keys = {"realizations": 1, "seed": int(rng.integers(2**31)), "scenario.users": users}
    if kind == "d2d":
        side = {"scenario.side": 70 + 80 * users**0.5, "scenario.fading": bool(rng.random() < 0.3)}
        net = hs.draw_networks(scenario="d2d", **keys, **side)[0, 0]
    elif kind == "faded":
        side = {"scenario.side": 70 + 80 * users**0.5, "scenario.fading": True, "scenario.shadowing_db": 8}
        net = hs.draw_networks(scenario="d2d", **keys, **side)[0, 0]
    elif kind == "downlink":
        # Each station serves up to two users, who share its budget. Half of the SINRs could exceed the cap.
        station = np.arange(users) // 2
        serves = 1.0 * (np.unique(station)[:, None] == station)
        gain = (10 ** rng.uniform(-1, 1.5, serves.T.shape) * (1 + 30 * serves.T)) @ serves
        limits, cap = rng.uniform(0.5, 1.5), 10 ** rng.uniform(0, 2)
        net = hs.Network(gain, 1.0, max_sinr=cap, budget_weights=serves, budget_limits=limits)
    elif kind == "cell-free":
        net = hs.draw_networks(scenario="cell_free", **keys, **{"scenario.pilots": max(users // 2, 1)})[0, 0]
    elif kind == "Rayleigh":
        net = hs.Network(rng.exponential(size=(users, users)), 10 ** rng.uniform(-0.5, 1.5))
    elif kind in ("symmetric", "capped"):
        # The relaxation loses nothing here, so an error in it shows.
        cross = 10 ** rng.uniform(-3.5, -0.3, (users, users))
        net = hs.Network(1e6 * np.where(np.eye(users), 1.0, np.sqrt(cross * cross.T)), 1.0)
        if kind == "capped":
            # It stays that tight where all users together can almost reach their caps.
            sinr = 2 ** net.rate(rng.uniform(0.3, 1, users)) - 1
            net = hs.Network(net.gain, 1.0, max_sinr=1.03 * sinr)
    else:
        net = draw(rng, 1, users)[0][0]
    own = {name: getattr(net, name) for name in PER_USER if name not in ("mu", "min_rate")}
    if rng.random() < 0.3:
        own["weights"] = own["weights"] * 10 ** rng.uniform(-0.5, 0.5, users)
    return own | {
        name: getattr(net, name) for name in ("gain", "max_sinr", "budget_weights", "budget_limits")
    }


def joined(blocks: list[dict[str, np.ndarray]], order: np.ndarray, coupling: float = 0.0) -> hs.Network:
    """Blocks with their users shuffled. Each hears every user of the others at `coupling` times the noise."""
    given = {name: [own[name] for own in blocks] for name in blocks[0]}
    gain, weights = (block_diag(*given.pop(name))[:, order] for name in ("gain", "budget_weights"))
    shared = {"budget_weights": weights, "budget_limits": np.concatenate(given.pop("budget_limits"))}
    per_user = {name: np.concatenate(parts)[order] for name, parts in given.items()}
    is_apart = block_diag(*(np.ones(own["gain"].shape) for own in blocks))[np.ix_(order, order)] == 0
    weak = coupling * per_user["noise"][:, None] / np.where(per_user["p_max"] > 0, per_user["p_max"], np.inf)
    return hs.Network(np.where(is_apart, weak, gain[order]), **per_user, **shared)


def cases(blocks: list[dict[str, np.ndarray]], order: np.ndarray) -> Iterator[Case]:
    """Throughput less a price on power separates by block. Its optimum also solves constrained goals."""
    net = joined(blocks, order)

    def best_at(price: float, blocks: list[dict[str, np.ndarray]] = blocks) -> np.ndarray:
        parts = [hs.Network(**own) for own in blocks]
        # The box search alone, which the campaign on small networks tests.
        with mock.patch.object(kernel_runner, "PATIENCE", 2**58):
            return np.concatenate([hs.weighted_sum(own, 1.0, price, **_EXACT).power for own in parts])[order]

    free = best_at(0.0)
    most = float(net.throughput(free))
    if not most > 0:
        return
    yield Case("throughput", net, SEEKING["throughput"], most)
    price = 0.2 * most / free.sum()
    power = best_at(price)
    throughput, total = float(net.throughput(power)), float(power.sum())
    if throughput > 0:
        reached, spent = throughput * (1 - 1e-9), total * (1 + 1e-9)
        yield Case("weighted sum", net, Goal(throughput_step=1.0, price=price), throughput - price * total)
        yield Case("least power", net, SEEKING["power"]._replace(throughput=reached), -total)
        yield Case("throughput on a budget", net, SEEKING["throughput"]._replace(budget=spent), throughput)
        yield Case("GEE above a throughput", net, SEEKING["gee"]._replace(throughput=reached), net.gee(power))
    efficient = free
    for _ in range(8):
        efficient = best_at(float(net.mu[0] * net.gee(efficient)))
    yield Case("GEE", net, SEEKING["gee"], float(net.gee(efficient)))
    if len(blocks) > 1:
        coupled = joined(blocks, order, 1e-5)
        yield Case("throughput with weak couplings", coupled, SEEKING["throughput"], coupled.throughput(free))
    # These bind for most users.
    fair = [hs.max_min_rate(hs.Network(**own), max_nodes=10_000).value for own in blocks]
    held = [own | {"min_rate": 0 * own["noise"] + 0.4 * rate} for own, rate in zip(blocks, fair, strict=True)]
    net, power = joined(held, order), best_at(0.0, held)
    yield Case("throughput with minimum rates", net, SEEKING["throughput"], float(net.throughput(power)))
    power = best_at(price, held)
    goal = SEEKING["power"]._replace(throughput=float(net.throughput(power)) * (1 - 1e-9))
    yield Case("least power with minimum rates", net, goal, -float(power.sum()))


def best_schedule(blocks: list[dict[str, np.ndarray]]) -> float:
    """By enumeration."""
    total = 0.0
    for own in blocks:
        net = hs.Network(**own)
        power = np.array(list(itertools.product((0, 1), repeat=net.users))) * net.p_max
        total += net.throughput(power[net.is_feasible(power)]).max()
    return total
