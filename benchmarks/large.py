"""Measure capped solves of the field's networks, and write the tables of docs/large-networks.md."""

import argparse
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from unittest import mock

import numpy as np

import hierra_sim as hs
from hierra_sim.solvers import kernel_runner

from .solvers.tables import duration, markdown, replace_table, rounded

PAGE = Path(__file__).parents[1] / "docs" / "large-networks.md"
CAPPED = {"rtol": 0.01, "max_nodes": 2_000_000}
Rows = Iterator[list[str]]


def _keys(scenario: str, users: int, **more: float) -> dict:
    own = {f"scenario.{name}": value for name, value in {"users": users, **more}.items()}
    return {"scenario": scenario, **own} | ({"power_dbm": 0} if scenario == "rayleigh" else {})


STANDARD = {
    "device-to-device, 20 in 500 m": _keys("d2d", 20, side=500),
    "device-to-device, 50 in 1 km": _keys("d2d", 50, side=1000),
    "device-to-device, 50 in 500 m": _keys("d2d", 50, side=500),
    "Rayleigh at 0 dB, 30": _keys("rayleigh", 30),
    "Rayleigh at 0 dB, 50": _keys("rayleigh", 50),
    "cell-free, 20": _keys("cell_free", 20),
    "cell-free, 40": _keys("cell_free", 40),
    "device-to-device with fading, 50 in 1 km": _keys("d2d", 50, side=1000, shadowing_db=8, fading=True),
}
LARGEST = {
    "device-to-device, 100 in 1.4 km": _keys("d2d", 100, side=1400),
    "Rayleigh at 0 dB, 100": _keys("rayleigh", 100),
    "cell-free, 100": _keys("cell_free", 100),
    "device-to-device, 256 in 2.26 km": _keys("d2d", 256, side=2260),
    "Rayleigh at 0 dB, 256": _keys("rayleigh", 256),
}


def networks(keys: dict, count: int) -> hs.Network:
    return hs.draw_networks(realizations=count, **keys)[:, 0]


def timed(solve: Callable[..., hs.Solution], *arguments, **settings) -> tuple[hs.Solution, float]:
    began = time.process_time()
    return solve(*arguments, **settings), time.process_time() - began


def wmmse(net: hs.Network, starts: int = 100, iterations: int = 1000) -> float:
    """The best throughput from random starts, in plain numpy."""
    direct = np.diagonal(net.gain)
    heard = net.gain + np.diag(net.self_interference)
    v = np.sqrt(net.p_max * np.random.default_rng(0).random((starts, net.users)))
    for _ in range(iterations):
        received = net.noise + v**2 @ heard.T
        u, w = np.sqrt(direct) * v / received, net.weights * received / (received - direct * v**2)
        v = np.minimum(w * u * np.sqrt(direct) / ((w * u**2) @ heard), np.sqrt(net.p_max))
        v[v < 1e-100] = 0.0
    return float(net.throughput(np.minimum(v**2, net.p_max)).max())


def gaps(set_ups: dict[str, dict], count: int) -> Rows:
    for name, keys in set_ups.items():
        net = networks(keys, count)
        # Compiling is not measured.
        hs.max_throughput(net[0], max_nodes=20_000)
        best, seconds = timed(hs.max_throughput, net, **CAPPED)
        with mock.patch.object(kernel_runner, "PATIENCE", 2**58):
            plain, plain_seconds = timed(hs.max_throughput, net[:2], rtol=0.01, max_nodes=40_000)
        schedule = hs.max_throughput(net, on_off=True, max_nodes=200_000).value
        rivals = np.maximum([wmmse(net[n]) for n in range(count)], schedule)
        gap = 100 * (best.bound / best.value - 1)
        yield [
            name,
            f"{gap.mean():.2f} %",
            f"{gap.max():.2f} %",
            f"{np.sum(best.status == 'optimal')} of {count}",
            rounded(best.nodes.mean()),
            duration(seconds / count),
            duration(plain_seconds / plain.nodes.sum() * CAPPED["max_nodes"]),
            f"{np.sum(best.value >= rivals * (1 - 1e-9))} of {count}",
        ]


def budgets() -> Rows:
    net = networks(STANDARD["device-to-device, 50 in 1 km"], 1)[0]
    target = 0.95 * hs.max_throughput(net, max_nodes=20_000).value
    for nodes in (20_000, 100_000, 500_000, 2_000_000):
        settings = {"rtol": 0.01, "max_nodes": nodes}
        answers = (
            (hs.max_throughput(net, **settings), 1e-6),
            (hs.max_gee(net, **settings), 1e-6),
            (hs.min_power(net, target, **settings), 1e3),
        )
        ranges = (sorted([answer.value * scale, answer.bound * scale]) for answer, scale in answers)
        yield [f"{nodes:,}", *(f"{low:,.4g} to {high:,.4g}" for low, high in ranges)]


def certificates(count: int = 50) -> Rows:
    net = networks(STANDARD["Rayleigh at 0 dB, 30"], count)
    runs = [timed(hs.max_throughput, net[n], rtol=0.01, max_seconds=60) for n in range(count)]
    seconds, certified = [own for _, own in runs], sum(best.status == "optimal" for best, _ in runs)
    yield ["Rayleigh at 0 dB, 30: certified at 1 % within a minute", f"{certified} of {count}"]
    yield ["their mean time, and their longest", f"{duration(np.mean(seconds))}, {duration(max(seconds))}"]
    best = hs.max_throughput(networks(STANDARD["device-to-device, 20 in 500 m"], count), **CAPPED)
    gap = 100 * (best.bound / best.value - 1)
    result = f"{np.sum(best.status == 'optimal')} of {count}; {gap.mean():.2f} %, {gap.max():.2f} %"
    yield ["device-to-device, 20 in 500 m, on more draws: certified; mean and worst gap", result]
    for name, own, settings in (
        ("an exact search, 17 device-to-device links", _keys("d2d", 17, side=500), {}),
        ("a capped one, 50 links in 1 km", STANDARD["device-to-device, 50 in 1 km"], {"max_nodes": 500_000}),
    ):
        one, walls = networks(own, 1)[0], {1: [], 2: []}
        for threads in (1, 2, 1, 2):
            began = time.perf_counter()
            hs.max_throughput(one, threads=threads, **settings)
            walls[threads].append(time.perf_counter() - began)
        yield [f"`threads=2` against 1: {name}", f"{min(walls[1]) / min(walls[2]):.2f} times as fast"]


def main() -> None:
    columns = ["links", "mean gap", "worst", "certified", "nodes", "time", "plain search", "unbeaten"]
    tables = {
        "standard": (columns, gaps(STANDARD, 10)),
        "largest": (columns, gaps(LARGEST, 1)),
        "budgets": (["`max_nodes`", "throughput, Mbit/s", "GEE, Mbit/J", "least power, mW"], budgets()),
        "certificates": (["what", "result"], certificates()),
    }
    parser = argparse.ArgumentParser(prog="python -m benchmarks.large", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=tables, default=tables, help="the tables to measure")
    for name in parser.parse_args().only:
        columns, rows = tables[name]
        table = markdown(columns, [print(*row, sep=" | ", flush=True) or row for row in rows])
        replace_table(PAGE, name, table)


if __name__ == "__main__":
    main()
