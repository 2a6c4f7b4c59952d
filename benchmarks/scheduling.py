"""The figures of docs/scheduling.md: `python -m benchmarks.scheduling [--draws N]`. Times are CPU time."""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import hierra_sim as hs
from hierra_sim.solvers.anytime.power_levels import LevelSearch

NODES = 2_000_000
# Users, the side in m or None for Rayleigh, and rtol.
SCHEDULES = [
    (50, 1000, 1e-4),
    (50, 500, 0.01),
    (100, 1400, 0.01),
    (256, 2250, 0.01),
    (30, None, 1e-4),
    (50, None, 1e-4),
    (100, None, 0.01),
]
LEVELS = [20, 30, 40, 50, 100]


def networks(users: int, side: int | None, draws: int) -> hs.Network:
    keys = ["scenario=d2d", f"scenario.side={side}"] if side else ["scenario=rayleigh", "power_dbm=0"]
    return hs.draw_networks(*keys, f"scenario.users={users}", realizations=draws)[:, 0]


def schedule(net: hs.Network, rtol: float) -> tuple[float, int]:
    """The gap that is left, and the nodes."""
    found = hs.max_throughput(net, on_off=True, rtol=rtol, max_nodes=NODES)
    return found.bound / found.value - 1, found.nodes


def levels(net: hs.Network) -> tuple[float, int]:
    """Likewise, for power control at 1 %, from a quick schedule."""
    value = hs.max_throughput(net, on_off=True, max_nodes=10_000).value
    search = LevelSearch(net)
    nodes = search.advance(NODES, value, 1.00999 * value)
    return search.bound / max(value, net.throughput(search.power)) - 1, nodes


def row(name: str, solve: Callable[[hs.Network], tuple[float, int]], batch: hs.Network, rtol: float) -> str:
    draws, began = batch.shape[0], time.process_time()
    gaps, nodes = np.array([solve(batch[index]) for index in range(draws)]).T
    seconds = (time.process_time() - began) / draws
    cells = f"{(gaps <= rtol).sum()} of {draws} | {100 * gaps.mean():.2g} % | {nodes.mean():,.0f}"
    return f"| {name} | {rtol:g} | {cells} | {seconds:.2g} s |"


def lines(draws: int) -> Iterator[str]:
    levels(networks(4, None, 1)[0])
    yield "Link scheduling: network, rtol, certified, mean gap, mean nodes, mean time"
    for users, side, rtol in SCHEDULES:
        name = f"device-to-device, {users} in {side} m" if side else f"Rayleigh, {users}"
        batch = networks(users, side, draws if users < 100 or side == 1400 else max(1, draws // 10))
        yield row(name, partial(schedule, rtol=rtol), batch, rtol)
    for users in (4, 10):
        batch, began = networks(users, None, 20_000), time.process_time()
        hs.max_throughput(batch, on_off=True)
        yield f"{users} links in a batch: {(time.process_time() - began) / 20_000 * 1e6:.2g} µs each"
    yield "Power control by levels"
    for users in LEVELS:
        batch = networks(users, None, draws if users < 100 else max(1, draws // 10))
        yield row(f"Rayleigh, {users}", levels, batch, 0.01)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=20, help="networks of each kind")
    for line in lines(parser.parse_args().draws):
        print(line, flush=True)
