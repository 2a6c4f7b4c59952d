"""`hierra-sim report` of the paper's study against a release's, into docs/report.md.

python -m benchmarks.report RELEASE_FOLDER [--realizations N ...] [--repeats N] [--print]
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import hierra_sim as hs
from hierra_sim.store.files import open_files
from hierra_sim.store.header import read_header
from hierra_sim.store.metadata import write_metadata
from hierra_sim.store.schema import Tile

from .solvers.tables import markdown, replace_table

HERE = Path(__file__).resolve().parents[1]
_SOLVED, _TILE = 1000, 250


def make_store(store: Path, realizations: int) -> None:
    """Beyond 1,000 realizations, tiles are copies: they cost a report the same, and need no solving."""
    ds = hs.run(realizations=min(realizations, _SOLVED), task={"realizations": _TILE}, store=store)
    files = open_files(store)
    header = read_header(files)
    layout = replace(header.layout, realizations=realizations)
    write_metadata(files, replace(header, layout=layout), ds["omega"].values.tolist())
    for tile in layout.tiles(_SOLVED):
        source = Tile(tile.row % (_SOLVED // _TILE), tile.column)
        shutil.copy(store / source.record, store / tile.record)
        for name in layout.variables:
            shutil.copy(store / source.chunk(name), store / tile.chunk(name))


def seconds(package: Path, store: Path, out: Path) -> float:
    command = [sys.executable, "-m", "hierra_sim", "report", str(store), "--out", str(out)]
    environment = os.environ | {"PYTHONPATH": str(package)}
    started = time.perf_counter()
    subprocess.run(command, cwd=package, env=environment, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - started


def measure(release: Path, realizations: int, repeats: int) -> list[str]:
    """In turns, so that a drift in the machine's speed meets all alike."""
    with tempfile.TemporaryDirectory() as folder:
        store, times = Path(folder, "a.zarr"), []
        make_store(store, realizations)
        for repeat in range(repeats):
            turns = (release, f"old{repeat}"), (HERE, f"new{repeat}"), (HERE, f"new{repeat}")
            times.append([seconds(package, store, Path(folder, out)) for package, out in turns])
    old, *new = map(statistics.median, zip(*times, strict=True))
    return [f"{realizations:,}", f"{old:.2f} s", *(f"{own:.2f} s ({own / old:.2f} x)" for own in new)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("release", type=Path, help="a folder with the hierra_sim/ to compare with")
    parser.add_argument("--realizations", type=int, nargs="+", default=[1000, 100_000])
    parser.add_argument("--repeats", type=int, default=3, help="the median is shown")
    parser.add_argument("--print", action="store_true", help="and leave the docs as they are")
    args = parser.parse_args()
    if not (args.release / "hierra_sim").is_dir():
        parser.error(f"{args.release} has no hierra_sim/: name a checkout of the release")
    rows = [measure(args.release.resolve(), count, args.repeats) for count in args.realizations]
    table = markdown(["realizations", "release 7acd005", "now", "again, when up to date"], rows)
    print(table)
    if not args.print:
        replace_table(HERE / "docs/report.md", "report", table)


if __name__ == "__main__":
    main()
