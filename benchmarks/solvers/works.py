"""The workloads. Each gives one table. Bandwidth is 1, so that 0.01 is 0.01 bit and 0.01 W alike."""

import subprocess
import sys
import time
import timeit
from collections.abc import Callable, Iterator

import numpy as np

import hierra_sim as hs
from hierra_sim.channels import MulticellScenario, RayleighScenario
from hierra_sim.strategies import Instances, SolverOptions, strategy_from_label

from .measure import Measurement, ours, scips
from .tables import duration, rounded, row, size

Rows = Iterator[list[str]]
PUBLISHED = {"rtol": 0.0, "atol": 0.01}
THREE = ("tp", "gee", "htee95")
TRADE_OFFS = (
    "hierarchy:throughput@0.95:gee@0.9:power",
    "hierarchy:fairness@0.8:throughput",
    "hierarchy:gee@0.8:fairness",
    "weighted_sum:1:10",
    "profile:throughput@20:power@0.5",
    "profile:rates@1@2@1@2",
    "gee:throughput@12",
    "tp:total_power@0.1",
)


def cells(count: int, drops: int, **more) -> hs.Network:
    """At 23 dBm."""
    return hs.Network(MulticellScenario(cells=count).open(0, 180e3).gains(0, drops), 10**-0.7, **more)


def rayleigh(users: int, count: int = 100) -> hs.Network:
    """At 20 dB."""
    return hs.Network(RayleighScenario(users=users).open(0, 180e3).gains(0, count), 0.1)


def over_users(network: Callable[[int], hs.Network], curves: dict[str, dict[int, Measurement]]) -> Rows:
    for users in (2, 4, 6, 8, 12, 16, 20):
        net = network(users)
        fast = curves["fast"][users] = ours("tp", net, **PUBLISHED)
        some = net if users <= 12 else net[:8]
        paper = curves["paper"][users] = ours("tp", some, method="paper", max_seconds=4, **PUBLISHED)
        if users <= 12:
            curves["SCIP"][users] = scips("tp", net[: 20 if users <= 4 else 6], *PUBLISHED.values(), 5)
        if users % 4 == 0:
            yield row(f"K = {users}", "fast", fast)
            yield row("", "paper", paper, fast)
            if users <= 12:
                yield row("", "SCIP", curves["SCIP"][users], fast)


def with_scip(
    work: str, label: str, net: hs.Network, count: int, rtol: float = 1e-4, seconds: float = 10
) -> Rows:
    fast, theirs = (
        ours(label, net, rtol=rtol, max_seconds=seconds),
        scips(label, net[:count], rtol, 0.0, seconds),
    )
    agree = np.isclose(abs(fast.value[:count]), theirs.value, rtol=30 * rtol)
    if not (agree | theirs.capped | fast.capped[:count] | np.isnan(fast.value[:count])).all():
        raise ArithmeticError(f"SCIP and fast disagree on {label}: {theirs.value}, {fast.value[:count]}")
    yield row(work, "fast", fast)
    yield row("", "SCIP", theirs, fast)


def four_cells() -> Rows:
    net = cells(4, 1000)
    floors = cells(4, 1000, min_rate=net.rate(net.p_max) / 2)
    for label in THREE:
        yield from with_scip(label, label, net, 30)
        fast = ours(label, net)
        if label != "gee":
            yield row("", "paper", ours(label, net[:30], method="paper", max_seconds=1, **PUBLISHED), fast)
        yield row("", "fast, minimum rates", ours(label, floors), fast)


def trade_offs() -> Rows:
    net = cells(4, 1000)
    for label in TRADE_OFFS:
        yield from with_scip(f"`{label}`", label, net, 10)
    clipped = cells(4, 1000, self_interference=np.diagonal(net.gain, 0, 1, 2) / 100)
    yield from with_scip("htee95, self-interference 20 dB below the signal", "htee95", clipped, 10)


def large() -> Rows:
    for count, drops in ((9, 100), (16, 20)):
        for label in THREE:
            yield row(f"{count} cells, {label}", "fast", ours(label, cells(count, drops), rtol=1e-3))[:-1]
    own = ours("tp", rayleigh(32), max_seconds=60, **PUBLISHED)
    yield row(f"Rayleigh, K = 32 (slowest: {duration(own.seconds.max())})", "fast", own)[:-1]


def tolerances() -> Rows:
    for count, drops in ((4, 2000), (9, 200)):
        for label in THREE:
            net = cells(count, drops)
            # By turns, as a machine's speed drifts.
            runs = [[ours(label, net, rtol=rtol).seconds for rtol in (1e-2, 1e-6)] for _ in range(3)]
            coarse, fine = np.sort(np.min(runs, axis=0))
            slowest = slice(-drops // 100, None)
            pairs = (coarse.mean(), fine.mean()), (coarse[slowest].mean(), fine[slowest].mean())
            yield [f"{count} cells, {label}"] + [
                f"{duration(a)} → {duration(b)}, × {b / a:.2f}" for a, b in pairs
            ]


def overheads() -> Rows:
    from hierra_sim.solvers.kernels.fast.state import Search
    from hierra_sim.solvers.kernels.runtime.structs import Workspace

    net = cells(4, 1)[0]
    for label, call in (("tp", hs.max_throughput), ("htee95", hs.htee)):
        whole = min(timeit.repeat(lambda call=call: call(net), number=200, repeat=20)) / 200
        outcomes = [strategy_from_label(label).solve(Instances(net), SolverOptions()) for _ in range(200)]
        inside = min(float(outcome.seconds) for outcome in outcomes)
        yield [f"Python in one `hs.{call.__name__}` of 4 users", duration(whole - inside)]
    build = min(timeit.repeat(lambda: hs.Network(net.gain, 0.2), number=200, repeat=20)) / 200
    yield ["building that `Network`", duration(build)]
    batch = cells(9, 1000)
    one, two = (min(timeit.repeat(lambda n=n: hs.htee(batch, threads=n), number=1, repeat=2)) for n in (1, 2))
    yield ["`threads=2` against 1, htee on 1,000 drops of 9 cells", f"{rounded(one / two)} times as fast"]
    yield ["workspace at K = 20, beside the open boxes", size(Workspace(Search, 20).nbytes)]
    code = "import hierra_sim as hs; hs.max_gee(hs.Network([[1.0]], 1.0))"
    began = time.perf_counter()
    subprocess.run([sys.executable, "-c", code], check=True)
    seconds = time.perf_counter() - began
    yield ["a new process up to its first result, loading the cached kernel", duration(seconds)]
