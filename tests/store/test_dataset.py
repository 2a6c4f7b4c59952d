"""The dataset, as others read it."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import hierra_sim as hs
from hierra_sim.store.files import open_files
from hierra_sim.store.schema import Tile
from tests.support import SMALL, erase, files_of

SOLVE = ("realization", "P", "strategy")


def test_plain_xarray_opens_a_store_without_a_warning_and_without_this_package(small_store):
    script = (
        "import sys, warnings, xarray, zarr, dask.array\n"
        "sys.modules['hierra_sim'] = None\n"
        "warnings.simplefilter('error')\n"
        "ds = xarray.open_zarr(sys.argv[1]).load()\n"
        "print(ds.throughput.sel(strategy='htee95', P=23).count().item())"
    )
    done = subprocess.run([sys.executable, "-c", script, small_store], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("10\n", "")


def test_variables_have_their_dimensions_and_units(small_store):
    ds = xr.open_zarr(small_store)
    assert {name: (v.dims, v.attrs.get("units")) for name, v in ds.data_vars.items()} == {
        "power": ((*SOLVE, "user"), "W"),
        "rate": ((*SOLVE, "user"), "bit/s"),
        "throughput": (SOLVE, "bit/s"),
        "total_power": (SOLVE, "W"),
        "gee": (SOLVE, "bit/J"),
        "bound": (SOLVE, None),
        "status": (SOLVE, None),
        "nodes": (SOLVE, None),
        "seconds": (SOLVE, "s"),
        "gain": (("realization", "receiver", "transmitter"), "1/W"),
    }
    assert ds.P.values.tolist() == [-10, 10, 23]
    assert ds.strategy.values.tolist() == ["tp", "htee95", "gee"]
    assert ds.coords["omega"].dims == ("strategy",)
    np.testing.assert_array_equal(ds.omega, [np.nan, 0.95, np.nan])


def test_statuses_are_cf_flags(small_store):
    status = xr.open_zarr(small_store).status
    assert status.dtype == np.int8
    meanings = "pending optimal infeasible memory_limit time_limit node_limit heuristic error"
    assert (status.flag_values, status.flag_meanings) == (list(range(8)), meanings)
    assert (status == 1).all()


def test_attributes_say_how_the_store_was_made(small_store):
    attrs = xr.open_zarr(small_store).attrs
    assert attrs["format_version"] == 3
    config, versions = json.loads(attrs["config"]), json.loads(attrs["versions"])
    assert (config["realizations"], config["scenario"]["cells"], config["solver"]["rtol"]) == (10, 4, 1e-4)
    assert (versions["hierra_sim"], versions["numpy"]) == (hs.__version__, np.__version__)


def test_what_is_not_solved_reads_nan_and_pending(client, tmp_path):
    hs.run(*SMALL, store=tmp_path / "a.zarr", client=client)
    erase(tmp_path / "a.zarr", Tile(1, 0))
    ds = xr.open_zarr(tmp_path / "a.zarr").load()
    unsolved = ds.drop_vars("gain").isel(realization=slice(4, 8), P=slice(2))
    assert (unsolved.status == 0).all() and (ds.status == 0).sum() == unsolved.status.size
    assert all(unsolved[name].isnull().all() for name in unsolved.data_vars if name != "status")


def test_a_tile_is_one_chunk_also_where_all_of_it_is_nan(client, tmp_path):
    ds = hs.run(*SMALL, "network.min_rate=1e9", store=tmp_path / "a.zarr", client=client)
    assert (ds.status == 2).all() and ds.power.isnull().all()
    assert ds.power.encoding["chunks"] == (4, 2, 3, 4)
    assert len(list((tmp_path / "a.zarr" / "power").glob("c.*"))) == 6


def test_an_extended_store_keeps_its_attributes_and_shows_its_new_size_to_every_reader(client, tmp_path):
    store = tmp_path / "a.zarr"
    before = hs.run(*SMALL, realizations=3, store=store, client=client)
    after = hs.run(*SMALL, store=store, client=client)
    assert after.attrs["definition"] == before.attrs["definition"]
    assert after.power.attrs == before.power.attrs != {}
    assert after.realization.values.tolist() == list(range(10))
    for consolidated in (True, False):
        assert zarr.open_group(store, mode="r", use_consolidated=consolidated)["rate"].shape == (10, 3, 3, 4)


def test_a_copy_that_xarray_saved_can_be_opened_but_not_resumed(small_store, tmp_path):
    copy = tmp_path / "copy.zarr"
    with pytest.warns(UserWarning, match="Consolidated"):
        xr.open_zarr(small_store).to_zarr(copy)
    assert hs.open_results(copy).sizes["realization"] == 10
    with pytest.raises(ValueError, match="is a copy"):
        hs.run(*SMALL, store=copy)


@pytest.mark.parametrize("name", ["missing.zarr", ".", __file__])
def test_opening_what_is_no_store_says_so(folder, name):
    with pytest.raises(ValueError, match=r"no store at|cannot be a store"):
        hs.open_results(Path(name))


def test_a_file_is_synced_before_it_gets_its_name(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda fd: synced.append((os.fstat(fd).st_size, os.listdir(tmp_path))))
    open_files(tmp_path).write("chunk", b"abc")
    ((size, names),) = synced
    assert size == 3 and "chunk" not in names
    assert files_of(tmp_path) == {"chunk": b"abc"}
