"""What a library's version can spoil and other tests would not see: quiet commands, and shared stores."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

import hierra_sim as hs
from tests.support import COMMAND, PATIENCE, assert_same_results, without_proofs

ROOT = Path(__file__).parents[2]
OTHER_PYTHON = os.environ.get("HIERRA_SIM_TEST_OTHER_PYTHON")
STUDY = "power_dbm=[-10,23]", "task.realizations=4", "cluster.workers=1"
PROGRESS = re.compile(r"[\d:]+ +\d+%  \d+/\d+ solves, .*|.*is compiling.*")


def quietly(*args, python=sys.executable):
    """In a process of its own, since pytest would catch a warning, or have seen it on an earlier import."""
    done = subprocess.run(
        [python, *COMMAND[1:], *map(str, args)],
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert done.returncode == 0, done.stderr
    assert [line for line in done.stderr.splitlines() if not PROGRESS.fullmatch(line)] == []
    assert "warning" not in done.stdout.lower()
    return done.stdout


@pytest.mark.slow
def test_no_command_warns(folder):
    quietly("run", *STUDY, "realizations=6", "store=a.zarr")
    quietly("run", "-m", *STUDY, "realizations=10", "store=a.zarr")
    assert "60 of 60 solves are done" in quietly("status", "a.zarr")
    assert without_proofs(quietly("verify", "a.zarr")) == "60 solves are in order.\n"
    quietly("report", "a.zarr", "--out", "report")
    for kind in ("csv", "nc", "mat", "npz"):
        quietly("export", "a.zarr", f"a.{kind}")
    assert "#SBATCH" in quietly("run", "cluster=slurm", "--job-script")


@pytest.mark.skipif(not OTHER_PYTHON, reason="HIERRA_SIM_TEST_OTHER_PYTHON names no second environment")
@pytest.mark.parametrize("order", [1, -1], ids=["begun here", "begun there"])
def test_a_store_is_extended_under_other_versions(folder, order):
    first, second = (sys.executable, OTHER_PYTHON)[::order]
    # No store is named: the same keys must lead to it.
    quietly("run", *STUDY, "realizations=6", python=first)
    (store,) = folder.glob("results/*.zarr")
    begun = xr.open_zarr(store).load()
    quietly("run", *STUDY, "realizations=10", python=second)
    assert list(folder.glob("results/*.zarr")) == [store]
    assert without_proofs(quietly("verify", store, python=first)) == "60 solves are in order.\n"

    extended = xr.open_zarr(store).load()
    assert_same_results(*(ds.isel(realization=slice(4)) for ds in (extended, begun)))
    # The tile at the old edge is solved again.
    again, tolerance = extended.isel(realization=slice(6)), json.loads(begun.definition)["solver.rtol"]
    xr.testing.assert_allclose(again.gain, begun.gain, rtol=1e-12, atol=0)
    xr.testing.assert_allclose(*(ds.throughput.sel(strategy="tp") for ds in (again, begun)), rtol=tolerance)


def test_results_can_be_picked_by_label_and_saved_by_xarray(small_store, tmp_path):
    results = hs.open_results(small_store)
    results.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    saved = xr.load_dataset(tmp_path / "a.nc", engine="h5netcdf")
    assert (saved.gee.sel(strategy="gee").values == results.gee.sel(strategy="gee").values).all()
