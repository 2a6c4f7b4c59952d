"""Solve, check every solution, and count what is wrong."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple
from unittest import mock

import numpy as np

import hierra_sim as hs
from hierra_sim.solvers import kernel_runner

from .extended_networks import draw_extended, draw_tight
from .networks import draw, on_each_carrier, rates
from .problems import EXTENDED_OBJECTIVES, OBJECTIVES, Problem, solve_all
from .rivals import PAPER_BOXES, by_scip, every_schedule, local_search


class Family(NamedTuple):
    """The networks that go to one engine."""

    batch: int
    # A basic search that needs more has not ended. The others may stop here, with a bound that is tested.
    most_nodes: int


FAMILIES = {
    "basic": Family(500, 200_000_000),
    # Shared budgets, a highest SINR and the further objectives.
    "extended": Family(100, 100_000),
    # Extended networks of 4 to 30 users, whose searches leave the kernel early.
    "long": Family(2, 20_000),
    "carriers": Family(2, 1000),
    # The methods "paper" and "plain".
    "published": Family(100, 5000),
}
# The share by which a solution may miss a constraint. The documented slack, and numpy's own rounding.
SLACK = 1e-12


@dataclass
class Tally:
    networks: int = 0
    solves: Counter = field(default_factory=Counter)
    most_boxes: Counter = field(default_factory=Counter)
    infeasible: int = 0
    capped: int = 0
    # Those of them that had all of MOST_NODES.
    unfinished: int = 0
    # By rival: its feasible allocations, and those within 0.1 % of the solution, which test the bound.
    feasible: Counter = field(default_factory=Counter)
    close: Counter = field(default_factory=Counter)
    faults: list[str] = field(default_factory=list)


def run(
    networks: int,
    seed: int,
    scip_sample: int,
    steps: int,
    family: str = "basic",
    first: int = 0,
    tight: bool = False,
) -> Tally:
    """Run a family from the batch `first` on. Networks that are `tight` come from `draw_tight`."""
    tally, size = Tally(), FAMILIES[family].batch
    batches = -(-networks // size)
    for done, batch in enumerate(range(first, first + batches)):
        rng, net, witness, runs = draw_batch(family, seed, batch, tight)
        sampled = np.arange(min(size, scip_sample * (done + 1) // batches - scip_sample * done // batches))
        everything = [problem for _, problems in runs for problem in problems]
        for versions in zip(*(problems for _, problems in runs), strict=True):
            rivals = list(_rivals(versions[0], witness, sampled, rng, steps, family == "basic"))
            for (settings, _), problem in zip(runs, versions, strict=True):
                solution, is_last_cap = problem.solution, settings["max_nodes"] == FAMILIES[family].most_nodes
                tally.solves[problem.name] += size
                tally.most_boxes[problem.name] = max(
                    tally.most_boxes[problem.name], int(solution.nodes.max())
                )
                tally.infeasible += int((solution.status == "infeasible").sum())
                capped = solution.status == "node_limit"
                tally.capped += int(capped.sum())
                tally.unfinished += int(capped.sum()) * is_last_cap
                faults = list(own_faults(problem, settings["rtol"], family != "basic"))
                if is_last_cap:
                    early = solution.nodes < settings["max_nodes"] / 2
                    faults.append(("the search gave up before its cap", capped & early))
                # Every other goal's allocation, and this goal's under the other settings.
                others = np.array([other.solution.power for other in everything if other is not problem])
                for rival, power in [*rivals, ("another solve", others)]:
                    faults += _against(problem, rival, power, tally)
                kind = f"{'tight ' * tight}{family}"
                where = f"{problem.name}, K = {net.users}, {settings}, {kind} batch {batch}"
                tally.faults += [
                    f"{where}, network {n}: {what}" for what, wrong in faults for n in np.flatnonzero(wrong)
                ]
        tally.networks += size
    return tally


def draw_batch(
    family: str, seed: int, batch: int, tight: bool = False
) -> tuple[np.random.Generator, hs.Network, np.ndarray, list[tuple[dict, list[Problem]]]]:
    """Its generator, networks and witnesses; and for each of its settings, the problems and solutions."""
    rng, count = np.random.default_rng([seed, batch]), FAMILIES[family].batch
    users, rtol = 1 + batch % 6, float(rng.choice([1e-2, 1e-4, 1e-4, 1e-6]))
    settings: dict = {"rtol": rtol, "max_nodes": FAMILIES[family].most_nodes}
    turn, carriers, patience = batch // 6, None, kernel_runner.PATIENCE
    if family == "long":
        turn, users, patience = batch, int(rng.choice([4, 5, 6, 7, 8, 9, 12, 17, 30])), 16
    if family == "carriers":
        turn, users, carriers = batch, int(rng.integers(1, 5)), int(rng.integers(1, 7))
    if family in ("long", "carriers"):
        settings["rtol"] = max(rtol, 1e-4)
    if family == "published":
        users = 1 + batch // 2 % 4
        settings |= {"rtol": 1e-2, "method": ("paper", "plain")[batch % 2]}
    extended = family in ("extended", "long", "carriers")
    if tight:
        # A single user can always start at full power.
        users, carriers = max(users, 2), carriers and 2 + carriers % 2
        net, witness = draw_tight(rng, count, users, carriers, extended)
    else:
        net, witness = draw_extended(rng, count, users, carriers) if extended else draw(rng, count, users)
    own_turn = None if tight else turn
    if not extended:
        return rng, net, witness, [(settings, list(solve_all(net, rng, own_turn, OBJECTIVES, **settings)))]
    # The same problems once more, stopped early. The first solutions are the best test of those bounds.
    early = {
        "rtol": float(rng.choice([0.1, 1e-2, 1e-4])),
        "max_nodes": int(10 ** rng.uniform(0, 2 if carriers else 3)),
    }
    with mock.patch.object(kernel_runner, "PATIENCE", patience):
        runs = [
            (
                own,
                list(
                    solve_all(
                        net, np.random.default_rng([seed, batch, 1]), own_turn, EXTENDED_OBJECTIVES, **own
                    )
                ),
            )
            for own in (settings, early)
        ]
    return rng, net, witness, runs


def own_faults(problem: Problem, rtol: float, is_capped: bool = False) -> Iterator[tuple[str, np.ndarray]]:
    solution, net = problem.solution, problem.net
    solved, found = solution.status == "optimal", ~np.isnan(solution.value)
    ends = ["optimal", "infeasible", *["node_limit"] * is_capped]
    yield "the search did not end", ~np.isin(solution.status, ends)
    yield "the bound is missing", np.isnan(solution.bound) & (solution.status != "infeasible")
    value, missed = problem.judge(solution.power)
    within = _for_all(net, (solution.power >= 0) & (solution.power <= on_each_carrier(net, net.p_max)))
    yield "the allocation is infeasible", (solved | found) & ~(within & (missed <= SLACK))
    error = abs(problem.sign * solution.value - value)
    yield (
        "the value is not the allocation's",
        found & ~(error <= SLACK * abs(value) + problem.rounding(solution.power)),
    )
    rate = rates(net, solution.power)
    yield (
        "the rates are not the allocation's",
        found & ~(abs(solution.rate - rate) <= SLACK * rate + 1e-290).all(axis=-1),
    )
    gap = problem.sign * (solution.bound - solution.value)
    yield "the value beats the bound", found & ~(gap >= 0)
    yield "the gap is out of tolerance", solved & ~(gap <= rtol * abs(solution.value))


def _for_all(net: hs.Network, holds: np.ndarray) -> np.ndarray:
    return holds.all(axis=(-2, -1) if net.carriers else -1)


def _rivals(
    problem: Problem,
    witness: np.ndarray,
    sampled: np.ndarray,
    rng: np.random.Generator,
    steps: int,
    with_paper: bool,
) -> Iterator[tuple[str, np.ndarray]]:
    yield "witness", witness[None]
    if problem.on_off:
        yield "enumeration", every_schedule(problem.net, rng)
        return
    limit = on_each_carrier(problem.net, problem.net.p_max)
    starts = [
        problem.solution.power,
        witness,
        limit * (rng.random(limit.shape) < 0.5),
        limit * rng.random(limit.shape) ** 4,
    ]
    if with_paper and problem.as_published:
        published: hs.Solution = problem.as_published(problem.net, method="paper", max_nodes=PAPER_BOXES)
        yield "paper", published.power[None]
        starts.append(published.power)
    yield "local search", local_search(problem, starts, rng, steps)
    if len(sampled):
        yield "SCIP", by_scip(problem, sampled, seconds=2.0)[None]


def _against(problem: Problem, rival: str, power: np.ndarray, tally: Tally) -> list[tuple[str, np.ndarray]]:
    solution = problem.solution
    value, missed = problem.judge(power, problem.spare)
    feasible = _for_all(problem.net, np.isfinite(power)) & (missed <= 0)
    bound = problem.sign * solution.bound
    beaten = feasible & (value > bound * (1 + SLACK * np.sign(bound)) + problem.rounding(power))
    close = feasible & (value >= problem.sign * solution.value - 1e-3 * abs(solution.value))
    # The first start of the local search is the solution itself, which proves nothing.
    others = slice(int(rival == "local search"), None)
    tally.feasible[rival] += int(feasible[others].any(axis=0).sum())
    tally.close[rival] += int(close[others].any(axis=0).sum())
    return [
        (f"{rival} beats the bound", beaten.any(axis=0)),
        (
            f"{rival} solves what was called infeasible",
            feasible.any(axis=0) & (solution.status == "infeasible"),
        ),
    ]
