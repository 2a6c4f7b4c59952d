"""The tables of docs/beamforming.md: `python -m benchmarks.beams [--only speed|large|loss] [--share 0.1]`."""

import argparse
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import hierra_sim as hs

from .soundness.beams import normal

_STATIONS = np.repeat(np.eye(4), 4, axis=1)
# The draws, users and antennas, the network, the solver, and its gap.
_ROWS: dict[str, tuple[tuple[int, int, int], Callable[..., Any], Callable[..., hs.Solution], float]] = {
    "4 x 4, 10 dB": ((1000, 4, 4), lambda h: hs.Downlink(h, 10), hs.max_throughput, 1e-4),
    "4 x 4, 20 dB": ((1000, 4, 4), lambda h: hs.Downlink(h, 100), hs.max_throughput, 1e-4),
    "8 x 8": ((100, 8, 8), lambda h: hs.Downlink(h, 10), hs.max_throughput, 1e-2),
    "8 x 8, finer": ((100, 8, 8), lambda h: hs.Downlink(h, 10), hs.max_throughput, 1e-4),
    "16 x 64": ((100, 16, 64), lambda h: hs.Downlink(h, 10), hs.max_throughput, 1e-4),
    "4 x 4, a budget for each antenna": (
        (30, 4, 4),
        lambda h: hs.Downlink(h, 10, budget_weights=np.eye(4), budget_limits=2.5),
        hs.max_throughput,
        1e-2,
    ),
    "4 stations of 4 antennas, 10 dB each": (
        (30, 4, 16),
        lambda h: hs.Downlink(h, 40, serves=_STATIONS, budget_weights=_STATIONS, budget_limits=10),
        hs.max_throughput,
        1e-2,
    ),
    "uplink, 4 cells of 4 antennas, htee": (
        (1000, 4, 16),
        lambda h: hs.Uplink(h, 10, serves=_STATIONS),
        hs.htee,
        1e-4,
    ),
}


def _timed(solver: Callable[..., hs.Solution], net: Any, **settings: Any) -> str:
    solver(net[0], **settings | {"max_nodes": 100})
    began = time.thread_time()
    found = solver(net, **settings)
    seconds = (time.thread_time() - began) / net.shape[0]
    if (found.status == "optimal").all():
        return f"{1e3 * seconds:.3g} ms"
    first = found.stages[0] if found.stages else found
    return f"{100 * np.mean(first.bound / first.value - 1):.2g} % after {seconds:.2g} s"


def _scip(net: hs.Downlink, rtol: float, seconds: float) -> str:
    """Give SCIP the throughput over the precoding matrix itself, with each stream's phase fixed."""
    from pyscipopt import Model, log, quicksum

    model, reach = Model(), math.sqrt(net.p_max)
    model.hideOutput()
    parts = np.array(
        [[[model.addVar(lb=-reach * on, ub=reach * on) for on in row] for row in net.serves.T] for _ in "ri"]
    )
    for weights, limit in zip(*net.budgets, strict=True):
        model.addCons(
            quicksum(
                w * x * x for w, row in zip(weights, parts.swapaxes(0, 1), strict=True) for x in row.flat
            )
            <= limit
        )
    h, rates = net.channel, []
    linear = h.real @ parts[0] - h.imag @ parts[1], h.real @ parts[1] + h.imag @ parts[0]
    for k in range(net.users):
        most = float(np.linalg.norm(h[k])) * reach
        heard = [
            [model.addVar(lb=-most * (j != k), ub=most * (j != k or not n)) for n in (0, 1)]
            for j in range(net.users)
        ]
        for j, n in np.ndindex(net.users, 2):
            model.addCons(heard[j][n] == linear[n][k, j])
        others, rate = model.addVar(lb=1, ub=1 + most**2), model.addVar(ub=math.log1p(most**2))
        model.addCons(others >= 1 + quicksum(x * x for j in range(net.users) if j != k for x in heard[j]))
        model.addCons(rate <= log(others + heard[k][0] ** 2) - log(others))
        rates.append(rate)
    model.setObjective(quicksum(rates), "maximize")
    model.setParams({"limits/gap": rtol, "limits/time": seconds})
    model.optimize()
    gap = model.getDualbound() / math.log(2) / hs.max_throughput(net, rtol=rtol).value - 1
    return (
        f"{100 * gap:.2g} % after {model.getSolvingTime():.2g} s"
        if gap < 10
        else f"no bound after {seconds:g} s"
    )


def speed(share: float) -> None:
    print('| users x antennas | gap | fast | `method="paper"` | SCIP |\n|---|---|---|---|---|')
    for name, ((count, *shape), make, solver, rtol) in _ROWS.items():
        net = make(normal(np.random.default_rng(0), math.ceil(share * count), *shape))
        fast, has_budgets = _timed(solver, net, rtol=rtol), hasattr(net, "budget_limits")
        plain = "" if has_budgets else _timed(solver, net[:3], rtol=rtol, method="paper", max_seconds=share)
        scip = _scip(net[0], rtol, 5 * share) if isinstance(net, hs.Downlink) else ""
        print(f"| {name} | {100 * rtol:g} % | {fast} | {plain} | {scip} |", flush=True)


def large(share: float) -> None:
    print("| users x antennas | gap | above WMMSE from 30 starts, least and mean |\n|---|---|---|")
    for count, users, antennas, seconds in ((3, 16, 16, 60), (2, 32, 32, 3), (2, 64, 64, 3), (1, 64, 256, 3)):
        net = hs.Downlink(normal(np.random.default_rng(0), count, users, antennas), 10)
        found = hs.max_throughput(net, max_seconds=share * seconds)
        gain = 100 * (found.value / hs.baseline(net, "wmmse", starts=30).value - 1)
        gap = f"{100 * np.mean(found.bound / found.value - 1):.1f} % after {share * seconds:g} s"
        print(f"| {users} x {antennas} | {gap} | {gain.min():.2f} and {gain.mean():.2f} % |", flush=True)


def loss(share: float) -> None:
    print(
        "| antennas | dB | optimum | WMMSE loses: mean, worst | RZF loses | 5 % saves | backing off saves |"
    )
    print("|---" * 7 + "|")
    for antennas, db in ((n, db) for n in (4, 12) for db in (0, 10, 20, 30)):
        net = hs.Downlink(
            normal(np.random.default_rng(0), math.ceil(1000 * share), 4, antennas), 10 ** (db / 10)
        )
        lean = hs.htee(net)
        best = lean.stages[0].value
        wmmse, rzf = (100 * (1 - hs.baseline(net, name).value / best) for name in ("wmmse", "rzf"))
        saved = (
            100 * (1 - s.power.sum(axis=-1) / net.p_max).mean() for s in (lean, hs.baseline(net, "backoff95"))
        )
        cells = [f"{best.mean():.2f}", f"{wmmse.mean():.2f}, {wmmse.max():.1f} %", f"{rzf.mean():.1f} %"]
        print(
            "|", " | ".join([str(antennas), str(db), *cells, *(f"{x:.1f} %" for x in saved)]), "|", flush=True
        )


if __name__ == "__main__":
    tables = {"speed": speed, "large": large, "loss": loss}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=tables)
    parser.add_argument("--share", type=float, default=1.0, help="of the draws and of the time limits")
    args = parser.parse_args()
    for table in [args.only] if args.only else tables:
        tables[table](args.share)
