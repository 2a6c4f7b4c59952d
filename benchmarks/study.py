"""How long whole commands take, against an earlier version, for docs/speed-of-a-study.md.

python benchmarks/study.py [--release FOLDER] [--repeats N] [--workers N] [--large N ...] [key=value ...]

The page is written only with a release, and with the default sizes, workers and keys.
"""

import argparse
import os
import platform
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median

import xarray as xr
from dask.system import cpu_count

# So that it also runs as a script.
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.solvers.tables import markdown, replace_table

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "speed-of-a-study.md"
LARGE = [10_000, 100_000]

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


def whole_commands(code: Path, keys: list[str]) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        run = run_study(folder, *keys, code=code)
        again = run_command(folder, "run", *keys, "store=a.zarr", code=code)
    return {
        "`hierra-sim run`, the paper's study with its figures": run.command.seconds,
        "... until the first tile is written": run.phases[0],
        "... from then to the last tile": run.phases[1],
        "... the table and the figures": run.phases[2],
        "... in kernels, summed over the workers": run.kernel_seconds,
        "the same command again, with nothing left to do": again.seconds,
    }


def from_python(code: Path) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        later = median(map(float, run_python(code, folder, _CALLS, "3").split()[1:]))
        started = time.perf_counter()
        run_python(code, folder, _FIRST_SOLVE)
        return {
            "a later `hs.run` of one process, 10 realizations at one P": later,
            "a new process up to its first `hs.htee`, with no kernel cached": time.perf_counter() - started,
        }


def against_release(codes: list[Path], keys: list[str], repeats: int) -> str:
    rows = []
    for measure, count in (partial(whole_commands, keys=keys), repeats), (from_python, min(repeats, 3)):
        # In turns, since a machine's speed drifts.
        rounds = [[measure(code) for code in codes] for _ in range(count)]
        for name in rounds[0][0]:
            now, *release = ([times[name] for times in column] for column in zip(*rounds, strict=True))
            seconds = [f"{median(column):.2f} s" for column in (now, *release)]
            rows.append([name, *seconds, *(ratios(now, column) for column in release)])
    return markdown(["", "now", "release", "ratio"][: len(rows[0])], rows)


def ratios(above: list[float], below: list[float]) -> str:
    """Turn by turn: the median, and the range."""
    each = [a / b for a, b in zip(above, below, strict=True)]
    return f"{median(each):.2f}" + (f" ({min(each):.2f} to {max(each):.2f})" if len(each) > 1 else "")


def second_worker(sizes: list[int], keys: list[str], repeats: int) -> str:
    def run(realizations: int, workers: int) -> Run:
        with tempfile.TemporaryDirectory() as folder:
            return run_study(folder, *keys, f"realizations={realizations}", f"cluster.workers={workers}")

    def report(runs: tuple[Run, ...]) -> str:
        share = median(run.phases[2] / run.command.seconds for run in runs)
        return f"{median(run.phases[2] for run in runs):.2f} s, {100 * share:.1f} %"

    rows = []
    for size in sizes:
        turns = [(run(size, 1), run(size, 2)) for _ in range(repeats if size <= LARGE[0] else 1)]
        both = list(zip(*turns, strict=True))
        one, two = ([run.command.seconds for run in runs] for runs in both)
        seconds = [f"{median(column):.2f} s" for column in (one, two)]
        rows.append([f"{size:,}", *seconds, ratios(one, two), *map(report, both)])
    head = ["realizations", "one worker", "two workers", "speed-up"]
    return markdown([*head, "the report and its share, with one", "... with two"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("keys", nargs="*", metavar="key=value", help="as for hierra-sim run")
    parser.add_argument("--release", type=Path, metavar="FOLDER", help="a checkout to compare with")
    parser.add_argument("--repeats", type=int, default=5, help="medians are shown")
    parser.add_argument("--workers", type=int, help="of the first table; by default one for each core")
    parser.add_argument(
        "--large", type=int, nargs="+", default=LARGE, metavar="N", help="realizations of the second table"
    )
    args = parser.parse_args()
    if args.release and not (args.release / "hierra_sim").is_dir():
        parser.error(f"--release: {args.release} has no folder hierra_sim")
    codes = [ROOT, args.release.resolve()] if args.release else [ROOT]
    keys = [*args.keys, *([f"cluster.workers={args.workers}"] if args.workers else [])]

    def show(name: str, table: str) -> None:
        text = f"On {machine()}, in up to {args.repeats} turns:\n\n{table}"
        print(text, flush=True)
        if args.release and not keys and args.large == LARGE:
            replace_table(PAGE, name, text)

    for code in codes:
        warm_caches(*keys, code=code)
    show("commands", against_release(codes, keys, args.repeats))
    show("workers", second_worker(args.large, args.keys, args.repeats))


if __name__ == "__main__":
    main()
