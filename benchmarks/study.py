"""How long whole commands take, against an earlier version, for docs/speed-of-a-study.md.

python benchmarks/study.py [--release FOLDER] [--repeats N] [--large N] [key=value ...]

The page is written only with a release, and with the default sizes and keys.
"""

import argparse
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import xarray as xr
from dask.system import cpu_count

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "speed-of-a-study.md"
LARGE = 10_000

_CALLS = """
import sys, time, hierra_sim as hs
for seed in range(1 + int(sys.argv[1])):
    started = time.perf_counter()
    hs.run(realizations=10, power_dbm=23, seed=seed)
    print(time.perf_counter() - started)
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
class Run:
    """One `hierra-sim run`. Its three phases add up to its time."""

    command: Command
    kernel_seconds: float
    # Until the first tile is written, from then to the last, and after that.
    phases: tuple[float, float, float]


def run_python(code: Path, folder: str | Path, script: str, *args: str) -> str:
    """With the package in `code`, and with its bytecode kept, as an install has it."""
    env = os.environ | {"PYTHONPATH": str(code), "PYTHONDONTWRITEBYTECODE": ""}
    done = subprocess.run(
        [sys.executable, "-c", script, *args], cwd=folder, env=env, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(f"{' '.join(args)} ended with {done.returncode}:\n{done.stderr}")
    return done.stdout


def run_command(folder: str | Path, *args: str, code: Path = ROOT) -> Command:
    began, started = time.time(), time.perf_counter()
    run_python(code, folder, _COMMAND, *args)
    seconds = time.perf_counter() - started
    return Command(began, seconds, int(Path(folder, "peak").read_text()))


def run_study(folder: str | Path, *keys: str, code: Path = ROOT) -> Run:
    """Into a new store, a.zarr."""
    command, store = run_command(folder, "run", *keys, "store=a.zarr", code=code), Path(folder, "a.zarr")
    written = sorted(os.path.getmtime(chunk) - command.began for chunk in store.glob("status/c.*"))
    phases = written[0], written[-1] - written[0], command.seconds - written[-1]
    return Run(command, kernel_seconds(store), phases)


def kernel_seconds(store: Path) -> float:
    return float(xr.open_zarr(store).seconds.sum().compute(scheduler="synchronous"))


def warm_caches(*keys: str, code: Path = ROOT) -> None:
    with tempfile.TemporaryDirectory() as folder:
        run_command(folder, "run", *keys, "realizations=1", code=code)


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return f"{cpu_count()} cores of {(names or [platform.machine()])[0]}, Python {platform.python_version()}"


def first_and_again(code: Path, keys: list[str]) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        run = run_study(folder, *keys, code=code)
        again = run_command(folder, "run", *keys, "store=a.zarr", code=code)
    return [run.command.seconds, *run.phases, run.kernel_seconds, again.seconds]


def later_calls(code: Path, repeats: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        return median(map(float, run_python(code, folder, _CALLS, str(repeats)).split()[1:]))


def against_release(codes: list[Path], keys: list[str], repeats: int) -> list[list[str]]:
    # In turns, since a machine's speed drifts.
    rounds = [[first_and_again(code, keys) for code in codes] for _ in range(repeats)]
    columns = [
        [*map(median, zip(*runs, strict=True)), later_calls(code, repeats)]
        for code, runs in zip(codes, zip(*rounds, strict=True), strict=True)
    ]
    names = [
        "`hierra-sim run`, the paper's study with its figures",
        "... until the first tile is written",
        "... from then to the last tile",
        "... the table and the figures",
        "... in kernels, summed over the workers",
        "the same command again, with nothing left to do",
        "a later `hs.run` of one process, 10 realizations at one P",
    ]
    rows = [["", "now", "release", "ratio"][: 4 if len(codes) > 1 else 2]]
    for name, now, *release in zip(names, *columns, strict=True):
        rows.append([name, *(f"{s:.2f} s" for s in (now, *release)), *(f"{now / s:.2f}" for s in release)])
    return rows


def second_worker(realizations: int, keys: list[str], repeats: int) -> list[list[str]]:
    def seconds(workers: int) -> float:
        with tempfile.TemporaryDirectory() as folder:
            size = f"realizations={realizations}", f"cluster.workers={workers}"
            return run_command(folder, "run", *keys, *size).seconds

    one, two = map(median, zip(*[(seconds(1), seconds(2)) for _ in range(repeats)], strict=True))
    return [
        ["realizations", "one worker", "two workers", "speed-up"],
        [f"{realizations:,}", f"{one:.2f} s", f"{two:.2f} s", f"{one / two:.2f}"],
    ]


def publish(name: str, rows: list[list[str]], repeats: int, write: bool) -> None:
    """Print a table, and put it between the page's comments `<!-- name -->` and `<!-- end -->`."""
    lines = [f"| {' | '.join(cells)} |\n" for cells in [rows[0], ["---"] * len(rows[0]), *rows[1:]]]
    text = f"Medians of {repeats} on {machine()}:\n\n{''.join(lines)}"
    print(text, flush=True)
    if write:
        place = re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
        PAGE.write_text(
            place.sub(lambda _: text, PAGE.read_text(encoding="utf-8"), count=1), encoding="utf-8"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("keys", nargs="*", metavar="key=value", help="as for hierra-sim run")
    parser.add_argument("--release", type=Path, metavar="FOLDER", help="a checkout to compare with")
    parser.add_argument("--repeats", type=int, default=3, help="medians are shown")
    parser.add_argument("--large", type=int, default=LARGE, help="realizations for two workers against one")
    args = parser.parse_args()
    if args.release and not (args.release / "hierra_sim").is_dir():
        parser.error(f"--release: {args.release} has no folder hierra_sim")
    codes = [ROOT, args.release.resolve()] if args.release else [ROOT]
    write = bool(args.release) and not args.keys and args.large == LARGE
    for code in codes:
        warm_caches(*args.keys, code=code)
    publish("commands", against_release(codes, args.keys, args.repeats), args.repeats, write)
    publish("workers", second_worker(args.large, args.keys, args.repeats), args.repeats, write)


if __name__ == "__main__":
    main()
