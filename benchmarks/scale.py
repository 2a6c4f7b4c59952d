"""What whole commands take in time and memory, and what one tile costs, for docs/scale.md.

python -m benchmarks.scale [--sizes 1000 10000 100000] [--repeats N] [--only TABLE ...] [--write]

Stores go to the temporary folder (TMPDIR), at about 10 kB a realization.
"""

import argparse
import os
import platform
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import xarray as xr
from dask.system import cpu_count
from distributed import get_task_stream

import hierra_sim as hs
from hierra_sim.cluster import CLUSTERS, open_cluster
from hierra_sim.store.files import open_files
from hierra_sim.store.header import read_header
from hierra_sim.store.schema import Tile
from hierra_sim.store.tiles import read_tile, write_tile

from .solvers.tables import markdown, replace_table

MIB = 2**20
BIG_STUDY, BIG_CLUSTER = 10**6, 1000

_CALLS = """
import sys, time, hierra_sim as hs
for seed in range(1 + int(sys.argv[1])):
    started = time.perf_counter()
    hs.run(realizations=10, power_dbm=23, seed=seed)
    print(time.perf_counter() - started)
"""
_FIRST_SOLVE = """
import os
os.environ["NUMBA_CACHE_DIR"] = os.getcwd()
import hierra_sim as hs
hs.htee(hs.Network([[9.0, 1.0], [2.0, 8.0]], 1.0), omega=0.95)
"""
# The command itself, which then notes its own peak memory. The system's count would include the workers'.
_COMMAND = """
import atexit, pathlib, re, resource, sys
from hierra_sim.cli import main

@atexit.register
def note_peak():
    status = pathlib.Path("/proc/self/status")
    if status.exists():
        peak = 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1])
    else:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    pathlib.Path("peak").write_text(str(peak))

sys.exit(main())
"""


@dataclass
class Command:
    began: float
    seconds: float
    peak_bytes: int


@dataclass
class Size:
    """Medians of whole commands."""

    run: float
    run_peak: float
    report: float
    report_peak: float


@dataclass
class Solving:
    """A study on workers that are already up, from the start of its first task to the end of its last."""

    span: float
    in_tasks: float
    in_kernels: float
    tiles: int
    write: float
    bytes: int


def run_python(folder: str, script: str, *args: str) -> str:
    """Run a script with its bytecode kept, as an install has it."""
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    done = subprocess.run(
        [sys.executable, "-c", script, *args], cwd=folder, env=env, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(f"{' '.join(args)} ended with {done.returncode}:\n{done.stderr}")
    return done.stdout


def run_command(folder: str, *args: str) -> Command:
    began, started = time.time(), time.perf_counter()
    run_python(folder, _COMMAND, *args)
    return Command(began, time.perf_counter() - started, int(Path(folder, "peak").read_text()))


def kernel_seconds(store: Path) -> float:
    """`tp` is left out, since its time is part of that of `htee`."""
    return float(xr.open_zarr(store).seconds.drop_sel(strategy="tp").sum().compute(scheduler="synchronous"))


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return f"{cpu_count()} cores of {(names or [platform.machine()])[0]}, Python {platform.python_version()}"


def time_commands() -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        run, store = run_command(folder, "run", "store=a.zarr"), Path(folder, "a.zarr")
        written = sorted(os.path.getmtime(chunk) - run.began for chunk in store.glob("status/c.*"))
        in_kernels = kernel_seconds(store)
        again = run_command(folder, "run", "store=a.zarr")
        sweep = run_command(folder, "run", "-m", "realizations=20", "scenario.cell_size=255:10:745")
        more = run_command(folder, "run", "strategies=[tp,htee,gee,full_power]", "store=a.zarr")
        later = median(map(float, run_python(folder, _CALLS, "3").split()[1:]))
        started = time.perf_counter()
        run_python(folder, _FIRST_SOLVE)
        first_solve = time.perf_counter() - started
        return {
            "`hierra-sim run`, the paper's study with its figures": run.seconds,
            "... until the first tile is written": written[0],
            "... from then to the last tile": written[-1] - written[0],
            "... the table and the figures": run.seconds - written[-1],
            "... in kernels, summed over the workers": in_kernels,
            "the same command again, with nothing left to solve": again.seconds,
            "the same with `full_power` added": more.seconds,
            "as many solves in a sweep of 50 studies, over the cell size": sweep.seconds,
            "a later `hs.run` of one process, 10 realizations at one P": later,
            "a new process up to its first `hs.htee`, with no kernel cached": first_solve,
        }


def commands_table(repeats: int) -> str:
    runs = [time_commands() for _ in range(repeats)]
    return markdown(["", "time"], [[name, f"{median(run[name] for run in runs):.2f} s"] for name in runs[0]])


def measure_commands(realizations: int, repeats: int) -> Size:
    rows = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as folder:
            run = run_command(
                folder, "run", f"realizations={realizations}", "cluster.workers=2", "store=a.zarr"
            )
            report = run_command(folder, "report", "a.zarr")
        rows.append((run.seconds, run.peak_bytes, report.seconds, report.peak_bytes))
    return Size(*map(median, zip(*rows, strict=True)))


def measure_solving(workers: int, *keys: str) -> Solving:
    with tempfile.TemporaryDirectory() as folder, open_cluster(CLUSTERS["local"](workers=workers)) as pool:
        pool.client.wait_for_workers(workers)
        pool.client.run(lambda: hs.max_throughput(hs.Network([[1.0]], 1.0)).value)
        hs.run("realizations=32", "task.realizations=1", store=Path(folder, "warm.zarr"), client=pool.client)
        store = Path(folder, "a.zarr")
        with get_task_stream(pool.client) as stream:
            hs.run(*keys, store=store, client=pool.client)
        tasks = [part for task in stream.data for part in task["startstops"] if part["action"] == "compute"]
        # The first only loads the kernels.
        tasks = sorted(tasks, key=lambda task: task["start"])[1:]
        sizes = [path.stat().st_size for path in store.rglob("*") if path.is_file()]
        return Solving(
            span=max(task["stop"] for task in tasks) - min(task["start"] for task in tasks),
            in_tasks=sum(task["stop"] - task["start"] for task in tasks),
            in_kernels=kernel_seconds(store),
            tiles=len(list(store.glob("status/c.*"))),
            write=write_seconds(store),
            bytes=sum(sizes),
        )


def write_seconds(store: Path) -> float:
    """To compress, write and sync one tile."""
    files, tile, times = open_files(store), Tile(0, 0), []
    layout = read_header(files).layout
    data, _ = read_tile(files, layout, tile)
    for _ in range(21):
        started = time.perf_counter()
        write_tile(files.write, layout, tile, data, replaced=data.fresh)
        times.append(time.perf_counter() - started)
    return median(times)


def growth_table(sizes: dict[int, Size]) -> str:
    first = next(iter(sizes.values()))

    def cell(size: Size, name: str) -> str:
        value = getattr(size, name)
        text = f"{value / MIB:.0f} MiB" if name.endswith("peak") else f"{value:.1f} s"
        return text if size is first else f"{text} ({value / getattr(first, name):.2f} x)"

    names = "run", "run_peak", "report", "report_peak"
    head = ["realizations", "`run`", "its driver's peak", "`report`", "its peak"]
    return markdown(
        head, [[f"{count:,}", *(cell(size, name) for name in names)] for count, size in sizes.items()]
    )


def workers_table(solving: dict[str, list[Solving]]) -> str:
    rows = [
        [name, f"{one.span / two.span:.2f}", f"{100 * two.in_kernels / (2 * two.span):.0f} %"]
        for name, (one, two) in solving.items()
    ]
    return markdown(["realizations", "speed-up, solving", "worker time in kernels"], rows)


def costs_table(realizations: int, study: Solving) -> str:
    scale = BIG_STUDY / realizations
    tiles = study.tiles * scale
    rows = [
        ["in all", study.in_tasks / study.tiles * 1e3, "ms", study.in_tasks * scale / BIG_CLUSTER, "s"],
        [
            "... in kernels",
            study.in_kernels / study.tiles * 1e3,
            "ms",
            study.in_kernels * scale / BIG_CLUSTER,
            "s",
        ],
        ["... writing", study.write * 1e3, "ms", study.write * tiles / BIG_CLUSTER, "s"],
        ["bytes", study.bytes / study.tiles / 1e6, "MB", study.bytes * scale / 1e9, "GB"],
    ]
    head = ["", "one tile", f"{BIG_STUDY:,} realizations ({tiles:,.0f} tiles) on {BIG_CLUSTER:,} cores"]
    return markdown(
        head, [[name, f"{one:.1f} {unit}", f"{whole:.1f} {big}"] for name, one, unit, whole, big in rows]
    )


def main() -> None:
    names = ["commands", "growth", "workers"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sizes", type=int, nargs="+", default=[1000, 10_000, 100_000], metavar="N")
    parser.add_argument("--repeats", type=int, default=3, help="of commands up to 10,000 realizations")
    parser.add_argument("--only", nargs="+", choices=names, default=names, help="the tables to measure")
    parser.add_argument("--write", action="store_true", help="put the tables in docs/scale.md")
    args = parser.parse_args()

    def show(name: str, table: str) -> None:
        print(f"\n{table}", end="", flush=True)
        if args.write:
            replace_table(Path(__file__).parents[1] / "docs/scale.md", name, table)

    counts = sorted(set(args.sizes))
    if len(counts) < 2:
        parser.error("--sizes needs at least two")
    print(machine())
    with tempfile.TemporaryDirectory() as folder:
        # This fills the caches of kernels, bytecode and fonts.
        run_command(folder, "run", "realizations=1")
    if "commands" in args.only:
        show("commands", commands_table(args.repeats))
    if "growth" in args.only:
        sizes = {count: measure_commands(count, args.repeats if count <= 10_000 else 1) for count in counts}
        show("growth", growth_table(sizes))
    if "workers" in args.only:
        studies = {f"{count:,}": [f"realizations={count}"] for count in counts[:2]}
        studies["400, of 9 cells"] = ["realizations=400", "scenario.cells=9"]
        solving = {
            name: [measure_solving(workers, *keys) for workers in (1, 2)] for name, keys in studies.items()
        }
        show("workers", workers_table(solving))
        show("costs", costs_table(counts[1], solving[f"{counts[1]:,}"][1]))


if __name__ == "__main__":
    main()
