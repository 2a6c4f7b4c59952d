"""How time and memory grow with a study, what a second worker gains in solving, and what one tile costs.

python -m benchmarks.scale [--sizes 1000 10000 100000] [--repeats N] [--write]

Stores go to the temporary folder (TMPDIR), at about 10 kB a realization.
"""

import argparse
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from distributed import get_task_stream

import hierra_sim as hs
from hierra_sim.cluster import CLUSTERS, open_cluster
from hierra_sim.store.files import open_files
from hierra_sim.store.header import read_header
from hierra_sim.store.schema import Tile
from hierra_sim.store.tiles import read_tile, write_tile

# So that it also runs as a script.
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.solvers.tables import markdown, replace_table
from benchmarks.study import kernel_seconds, machine, run_command, run_study, warm_caches

MIB = 2**20
BIG_STUDY, BIG_CLUSTER = 10**6, 1000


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


def measure_commands(realizations: int, repeats: int) -> Size:
    rows = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as folder:
            run = run_study(folder, f"realizations={realizations}", "cluster.workers=2").command
            # Into another folder, since the run's own report is up to date.
            report = run_command(folder, "report", "a.zarr", "--out", "again")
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
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sizes", type=int, nargs="+", default=[1000, 10_000, 100_000], metavar="N")
    parser.add_argument("--repeats", type=int, default=3, help="of commands up to 10,000 realizations")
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
    warm_caches()
    sizes = {count: measure_commands(count, args.repeats if count <= 10_000 else 1) for count in counts}
    show("growth", growth_table(sizes))
    studies = {f"{count:,}": [f"realizations={count}"] for count in counts[:2]}
    studies["400, of 9 cells"] = ["realizations=400", "scenario.cells=9"]
    solving = {
        name: [measure_solving(workers, *keys) for workers in (1, 2)] for name, keys in studies.items()
    }
    show("workers", workers_table(solving))
    show("costs", costs_table(counts[1], solving[f"{counts[1]:,}"][1]))


if __name__ == "__main__":
    main()
