"""The workloads with shared budgets, a highest SINR, carriers and the further objectives.

Each takes the share of its instances to solve, which is 1 for the published tables.
"""

import math

import numpy as np

import hierra_sim as hs
from hierra_sim.channels import DownlinkScenario, MulticellScenario

from .measure import ours
from .tables import duration, rounded, row
from .works import THREE, Rows, cells, with_scip

# In W: 23 and 38 dBm.
USER_POWER, STATION_POWER = 10**-0.7, 10**0.8
CARRIER_COLUMNS = [
    "carriers",
    "power",
    "work",
    "instances",
    "time",
    "for each carrier",
    "widest gap",
    "capped",
]


def _groups(count: int, size: int, power: float) -> dict:
    return {"budget_weights": np.repeat(np.eye(count), size, axis=1), "budget_limits": power}


def _antennas(drops: int) -> dict:
    """Four antennas, over which each user's precoder spreads its power."""
    weights = np.random.default_rng(0).dirichlet(np.ones(4), (drops, 4)).swapaxes(1, 2)
    return {"budget_weights": weights, "budget_limits": USER_POWER / 2}


def _downlink(stations: int, users_each: int, drops: int, **more) -> hs.Network:
    scenario = DownlinkScenario(cells=stations, users_per_cell=users_each)
    return hs.Network(scenario.open(0, 1e6).gains(0, drops), STATION_POWER, **more)


def _on_carriers(carriers: int, drops: int, power: float = USER_POWER) -> hs.Network:
    gain = MulticellScenario(carriers=carriers).open(0, 180e3).gains(0, drops)
    return hs.Network(gain, power, carriers=True)


def shared_budgets(share: float) -> Rows:
    drops = math.ceil(1000 * share)
    pairs = {
        "4 cells, two groups": (cells(4, drops), cells(4, drops, **_groups(2, 2, USER_POWER))),
        "4 cells, four antennas": (cells(4, drops), cells(4, drops, **_antennas(drops))),
        "downlink, two stations": (
            _downlink(2, 2, drops),
            _downlink(2, 2, drops, **_groups(2, 2, STATION_POWER)),
        ),
    }
    for work, pair in pairs.items():
        for label in THREE:
            # By turns, as a machine's speed drifts.
            without, shared = np.min(
                [[ours(label, net).seconds.mean() for net in pair] for _ in range(2)], axis=0
            )
            yield [f"{work}, {label}", duration(without), duration(shared), rounded(shared / without)]


def against_scip(share: float) -> Rows:
    drops, some = math.ceil(500 * share), math.ceil(3 * share)
    works = [
        ("two groups", cells(4, drops, **_groups(2, 2, USER_POWER)), THREE),
        ("four antennas", cells(4, drops, **_antennas(drops)), THREE),
        ("SINR up to 15 dB", cells(4, drops, max_sinr=10**1.5), THREE),
        ("4 cells", cells(4, drops), ("wsee", "proportional", "fairness", "hierarchy:proportional@0.9:wsee")),
    ]
    for work, net, labels in works:
        for label in labels:
            yield from with_scip(f"{work}, `{label}`", label, net, some, seconds=3)
    for label in THREE:
        net = _on_carriers(4, math.ceil(10 * share))
        yield from with_scip(f"4 carriers, `{label}`", label, net, 1, rtol=1e-3, seconds=max(2, 25 * share))


def objectives(share: float) -> Rows:
    yield row("9 cells, `wsee`", "fast", ours("wsee", cells(9, math.ceil(200 * share)), rtol=1e-2))[:-1]
    drops = math.ceil(3 * share)
    largest = {
        "256 cells": cells(256, drops),
        "64 stations of 4 users": _downlink(64, 4, drops, max_sinr=1e3, **_groups(64, 4, STATION_POWER)),
    }
    for work, net in largest.items():
        for label in ("proportional", "fairness"):
            yield row(f"{work}, `{label}`", "fast", ours(label, net, max_seconds=5))[:-1]


def carriers(share: float) -> Rows:
    sizes = [
        (4, 10, 23),
        (16, 10, 23),
        (64, 30, 23),
        (64, 10, 41),
        (256, 5, 23),
        (1024, 3, 23),
        (4096, 2, 23),
    ]
    for count, drops, dbm in sizes:
        net = _on_carriers(count, math.ceil(drops * share), 10 ** (dbm / 10 - 3))
        for label in THREE:
            own = ours(label, net, rtol=1e-3, max_seconds=max(2, count / 200))
            at_least, mean = "> " * bool(own.capped.any()), own.seconds.mean()
            times = [at_least + duration(seconds) for seconds in (mean, mean / count)]
            ends = [f"{rounded(100 * own.gap.max())} %", str(own.capped.sum() or "")]
            yield [f"{count:,}", f"{dbm} dBm", label, str(len(own.seconds)), *times, *ends]
