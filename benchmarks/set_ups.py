"""Run the commands of docs/set-ups.md, and write them and their tables into that page."""

import argparse
import math
import shlex
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import hierra_sim as hs
from hierra_sim.checks import Floats
from hierra_sim.cli.exits import COMPLETE, SHORTFALL

from .solvers.tables import markdown, replace_table

PAGE = Path(__file__).parents[1] / "docs" / "set-ups.md"
_D2D = "scenario=d2d scenario.users=50"
SET_UPS = {
    "rayleigh-30": "scenario=rayleigh scenario.users=30 power_dbm=0",
    "d2d-1000": f"{_D2D} scenario.side=1000",
    "d2d-faded": f"{_D2D} scenario.side=1000 scenario.shadowing_db=8 scenario.fading=true",
    "d2d-500": f"{_D2D} scenario.side=500",
    "cell-free-20": "scenario=cell_free scenario.users=20",
    "cell-free-40": "scenario=cell_free scenario.users=40",
    "downlink-20": "scenario=downlink scenario.cells=10 network.groups=1:20",
}
_STRATEGIES = "strategies=[tp,schedule,wmmse,fplinq,greedy,full_power]"
_EFFORT = "realizations=10 solver.rtol=0.01 task.nodes=500000"
# In bit/s/Hz.
_RAYLEIGH_WMMSE = {10: 2.792, 20: 3.706, 30: 4.129}
_FADED = {"wmmse": 200.16, "fplinq": 199.65, "greedy": 159.6}


def study(name: str, folder: Path) -> str:
    """The command, and the table of what it gave."""
    lines = [SET_UPS[name].split(), [_STRATEGIES], [*_EFFORT.split(), f"store={name}.zarr"]]
    keys = [key for line in lines for key in line]
    done = subprocess.run([sys.executable, "-m", "hierra_sim", "run", *keys, "cluster.workers=1"], cwd=folder)
    if done.returncode not in (COMPLETE, SHORTFALL):
        raise SystemExit(done.returncode)
    bandwidth = hs.draw_networks(*keys, realizations=1).bandwidth.item()
    summary = hs.summarize(hs.open_results(folder / f"{name}.zarr")).isel(P=0).sel(objective="throughput")
    rows = []
    for label in summary["strategy"].values:
        row = summary.sel(strategy=label)
        mean, bound = (float(row[key]) / bandwidth for key in ("throughput", "bound"))
        loss = certified = ""
        if label != "tp":
            gaps = summary.sel(heuristic=label)
            loss = _range(100 * float(gaps["gap_mean"]), 100 * float(gaps["gap_mean_upper"]), 1)
        if not math.isnan(bound):
            certified = f"{float(row['certified'] * row['used']):.0f} of {int(row['used'])}"
        places = 3 if mean < 10 else 2 if mean < 100 else 1
        value = _range(mean, bound, places) if certified else f"{mean:.{places}f}"
        rows.append([f"`{label}`", value, loss, certified])
    command = " \\\n    ".join(map(shlex.join, lines))
    columns = ["strategy", "throughput, bit/s/Hz", "gap to the optimum, %", "certified"]
    return f"```sh\nhierra-sim run {command}\n```\n\n{markdown(columns, rows)}"


def _range(low: float, high: float, places: int) -> str:
    """Rounded outward, so that it stays true."""
    scale = 10**places
    return f"{math.floor(low * scale) / scale:.{places}f} to {math.ceil(high * scale) / scale:.{places}f}"


def references() -> Iterator[list[str]]:
    for users, mean in _RAYLEIGH_WMMSE.items():
        net = hs.draw_networks("scenario=rayleigh", f"scenario.users={users}", power_dbm=0, realizations=5000)
        yield _beside(f"Rayleigh, K = {users}", "`wmmse`", mean, net, hs.baseline(net, "wmmse").power)
    net = hs.draw_networks(*SET_UPS["d2d-faded"].split(), realizations=1000)[:, 0]
    for name, mean in _FADED.items():
        yield _beside("faded d2d", f"`{name}`", mean, net, hs.baseline(net, name).power)
    # The variants behind the reference means, to show where the differences come from.
    relaxed = _unrounded(net, np.ones(net.p_max.shape))
    random = _unrounded(net, np.random.default_rng(0).random(net.p_max.shape) ** 2)
    rank = np.argsort(np.argsort(-np.diagonal(net.gain, axis1=1, axis2=2)))
    count = int(relaxed.sum(axis=-1).mean())
    for variant, name, share in (
        ("WMMSE, 100 steps from random powers", "wmmse", random),
        ("FPLinQ, not rounded", "fplinq", relaxed),
        (f"the {count} strongest links", "greedy", rank < count),
    ):
        yield _beside("faded d2d", variant, _FADED[name], net, share * net.p_max)


def _unrounded(net: hs.Network, share: Floats) -> Floats:
    """The shares of `p_max` after 100 steps, with equal weights and no self-interference."""
    gain = net.gain * net.p_max[:, None]
    direct = np.diagonal(gain, axis1=1, axis2=2)
    for _ in range(100):
        signal, total = direct * share, 1 + np.einsum("nij,nj->ni", gain, share)
        penalty = np.einsum("ni,nij->nj", signal / (total * (total - signal)), gain)
        share = np.minimum(1, share * (direct / (total - signal) / penalty) ** 2)
    return share


def _beside(set_up: str, algorithm: str, reference: float, net: hs.Network, power: Floats) -> list[str]:
    values = net.throughput(power) / net.bandwidth
    mean, width = values.mean(), 1.96 * values.std(ddof=1) / math.sqrt(values.size)
    places = 3 if mean < 10 else 1
    ours, difference = f"{mean:.{places}f} ± {width:.{places}f}", f"{100 * (mean / reference - 1):+.1f} %"
    return [set_up, algorithm, f"{values.size:,}", ours, f"{reference:g}", difference]


def main() -> None:
    names = [*SET_UPS, "references"]
    parser = argparse.ArgumentParser(prog="python -m benchmarks.set_ups", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=names, default=names, help="the tables to measure")
    parser.add_argument(
        "--folder", type=Path, default=Path("results/set-ups"), help="for the stores; those in it are resumed"
    )
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    for name in options.only:
        if name == "references":
            columns = ["set-up", "algorithm", "draws", "mean, bit/s/Hz", "reference", "difference"]
            table = markdown(columns, list(references()))
        else:
            table = study(name, options.folder)
        print(table, flush=True)
        replace_table(PAGE, name, table)


if __name__ == "__main__":
    main()
