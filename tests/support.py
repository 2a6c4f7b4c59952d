"""What tests of whole runs have in common."""

import os
import subprocess
import sys
import time
from pathlib import Path

import xarray as xr

COMMAND = [sys.executable, "-P", "-m", "hierra_sim"]
PATIENCE = 600


def start_cli(*args, cwd, env=None, **options):
    """Start `hierra-sim`, with standard error merged into standard output unless `options` say otherwise."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT} | options
    return subprocess.Popen(
        [*COMMAND, *map(str, args)], cwd=cwd, env=os.environ | (env or {}), text=True, **options
    )


def cli(*args, cwd, env=None):
    return subprocess.run(
        [*COMMAND, *map(str, args)],
        cwd=cwd,
        env=os.environ | (env or {}),
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )


def assert_same_results(first, second):
    """Two stores or datasets hold the same bits, `seconds` aside."""
    first, second = (d if isinstance(d, xr.Dataset) else xr.open_zarr(d) for d in (first, second))
    first, second = (d.drop_vars("seconds").load() for d in (first, second))
    xr.testing.assert_equal(first, second)
    for name in first.data_vars:
        assert first[name].values.tobytes() == second[name].values.tobytes(), name


def files_of(folder):
    """The content of every file below a folder."""
    paths = sorted(path for path in Path(folder).rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}


def wait_until(condition, process=None):
    """Wait for a true value and return it. Fails early if `process` ends first."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert process is None or process.poll() is None or condition(), process.communicate()[0]
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
    return value
