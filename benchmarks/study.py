"""The paper's whole study with compiled kernels: its wall time against its kernel time over the cores.

python benchmarks/study.py [--repeats N] [key=value ...]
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

import xarray as xr
from dask.system import cpu_count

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


def run_command(folder: str | Path, *args: str) -> Command:
    began, started = time.time(), time.perf_counter()
    done = subprocess.run([sys.executable, "-c", _COMMAND, *args], cwd=folder, capture_output=True, text=True)
    seconds = time.perf_counter() - started
    if done.returncode:
        sys.exit(f"hierra-sim {' '.join(args)} ended with {done.returncode}:\n{done.stderr}")
    return Command(began, seconds, int(Path(folder, "peak").read_text()))


def run_study(folder: str | Path, *keys: str) -> Run:
    """Into a new store, a.zarr."""
    command, store = run_command(folder, "run", *keys, "store=a.zarr"), Path(folder, "a.zarr")
    written = sorted(os.path.getmtime(chunk) - command.began for chunk in store.glob("status/c.*"))
    phases = written[0], written[-1] - written[0], command.seconds - written[-1]
    return Run(command, kernel_seconds(store), phases)


def kernel_seconds(store: Path) -> float:
    return float(xr.open_zarr(store).seconds.sum().compute(scheduler="synchronous"))


def warm_caches(*keys: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        run_command(folder, "run", *keys, "realizations=1")


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return f"{cpu_count()} cores of {(names or [platform.machine()])[0]}, Python {platform.python_version()}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("keys", nargs="*", metavar="key=value", help="as for hierra-sim run")
    parser.add_argument("--repeats", type=int, default=5, help="the median run is shown")
    parser.add_argument("--workers", type=int, default=cpu_count())
    args = parser.parse_args()
    warm_caches(*args.keys)
    runs = []
    for _ in range(args.repeats):
        with tempfile.TemporaryDirectory() as folder:
            runs.append(run_study(folder, *args.keys, f"cluster.workers={args.workers}"))
    runs.sort(key=lambda run: run.command.seconds)
    run = runs[len(runs) // 2]
    wall, ideal = run.command.seconds, run.kernel_seconds / args.workers
    spread = f"{runs[0].command.seconds:.1f} to {runs[-1].command.seconds:.1f} s"
    print(f"{machine()}; the median of {len(runs)} runs ({spread})\n")
    print("| | seconds |\n|---|---|")
    for name, seconds in {
        "the whole command": wall,
        "... until the first tile is written": run.phases[0],
        "... from then to the last tile": run.phases[1],
        "... the table and the figures": run.phases[2],
        "kernels, summed": run.kernel_seconds,
        f"kernels over {args.workers} workers": ideal,
    }.items():
        print(f"| {name} | {seconds:.2f} |")
    print(f"\nThe command takes {wall / ideal:.1f} times its kernel time over the workers.")


if __name__ == "__main__":
    main()
