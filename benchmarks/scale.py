"""How time and memory grow with a study, what a second worker gains, and what one tile costs.

python benchmarks/scale.py [--sizes 1000 10000 100000] [--repeats N]

Stores go to the temporary folder (TMPDIR), at about 10 kB a realization.
"""

import argparse
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from distributed import get_task_stream
from study import kernel_seconds, machine, run_command, run_study, warm_caches

import hierra_sim as hs
from hierra_sim.cluster import CLUSTERS, open_cluster
from hierra_sim.store.files import open_files
from hierra_sim.store.header import read_header
from hierra_sim.store.schema import Tile
from hierra_sim.store.tiles import read_tile, write_tile

MIB = 2**20
EMPTY_TILES = 2000
BIG_STUDY, BIG_CLUSTER = 10**6, 1000


@dataclass
class Size:
    """Medians of whole commands."""

    run: float
    run_peak: float
    report: float
    report_peak: float
    run_on_one_worker: float


@dataclass
class Solving:
    """A study on workers that are already up, from the start of its first task to the end of its last."""

    span: float
    in_tasks: float
    in_kernels: float
    tiles: int
    driver_cpu: float
    write: float
    bytes: int
    files: int


def measure_commands(realizations: int, repeats: int) -> Size:
    rows = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as folder:
            run = run_study(folder, f"realizations={realizations}", "cluster.workers=2").command
            report = run_command(folder, "report", "a.zarr")
        with tempfile.TemporaryDirectory() as folder:
            alone = run_command(folder, "run", f"realizations={realizations}", "cluster.workers=1")
        rows.append((run.seconds, run.peak_bytes, report.seconds, report.peak_bytes, alone.seconds))
    return Size(*map(median, zip(*rows, strict=True)))


def measure_solving(workers: int, *keys: str) -> Solving:
    with tempfile.TemporaryDirectory() as folder, open_cluster(CLUSTERS["local"](workers=workers)) as pool:
        pool.client.wait_for_workers(workers)
        pool.client.run(lambda: hs.max_throughput(hs.Network([[1.0]], 1.0)).value)
        hs.run("realizations=32", "task.realizations=1", store=Path(folder, "warm.zarr"), client=pool.client)
        store, cpu = Path(folder, "a.zarr"), time.process_time()
        with get_task_stream(pool.client) as stream:
            hs.run(*keys, store=store, client=pool.client)
        cpu = time.process_time() - cpu
        tasks = [part for task in stream.data for part in task["startstops"] if part["action"] == "compute"]
        # The first only loads the kernels.
        tasks = sorted(tasks, key=lambda task: task["start"])[1:]
        sizes = [path.stat().st_size for path in store.rglob("*") if path.is_file()]
        return Solving(
            span=max(task["stop"] for task in tasks) - min(task["start"] for task in tasks),
            in_tasks=sum(task["stop"] - task["start"] for task in tasks),
            in_kernels=kernel_seconds(store),
            tiles=len(tasks),
            driver_cpu=cpu,
            write=write_seconds(store),
            bytes=sum(sizes),
            files=len(sizes),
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


def table(head: list[str], rows: list[list[str]]) -> None:
    print("", *(f"| {' | '.join(row)} |" for row in [head, ["---"] * len(head), *rows]), sep="\n", flush=True)


def print_growth(sizes: dict[int, Size]) -> None:
    first = next(iter(sizes.values()))

    def cell(size: Size, name: str) -> str:
        value = getattr(size, name)
        text = f"{value / MIB:.0f} MiB" if name.endswith("peak") else f"{value:.1f} s"
        return text if size is first else f"{text} ({value / getattr(first, name):.2f} x)"

    names = "run", "run_peak", "report", "report_peak"
    head = ["realizations", "`run`", "its driver's peak", "`report`", "its peak"]
    table(head, [[f"{count:,}", *(cell(size, name) for name in names)] for count, size in sizes.items()])


def print_workers(sizes: dict[int, Size], solving: dict[str, list[Solving]]) -> None:
    rows = {f"{n:,}": [f"{size.run_on_one_worker / size.run:.2f}", "", ""] for n, size in sizes.items()}
    for name, (one, two) in solving.items():
        share = two.in_kernels / (2 * two.span)
        rows.setdefault(name, [""])[1:] = f"{one.span / two.span:.2f}", f"{100 * share:.0f} %"
    head = ["realizations", "speed-up, whole command", "speed-up, solving", "worker time in kernels"]
    table(head, [[name, *row] for name, row in rows.items()])


def print_costs(realizations: int, study: Solving, empty: Solving, report_seconds: float) -> None:
    """`report_seconds` is what one more realization adds to a report."""
    scale, driver = BIG_STUDY / realizations, empty.driver_cpu / empty.tiles
    tiles = study.tiles * scale
    rows = [
        ["task", study.in_tasks / study.tiles * 1e3, "ms", study.in_tasks * scale / BIG_CLUSTER, "s"],
        [
            "... in kernels",
            study.in_kernels / study.tiles * 1e3,
            "ms",
            study.in_kernels * scale / BIG_CLUSTER,
            "s",
        ],
        ["... writing", study.write * 1e3, "ms", study.write * tiles / BIG_CLUSTER, "s"],
        ["driver and scheduler, CPU", driver * 1e3, "ms", driver * tiles, "s"],
        ["report", report_seconds * realizations / study.tiles * 1e3, "ms", report_seconds * BIG_STUDY, "s"],
        ["bytes", study.bytes / study.tiles / 1e6, "MB", study.bytes * scale / 1e9, "GB"],
    ]
    head = ["", "one tile", f"{BIG_STUDY:,} realizations ({tiles:,.0f} tiles) on {BIG_CLUSTER:,} cores"]
    table(head, [[name, f"{one:.1f} {unit}", f"{whole:.1f} {big}"] for name, one, unit, whole, big in rows])
    print(f"\n{realizations:,} realizations: {study.tiles} tiles in {study.files:,} files.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sizes", type=int, nargs="+", default=[1000, 10_000, 100_000], metavar="N")
    parser.add_argument("--repeats", type=int, default=3, help="of commands up to 10,000 realizations")
    args = parser.parse_args()
    counts = sorted(set(args.sizes))
    if len(counts) < 2:
        parser.error("--sizes needs at least two")
    print(machine())
    warm_caches()
    sizes = {count: measure_commands(count, args.repeats if count <= 10_000 else 1) for count in counts}
    print_growth(sizes)
    studies = {f"{count:,}": [f"realizations={count}"] for count in counts[:2]}
    studies["400, of 9 cells"] = ["realizations=400", "scenario.cells=9"]
    solving = {
        name: [measure_solving(workers, *keys) for workers in (1, 2)] for name, keys in studies.items()
    }
    print_workers(sizes, solving)
    empty = measure_solving(2, f"realizations={EMPTY_TILES}", "task.realizations=1", "power_dbm=-20")
    report = (sizes[counts[-1]].report - sizes[counts[0]].report) / (counts[-1] - counts[0])
    print_costs(counts[1], solving[f"{counts[1]:,}"][1], empty, report)


if __name__ == "__main__":
    main()
