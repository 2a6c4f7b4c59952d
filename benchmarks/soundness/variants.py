"""Run the campaign on a copy of the package in which one line of a kernel is changed."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import hierra_sim

_ALWAYS_IN_LOGS = ("search.py", "s.users_above_0db >= 6 and s.sweeps >= 8 and ", "")
# File in the fast kernels, text, and what replaces it.
VARIANTS = {
    # Sound. Small networks would otherwise hardly meet this bound.
    "in-logs": [_ALWAYS_IN_LOGS],
    # Sound too, as the bound must refuse these multipliers. Otherwise they would drop optima.
    "negative-multipliers": [
        (
            "linear_programme.py",
            "= multiplier(s, RATE_ROWS + k)",
            "= multiplier(s, RATE_ROWS + k) - (s.sweeps % 3 == 0) * s.mean_weight",
        )
    ],
    # Each of these is wrong by 1e-3, and the campaign must say so.
    "weak-bound": [
        (
            "lagrangian_bound.py",
            "terms += fmax(if_quiet, if_loud)",
            "terms += fmax(if_quiet, if_loud) - 1e-3 * rate_loud",
        )
    ],
    "weak-in-logs": [_ALWAYS_IN_LOGS, ("log_bound.py", "+ touch\n", "+ touch - 1e-3 * c.loud_l[k]\n")],
    "weak-stationarity": [("stationarity.py", "highest = v_high /", "highest = 0.999 * v_high /")],
    # For --extended. Only the rates of users who can reach their cap are too low.
    "weak-cap": [
        (
            "extended/lagrangian_bound.py",
            "term = fmax(if_quiet, if_loud)",
            "term = fmax(if_quiet, if_loud) - 1e-3 * is_capped(model, k) * rate_loud",
        )
    ],
}


def run_variant(name: str, arguments: list[str]) -> subprocess.CompletedProcess:
    with tempfile.TemporaryDirectory() as folder:
        package = Path(folder, "hierra_sim")
        shutil.copytree(
            Path(hierra_sim.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
        )
        for file, old, new in VARIANTS[name]:
            path = package / "solvers" / "kernels" / "fast" / file
            source = path.read_text(encoding="utf-8")
            if source.count(old) != 1:
                raise LookupError(f"{file} no longer has {old!r} exactly once")
            path.write_text(source.replace(old, new), encoding="utf-8")
        path = os.pathsep.join([folder, str(Path(__file__).parents[2])])
        command = [sys.executable, "-P", "-m", __package__, *arguments]
        return subprocess.run(command, env=os.environ | {"PYTHONPATH": path}, capture_output=True, text=True)
