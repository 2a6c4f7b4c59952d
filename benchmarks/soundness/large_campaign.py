"""Capped solves of large networks, and each bound of a long search alone, against known optima."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from unittest import mock

import numpy as np

import hierra_sim as hs
from hierra_sim.network import has_shared_budgets, has_sinr_cap
from hierra_sim.solvers import engine, kernel_runner, rows
from hierra_sim.solvers.anytime import portfolio
from hierra_sim.solvers.anytime.kernel_calls import KernelInput, KernelInstance, search
from hierra_sim.solvers.anytime.local_search import LocalSearch
from hierra_sim.solvers.groups import Groups
from hierra_sim.solvers.instance import Clock, Stopped
from hierra_sim.solvers.kernels.fast.state import Dropped
from hierra_sim.solvers.network_rows import extended_rows_of, rows_of
from hierra_sim.solvers.options import SolverOptions
from hierra_sim.status import Status

from .large_networks import KINDS, Case, best_schedule, block, cases, joined
from .proofs import verdict_on_false

SLACK = 1e-9
KERNEL_STEPS = ("by_narrowing", "by_lagrangian_bound", "by_log_bound")


@dataclass
class LargeTally:
    networks: int = 0
    statuses: Counter = field(default_factory=Counter)
    # By step of the box search: the boxes that it has dropped.
    dropped: Counter = field(default_factory=Counter)
    # By bound, when run alone: the cases, its nodes, how often it gave the bound, and how often within 1 %.
    alone: dict[str, Counter] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)


def run_large(networks: int, seed: int, nodes: int, kinds: tuple[str, ...] = KINDS) -> LargeTally:
    tally = LargeTally()
    for index in range(networks):
        tally.faults += faults_of(index, seed, nodes, kinds, tally)
        tally.networks += 1
    return tally


def faults_of(
    index: int, seed: int, nodes: int, kinds: tuple[str, ...], tally: LargeTally, only: str = ""
) -> Iterator[str]:
    """Those of one network. With the name of a bound, `only` that one runs."""
    rng, kind = np.random.default_rng([seed, index]), kinds[index % len(kinds)]
    # By turns one block, which is solved without a cap, and many.
    is_whole = index // len(kinds) % 2 == 0
    sizes = [int(rng.integers(7, 12))] if is_whole else list(rng.integers(3, 7, rng.integers(3, 11)))
    blocks, order = [block(rng, kind, int(size)) for size in sizes], rng.permutation(sum(sizes))
    where = f"network {index}, {kind}, K = {len(order)}"
    for fault in () if only else _schedule_faults(joined(blocks, order), best_schedule(blocks), rng, nodes):
        yield f"{where}, {fault}"
    for case in cases(blocks, order):
        with _counting(tally.dropped, len(order)):
            found = [] if only else list(_capped_faults(case, rng, nodes, tally))
            found += _faults_alone(case, nodes, tally, only)
        yield from (f"{where}, {case.name}: {fault}" for fault in found)


def _capped_faults(case: Case, rng: np.random.Generator, nodes: int, tally: LargeTally) -> Iterator[str]:
    rtol, before = float(rng.choice([1e-2, 1e-3])), None
    for cap in np.sort(rng.uniform(math.log(300), math.log(nodes), 2)):
        options = SolverOptions(rtol=rtol, max_nodes=int(math.exp(cap)))
        # Small networks would otherwise hardly get this far.
        with mock.patch.object(kernel_runner, "PATIENCE", 256):
            result = engine.solve(case.net, case.goal, options)
        value, bound, status, used = result[: rows.SECONDS]
        power = result[rows.RESULT_HEAD : rows.RESULT_HEAD + case.net.users]
        tally.statuses[Status(int(status)).name.lower()] += 1
        if not bound >= case.level - SLACK * abs(case.level):
            yield f"the optimum {case.level} beats the bound {bound}"
        if not math.isnan(value) and not abs(_level_of(case, power) - value) <= SLACK * abs(value):
            yield "the allocation is infeasible, or has another value"
        if status == Status.OPTIMAL and not bound - value <= rtol * abs(value):
            yield "the gap is out of tolerance"
        if used > options.max_nodes:
            yield "the cap is exceeded"
        if before is not None and before[rows.NODES] > 400:
            slack = 0.001 * rtol * abs(case.level)
            if value < before[rows.VALUE] - slack or bound > before[rows.BOUND] + slack:
                yield "a larger cap gives a worse answer"
        before = result


def _level_of(case: Case, power: np.ndarray) -> float:
    """In plain numpy. NaN if the allocation is infeasible."""
    net, goal, level = case.net, case.goal, math.inf
    throughput = net.throughput(power) - goal.price * power.sum()
    for utility, needed, step in (
        (throughput, goal.throughput, goal.throughput_step),
        (net.gee(power), goal.gee, goal.gee_step),
        (-power.sum(), -goal.budget, goal.budget_step),
    ):
        if step > 0:
            level = min(level, (utility - needed) / step)
        elif utility < needed - SLACK * abs(needed):
            return math.nan
    return float(level) if net.is_feasible(power) else math.nan


def _faults_alone(case: Case, nodes: int, tally: LargeTally, only: str) -> Iterator[str]:
    """A good allocation would hide a bound that is too low. So the best is believed to be 3 % worse."""
    for make in (Groups, *portfolio.BOUNDS):
        instance = _misinformed(case, nodes)
        if instance is None:
            return
        bound, first = make(instance), instance.bound
        name = type(bound).__name__
        if only not in ("", name):
            continue
        with suppress(Stopped):
            while instance.gap > 0 and instance.nodes_left > 0 and bound.priority() > 0:
                bound.advance(nodes // 8)
        is_close = instance.bound < min(first, case.level + 0.01 * abs(case.level))
        counts = {"nodes": instance.nodes, "tightened": instance.bound < first, "close": is_close}
        tally.alone.setdefault(name, Counter()).update({key: int(count) for key, count in counts.items()})
        if not instance.bound >= case.level - SLACK * abs(case.level):
            verdict = verdict_on_false(case.net, case.goal, instance.bound, instance.power)
            yield f"the optimum {case.level} beats the bound {instance.bound} of {name}; {verdict}"


def _misinformed(case: Case, nodes: int) -> KernelInstance | None:
    users, options = case.net.users, SolverOptions(rtol=1e-3, max_nodes=nodes)
    is_extended = has_shared_budgets(case.net) or has_sinr_cap(case.net)
    network = extended_rows_of(case.net) if is_extended else rows_of(case.net)
    given = KernelInput(users, network, case.goal.table(users), options, Clock(0.0, None, None))
    instance = KernelInstance(given, search(given, None, -math.inf, 1, 0))
    LocalSearch(instance).advance(users)
    if instance.power is None or instance.gap <= 0:
        return None
    instance.level = instance.value = min(instance.value, case.level - 0.03 * abs(case.level))
    instance.nodes, instance.offer = 0, lambda *allocation: None
    return instance


def _schedule_faults(net: hs.Network, best: float, rng: np.random.Generator, nodes: int) -> Iterator[str]:
    for cap in (int(math.exp(rng.uniform(0, math.log(nodes)))), nodes):
        answer = hs.max_throughput(net, on_off=True, max_nodes=cap)
        if not answer.value * (1 - SLACK) <= best <= answer.bound * (1 + SLACK):
            yield f"schedule: enumeration finds {best}, outside {answer.value} to {answer.bound}"


@contextmanager
def _counting(dropped: Counter, users: int) -> Iterator[None]:
    def add(sign: int) -> None:
        for runner in kernel_runner.idle_runners("fast.search", users):
            counts = runner.workspace.view(Dropped)
            dropped.update({step: sign * getattr(counts, step) for step in KERNEL_STEPS})

    add(-1)
    yield
    add(1)


def show_large(tally: LargeTally) -> None:
    print(
        f"{tally.networks:,} large networks, {tally.statuses.total():,} capped solves: {dict(tally.statuses)}"
    )
    for step, count in tally.dropped.items():
        print(f"  boxes dropped {step:20} {count:>13,}")
    for name, own in tally.alone.items():
        bounds_given = f"{own['tightened']:,} bounds, {own['close']:,} within 1 %"
        print(f"  {name:14} alone {own['nodes']:>13,} nodes, {bounds_given}")
    print(*tally.faults[:20], f"{len(tally.faults):,} faults", sep="\n")
