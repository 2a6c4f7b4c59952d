"""The campaign for beams: `python -m benchmarks.soundness.beams --networks 20000`.

Every allocation is checked in plain numpy, and every bound against random allocations. Then the search runs
again, keeps no allocation, and is asked to rule out a level that is known to be reached.
"""

import argparse
import sys
import threading
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

import hierra_sim as hs
from hierra_sim.solvers import rows
from hierra_sim.solvers.beams.duality import DualUplink
from hierra_sim.solvers.beams.levels import network_rows
from hierra_sim.solvers.beams.polishing import polish
from hierra_sim.solvers.beams.runner import borrowed_runner
from hierra_sim.solvers.goals import SEEKING, Goal
from hierra_sim.solvers.options import SolverOptions

from .proofs import verdict_on_false

BATCH = 25
_SLACK = 1e-9


def normal(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / 2**0.5


def draw(rng: np.random.Generator, count: int, budgets: bool = False) -> Any:
    """Return networks of one size, with a random choice of all that makes them hard."""
    users, antennas = rng.integers(2, 4 if budgets else 6), rng.integers(1 + budgets, 4 if budgets else 7)
    channel = normal(rng, count, users, antennas) * 10 ** rng.uniform(-0.5, 0.5, (count, users, 1))
    if rng.random() < 0.25:
        channel[:, 1] = channel[:, 0] + rng.choice([0, 1e-3, 0.2]) * channel[:, 1]
    if rng.random() < 0.1:
        channel[:, -1] = 0
    power = 10 ** rng.uniform(-1, 2 if budgets else 4, count)
    keys: dict[str, Any] = {"p_static": power * 10 ** rng.uniform(-1, 1, count)}
    choices = {
        "weights": rng.uniform(0.2, 2, (count, users)) * (rng.random((count, users)) > 0.05),
        "noise": 10 ** rng.uniform(-0.5, 0.5, (count, users)),
        "min_rate": rng.uniform(0, 0.8, (count, users)) * (rng.random((count, users)) < 0.6),
        "max_sinr": 10 ** rng.uniform(0, 1.5, (count, users)),
        "serves": (rng.random((users, antennas)) < 0.5)
        | np.eye(antennas, dtype=bool)[rng.integers(antennas, size=users)],
    }
    keys |= {name: value for name, value in choices.items() if rng.random() < 0.35}
    if budgets:
        limits = power[:, None] * rng.uniform(0.3, 1.5, (count, antennas)) / antennas
        return hs.Downlink(channel, power, budget_weights=np.eye(antennas), budget_limits=limits, **keys)
    if rng.random() < 0.5:
        return hs.Downlink(channel, power, **keys)
    mu = rng.uniform(1, 6, (count, users)) if rng.random() < 0.5 else 4.0
    return hs.Uplink(channel, power[:, None] * rng.uniform(0.2, 1, (count, users)), mu=mu, **keys)


def measure(net: Any, power: np.ndarray, beams: np.ndarray) -> dict[str, np.ndarray]:
    """Return the objectives from the model's definition, and whether the constraints hold."""
    coupling, is_down = abs(net.channel @ beams) ** 2, isinstance(net, hs.Downlink)
    heard = (coupling if is_down else coupling.swapaxes(-1, -2)) * power[..., None, :]
    sinr = np.diagonal(heard, axis1=-2, axis2=-1) / (
        net.noise + (heard * (1 - np.eye(net.users))).sum(axis=-1)
    )
    rate = net.bandwidth[..., None] * np.log1p(np.minimum(sinr, getattr(net, "max_sinr", np.inf))) / np.log(2)
    total, throughput, most = power.sum(axis=-1), (net.weights * rate).sum(axis=-1), 1 + _SLACK
    holds = total <= net.p_max * most if is_down else (power <= net.p_max * most).all(axis=-1)
    if hasattr(net, "budget_limits"):
        holds &= (
            (net.budget_weights @ abs(beams) ** 2 @ power[..., None])[..., 0] <= net.budget_limits * most
        ).all(axis=-1)
    holds &= (rate >= net.min_rate / most).all(axis=-1) & (power >= 0).all(axis=-1)
    holds &= (abs(np.linalg.norm(beams, axis=-2) - 1) < _SLACK).all(axis=-1)
    holds &= ((beams == 0) | net.serves.swapaxes(-1, -2)).all(axis=(-1, -2))
    gee = throughput / ((net.mu * power).sum(axis=-1) + net.p_static)
    return {
        "throughput": throughput,
        "gee": gee,
        "fairness": rate.min(axis=-1),
        "power": -total,
        "rate": rate,
        "holds": holds,
    }


def _rivals(rng: np.random.Generator, net: Any) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return allocations with random powers and MMSE beams; under several budgets, local optima."""
    if not hasattr(net, "budget_limits"):
        shares = rng.random((60, *net.shape, net.users)) ** 3 * (
            rng.random((60, *net.shape, net.users)) > 0.2
        )
        if isinstance(net, hs.Downlink):
            shares *= np.minimum(3, 1 / (shares.sum(axis=-1, keepdims=True) + 1e-9))
        return [DualUplink(net).allocation(share * net.p_max.reshape(len(share), -1)) for share in shares]
    found = []
    for goal in [*SEEKING.values()][:3] * 2:
        beams = normal(rng, *net.shape, net.antennas, net.users) * net.serves.swapaxes(-1, -2)
        beams /= np.linalg.norm(beams, axis=-2, keepdims=True)
        starts = enumerate(
            zip(rng.random((*net.shape, net.users)) * net.p_max[:, None] / 9, beams, strict=True)
        )
        each = [polish(net[n], goal.table(net.users), *start)[0] for n, start in starts]
        found.append((np.array([power for power, _ in each]), np.array([beams for _, beams in each])))
    return found


def _orders(rng: np.random.Generator) -> list[list[tuple[str, float]]]:
    names = ["throughput", "gee", "fairness", "power"]
    chosen = [(str(name), rng.choice([0.5, 0.9, 0.99])) for name in rng.permutation(names)[:3]]
    return [[("throughput", 0.95), ("power", 1.0)], [("gee", 1.0)], chosen]


def check(rng: np.random.Generator, net: Any, nodes: int = 50_000) -> Iterator[str]:
    """Yield a word for each stage of each solve: its status, or what is wrong with it."""
    rivals = [measure(net, *allocation) for allocation in _rivals(rng, net)]
    # Without a search, the bound is that of the sum capacity.
    hasty, exact = hs.max_throughput(net, max_nodes=1), hs.max_throughput(net, max_nodes=nodes)
    for n in np.flatnonzero(hasty.bound < exact.value * (1 - _SLACK)):
        yield "WRONG: the first bound is beaten"
        yield from _verdict(net[n], SEEKING["throughput"], hasty.bound[n])
    for order in _orders(rng):
        kept, floors, is_live = Goal(), dict[str, np.ndarray](), np.ones(net.shape, bool)
        for (name, share), stage in zip(order, hs.hierarchy(net, order, max_nodes=nodes).stages, strict=True):
            own, sign = measure(net, stage.power, stage.beams), -1.0 if name == "power" else 1.0
            value, bound, has = sign * stage.value, sign * stage.bound, np.isfinite(stage.value)
            bound = np.where(stage.status == "infeasible", -np.inf, bound)

            def keeps(found: dict[str, np.ndarray], slack: float) -> np.ndarray:
                each = [found[key] >= floor - slack * abs(floor) for key, floor in floors.items()]  # noqa: B023
                return np.all([found["holds"], *each], axis=0)

            wrong = {
                "infeasible allocation": has & ~keeps(own, _SLACK),
                "wrong value": has & ~np.isclose(own[name], value, rtol=_SLACK, atol=1e-300),
                "wrong rate": has
                & ~np.isclose(own["rate"], stage.rate, rtol=_SLACK, atol=1e-300).all(axis=-1),
                "wide gap": (stage.status == "optimal") & ~(abs(bound - value) <= 1e-4 * abs(value)),
                "beaten": np.any(
                    [keeps(r, 0) & (r[name] > bound + 1e-7 * abs(r[name])) for r in rivals], axis=0
                ),
            }
            for n in np.flatnonzero(is_live):
                yield next(
                    (f"WRONG: {what}" for what, where in wrong.items() if where[n]), str(stage.status[n])
                )
            if not hasattr(net, "budget_limits") and (is_live & has).any():
                yield from _check_bounds(rng, net, kept.seeking(name), is_live & has)
            is_live &= has
            best = np.nan_to_num(stage.value)
            kept, floors[name] = kept.keeping(name, best, share), -best / share if sign < 0 else best * share


def _check_bounds(rng: np.random.Generator, net: Any, goal: Goal, chosen: np.ndarray) -> Iterator[str]:
    goals = np.broadcast_to(goal.table(net.users), (*net.shape, rows.GOAL_HEAD + net.users))[chosen]
    net = net[chosen]
    # As in the relaxations of several budgets.
    free = net.p_max * rng.random() * (rng.random() < 0.3) if isinstance(net, hs.Downlink) else 0.0
    goals[:, rows.BUDGET] += free
    dual = DualUplink(net)
    networks = network_rows(dual, net.min_rate, getattr(net, "max_sinr", np.inf), free)
    with borrowed_runner(net.users, threading.Event()) as runner:
        best = runner.search(networks, dual.group_of, goals, SolverOptions(rtol=1e-7, max_nodes=20_000))[
            :, rows.VALUE
        ]
        for n in np.flatnonzero(np.isfinite(best) & (best != 0)):
            one, level = slice(n, n + 1), best[n] - 1e-6 * abs(best[n])
            found = runner.search(
                networks[one], dual.group_of, goals[one], SolverOptions(max_nodes=3000), None, level, 0, True
            )
            is_cut_off = found[0, rows.STATUS] <= 2
            yield "WRONG: an optimum is cut off" if is_cut_off else "survives"
            if is_cut_off and not np.any(free):
                yield from _verdict(net[n], Goal.from_row(goals[n]), level)


def _verdict(net: Any, goal: Goal, level: float) -> Iterator[str]:
    """Give the checker a false bound, if it is of a network that can have a proof."""
    if net.serves.all() and not hasattr(net, "budget_limits"):
        yield verdict_on_false(net, goal, level, np.zeros(net.users), seconds=0.2)


def campaign(networks: int, with_budgets: int, seed: int = 0, first: bool = False) -> Counter[str]:
    counts: Counter[str] = Counter()
    for number in range(-(-networks // BATCH) + with_budgets):
        rng, has_budgets = np.random.default_rng([seed, number]), number < with_budgets
        own = Counter(check(rng, draw(rng, 1 if has_budgets else BATCH, has_budgets)))
        if odd := {word: count for word, count in own.items() if word.startswith("WRONG") or "limit" in word}:
            print(f"seed {seed}, batch {number}: {odd}", file=sys.stderr)
        counts += own
        is_caught = any(word.startswith("WRONG") for word in counts)
        if first and is_caught and (not networks or any("the checker" in word for word in counts)):
            break
    return counts


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for option, default in (("networks", 2000), ("budgets", 20), ("seed", 0)):
        parser.add_argument(f"--{option}", type=int, default=default)
    parser.add_argument(
        "--first", action="store_true", help="stop at the first fault that the checker has seen"
    )
    result = campaign(*vars(parser.parse_args()).values())
    print(dict(result))
    sys.exit(any(word.startswith("WRONG") for word in result))
