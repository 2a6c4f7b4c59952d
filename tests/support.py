"""What tests of whole runs have in common."""

import os
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr

from hierra_sim.store.files import open_files
from hierra_sim.store.header import read_header
from hierra_sim.store.tiles import erase_tile

COMMAND = [sys.executable, "-P", "-m", "hierra_sim"]
PATIENCE = 600
# Six tiles, which fill their chunks in neither direction at the edge.
SMALL = ("realizations=10", "power_dbm=[-10,10,23]", "task.realizations=4", "task.powers=2")
# A ResourceWarning comes whenever garbage is collected, and so may be about any earlier test.
without_warnings = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")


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
    first, second = (
        d if isinstance(d, xr.Dataset) else xr.open_zarr(d, chunks=None) for d in (first, second)
    )
    first, second = (d.drop_vars("seconds").load() for d in (first, second))
    # Only a store that was begun under a cap has this one.
    none = first["bound"] * float("nan")
    first, second = (d.assign(kept_bound=d.get("kept_bound", none)) for d in (first, second))
    xr.testing.assert_equal(first, second)
    for name in first.data_vars:
        assert first[name].values.tobytes() == second[name].values.tobytes(), name


def assert_part_of(store, whole):
    """Whatever `store` calls solved is as in `whole`. Returns how many solves that is."""
    part, whole = (xr.open_zarr(s, chunks=None).drop_vars(["seconds", "gain"]).load() for s in (store, whole))
    whole = whole.sel(realization=part.realization)
    solved = part.status != 0
    xr.testing.assert_equal(part.where(solved), whole.where(solved))
    return int(solved.sum())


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


def has_ended(process):
    """For a psutil.Process. In a container nobody may be there to reap it."""
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def numbered_channels(folder, count):
    """Keys for a file of 2-user channels in which an algorithm can read n as `net.gain[0, 0] - 1000`."""
    gain = np.random.default_rng(0).uniform(1, 100, (count, 2, 2))
    gain[:, 0, 0] = 1000 + np.arange(count)
    np.save(Path(folder, "numbered.npy"), gain)
    return "scenario=file", f"scenario.path='{Path(folder, 'numbered.npy')}'"


def gated_study(folder):
    """Keys for a study of three tiles. In the last, it creates `waiting` and waits for the file `go`."""
    Path(folder, "gated.py").write_text(
        "import pathlib, time\n"
        "HERE = pathlib.Path(__file__).parent\n"
        "def allocate(net):\n"
        "    while net.gain[0, 0] == 1005 and not (HERE / 'go').exists():\n"
        "        (HERE / 'waiting').touch()\n"
        "        time.sleep(0.02)\n"
        "    return net.p_max / 2\n"
    )
    keys = "strategies=[tp,gated.allocate]", "power_dbm=23", "task.realizations=2", "cluster.workers=1"
    return *numbered_channels(folder, 6), *keys, "store=gated.zarr"


def is_worker(process):
    """Whether a psutil.Process is a worker on a node."""
    return (
        "--multiprocessing-fork" in process.cmdline()
        and "hierra_sim.cluster.node" in process.parent().cmdline()
    )


def erase(store, tile):
    files = open_files(store)
    erase_tile(files, tile, read_header(files).layout)


def without_proofs(text):
    """What `verify` has printed, less its line on proofs, whose counts depend on the time that they take."""
    return re.sub(r"Proved \d+ of a sample of \d+ bounds[^\n]*\n", "", text)
