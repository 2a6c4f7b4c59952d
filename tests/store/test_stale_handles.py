"""NFS's ESTALE, injected into every process of real commands."""

import errno
import os
from pathlib import Path

import pytest
import xarray as xr

from hierra_sim.store import files
from tests.support import SMALL, assert_same_results, cli, files_of


@pytest.mark.slow
def test_no_command_minds_a_stale_handle(folder, small_store):
    store = folder / "a.zarr"
    path = os.pathsep.join([str(Path(__file__).parent / "stale"), *filter(None, [os.getenv("PYTHONPATH")])])
    env = {"PYTHONPATH": path, "STALE_STORE": str(store)}
    run = "run", *SMALL, "store=a.zarr", "cluster.workers=2"
    for command in [(*run, "realizations=6"), run, ("verify", store), ("export", store, "a.nc")]:
        done = cli(*command, cwd=folder, env=env)
        assert done.returncode == 0 and "warning" not in done.stderr, done.stderr
    assert_same_results(store, small_store)
    assert files_of(store).keys() == files_of(small_store).keys()
    with xr.open_dataset(folder / "a.nc") as exported:
        for name in ("gain", "power", "status"):
            assert (exported[name].values == xr.open_zarr(small_store)[name].values).all()
    injected = set((folder / "a.zarr.log").read_text().splitlines())
    assert {"open /gain/c.0.0.0", "os.rename /gain/c.1.0.0", "stat /power/c.0.0.0.0"} <= injected


@pytest.mark.parametrize(("number", "tries"), [(errno.ESTALE, 13), (errno.EIO, 1)])
def test_a_lasting_fault_is_raised_and_not_taken_for_a_missing_file(folder, monkeypatch, number, tries):
    calls = []

    def stat(path):
        calls.append(path)
        raise OSError(number, os.strerror(number), path)

    store = files.open_files(folder)
    with monkeypatch.context() as patch, pytest.raises(OSError, match=os.strerror(number)):
        patch.setattr(files.time, "sleep", lambda seconds: None)
        patch.setattr(os, "stat", stat)
        store.has_all(["power/c.0.0.0.0"])
    assert len(calls) == tries
