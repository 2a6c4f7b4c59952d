"""Measure capped solves of the field's networks, and write the tables of docs/large-networks.md."""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from scipy.linalg import block_diag

import hierra_sim as hs
from hierra_sim.solvers import kernel_runner
from hierra_sim.solvers.anytime import portfolio

from .solvers.tables import duration, markdown, replace_table, rounded

PAGE = Path(__file__).parents[1] / "docs" / "large-networks.md"
CAPPED = {"rtol": 0.01, "max_nodes": 1_000_000}
Rows = Iterator[list[str]]


def _keys(scenario: str, users: int, **more: float) -> dict:
    own = {f"scenario.{name}": value for name, value in {"users": users, **more}.items()}
    return {"scenario": scenario, **own} | ({"power_dbm": 0} if scenario == "rayleigh" else {})


D2D = _keys("d2d", 50, side=1000)
# 0.2 bit/s/Hz in the scenario's 5 MHz.
MIN_RATES = {"network.min_rate": 1e6}
DOWNLINK = {"scenario": "downlink", "scenario.cells": 10}
STANDARD = {
    "device-to-device, 20 in 500 m": _keys("d2d", 20, side=500),
    "device-to-device, 50 in 1 km": D2D,
    "device-to-device, 50 in 500 m": _keys("d2d", 50, side=500),
    "with minimum rates, 20 in 500 m": _keys("d2d", 20, side=500) | MIN_RATES,
    "with minimum rates, 50 in 1 km": D2D | MIN_RATES,
    "with shadowing and fading, 50 in 1 km": _keys("d2d", 50, side=1000, shadowing_db=8, fading=True),
    "downlink, 20 with budgets of their own": DOWNLINK | {"network.groups": "1:20"},
    "downlink, 20 that share 10 budgets": DOWNLINK,
    "Rayleigh at 0 dB, 30": _keys("rayleigh", 30),
    "Rayleigh at 0 dB, 50": _keys("rayleigh", 50),
    "Rayleigh at 0 dB, 100": _keys("rayleigh", 100),
    "cell-free, 20": _keys("cell_free", 20),
    "cell-free, 40": _keys("cell_free", 40),
}
LARGEST = {
    "device-to-device, 100 in 1.4 km": _keys("d2d", 100, side=1400),
    "cell-free, 100": _keys("cell_free", 100),
    "device-to-device, 256 in 2.26 km": _keys("d2d", 256, side=2260),
    "Rayleigh at 0 dB, 256": _keys("rayleigh", 256),
}


def networks(keys: dict, count: int) -> hs.Network:
    return hs.draw_networks(realizations=count, **keys)[:, 0]


def timed(solve: Callable[..., hs.Solution], *arguments, **settings) -> tuple[hs.Solution, float]:
    began = time.process_time()
    return solve(*arguments, **settings), time.process_time() - began


def gap_of(found: hs.Solution) -> np.ndarray:
    return 100 * abs(np.asarray(found.bound) / found.value - 1)


def gaps(set_ups: dict[str, dict], count: int) -> Rows:
    for name, keys in set_ups.items():
        net = networks(keys, count)
        # Compiling is not measured.
        hs.max_throughput(net[0], max_nodes=50_000)
        best, seconds = timed(hs.max_throughput, net, **CAPPED)
        local = hs.baseline(net, "wmmse", starts=30).value
        rivals = np.fmax(local, hs.max_throughput(net, on_off=True, max_nodes=30_000).value)
        yield [
            name,
            f"{gap_of(best).mean():.2f} %",
            f"{gap_of(best).max():.2f} %",
            f"{np.sum(best.status == 'optimal')} of {count}",
            rounded(best.nodes.mean()),
            duration(seconds / count),
            f"{np.sum(~(best.value < rivals * (1 - 1e-9)))} of {count}",
        ]


def least_power(count: int = 10) -> Rows:
    for name, keys in (("none", D2D), ("0.2 bit/s/Hz", D2D | MIN_RATES)):
        lean, seconds = timed(hs.htee, networks(keys, count), **CAPPED)
        ratio, kept = lean.bound / lean.value, 100 * np.nanmean(lean.kept_bound)
        yield [name, f"{ratio.mean():.2f}", f"{ratio.min():.2f}", f"{kept:.1f} %", duration(seconds / count)]


def _in_groups(count: int, coupling: float) -> tuple[hs.Network, hs.Network]:
    """Return networks of five Rayleigh groups of 8 links at 20 dB, and the groups as a batch."""
    rng = np.random.default_rng(0)
    blocks = rng.exponential(100, (count, 5, 8, 8))
    apart = np.array([block_diag(*own) for own in blocks])
    return hs.Network(np.where(apart, apart, rng.exponential(coupling, apart.shape)), 1), hs.Network(
        blocks, 1
    )


def groups(count: int = 10) -> Rows:
    (apart, parts), (coupled, _) = _in_groups(count, 0.0), _in_groups(count, 1e-4)
    hs.max_throughput(parts[0])
    alone = sum(timed(hs.max_throughput, parts[n])[1] for n in range(count))
    yield ["throughput of the groups as a batch", duration(alone / count), ""]
    goals = {
        "throughput": hs.max_throughput,
        "GEE": hs.max_gee,
        "`htee`": hs.htee,
        "GEE at 97 % of the throughput": partial(hs.hierarchy, stages=[("throughput", 0.97), "gee"]),
        "throughput at half of the best least rate": partial(
            hs.hierarchy, stages=[("fairness", 0.5), "throughput"]
        ),
        "least rate at 80 % of the throughput": partial(
            hs.hierarchy, stages=[("throughput", 0.8), "fairness"]
        ),
        "WSEE": hs.max_wsee,
    }
    for name, solve in goals.items():
        solve(apart[0], max_nodes=20_000)
        runs = (
            timed(solve, net, rtol=rtol, max_seconds=10) for net, rtol in ((apart, 1e-4), (coupled, 0.01))
        )
        yield [name, *(f"{duration(t / count)}, {np.sum(b.status == 'optimal')} of {count}" for b, t in runs)]


def alone(count: int = 3, nodes: int = 300_000) -> Rows:
    """Each bound beside the search, without the others."""
    works = {
        "device-to-device, 50 in 1 km": (hs.max_throughput, D2D),
        "downlink, 20 that share 10 budgets": (hs.max_throughput, DOWNLINK),
        "Rayleigh at 0 dB, 36": (hs.max_throughput, _keys("rayleigh", 36)),
        "Rayleigh at 30 dB, 50": (hs.max_throughput, _keys("rayleigh", 50) | {"power_dbm": 30}),
        "Rayleigh at 0 dB, 36, on a total of 4 mW": (
            partial(hs.max_throughput, total_power=4e-3),
            _keys("rayleigh", 36),
        ),
        "WSEE of 30 device-to-device links": (hs.max_wsee, _keys("d2d", 30, side=700)),
        "the same, with minimum rates": (hs.max_wsee, _keys("d2d", 30, side=700) | MIN_RATES),
    }
    for name, (solve, keys) in works.items():
        net, cells = networks(keys, count), []
        for bounds in ([], *([bound] for bound in portfolio.BOUNDS)):
            with mock.patch.object(portfolio, "BOUNDS", bounds):
                cells.append(f"{gap_of(solve(net, rtol=1e-3, max_nodes=nodes)).mean():.1f} %")
        yield [name, *cells]


def speeds(count: int = 10) -> Rows:
    hs.max_throughput(networks(D2D, 1), max_nodes=50_000)
    net = networks(D2D, count)
    yield [
        "50 links in 1 km: the gap after 0.1 s",
        f"{gap_of(hs.max_throughput(net, max_seconds=0.1)).mean():.1f} %",
    ]
    for name, own in (
        ("50 links in 1 km", net),
        ("100 in 1.4 km", networks(_keys("d2d", 100, side=1400), count)),
    ):
        yield [f"{name}: the time to 2 %", duration(timed(hs.max_throughput, own, rtol=0.02)[1] / count)]
    exact, seconds = networks(_keys("d2d", 17, side=500), 3), {}
    for patience in [kernel_runner.PATIENCE, 2**58] * 2:
        with mock.patch.object(kernel_runner, "PATIENCE", patience):
            seconds.setdefault(patience, []).append(timed(hs.max_throughput, exact)[1])
    in_turns, plain = map(min, seconds.values())
    yield [
        "exact searches of 17 links: their time over that of the box search alone",
        f"{in_turns / plain:.2f}",
    ]
    for name, one, settings in (
        ("an exact search of 17 links", exact[0], {}),
        ("a capped one of 50", net[0], {"max_nodes": 500_000}),
    ):
        walls = {1: [], 2: []}
        for threads in (1, 2, 1, 2):
            began = time.perf_counter()
            hs.max_throughput(one, threads=threads, **settings)
            walls[threads].append(time.perf_counter() - began)
        yield [f"`threads=2` against 1: {name}", f"{min(walls[1]) / min(walls[2]):.2f} times as fast"]


def main() -> None:
    columns = ["links", "mean gap", "worst", "certified", "nodes", "time", "unbeaten"]
    tables = {
        "standard": (columns, gaps(STANDARD, 10)),
        "largest": (columns, gaps(LARGEST, 1)),
        "speeds": (["what", "result"], speeds()),
        "least-power": (["minimum rates", "bound / value", "worst", "`kept_bound`", "time"], least_power()),
        "groups": (["goal", "apart, to 0.01 %", "coupled, to 1 %"], groups()),
        "alone": (["work", "none", "power levels", "relaxation", "no side constraints", "ladder"], alone()),
    }
    parser = argparse.ArgumentParser(prog="python -m benchmarks.large", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=tables, default=tables, help="the tables to measure")
    for name in parser.parse_args().only:
        columns, rows = tables[name]
        table = markdown(columns, [print(*row, sep=" | ", flush=True) or row for row in rows])
        replace_table(PAGE, name, table)


if __name__ == "__main__":
    main()
