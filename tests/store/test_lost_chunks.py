"""Every way of reading a store agrees on what is solved, whichever file is lost."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hierra_sim as hs
from hierra_sim.store.inventory import tile_state
from hierra_sim.store.schema import COORDINATES, SOLVE_VARIABLES, VARIABLES, Layout, Tile
from tests.support import SMALL

TILE, LAYOUT = Tile(1, 0), Layout(10, 3, 3, 4, 4, 2)


@pytest.fixture
def store(small_store, folder):
    return shutil.copytree(small_store, folder / "a.zarr")


def assert_pending(ds, whole, lost):
    np.testing.assert_array_equal(ds["status"], np.where(lost, 0, whole["status"]))
    for name in set(SOLVE_VARIABLES) - {"status", "beams", "kept_bound"}:
        np.testing.assert_array_equal(ds[name], whole[name].where(~lost), err_msg=name)


@pytest.mark.parametrize("key", [*(TILE.chunk(name, LAYOUT) for name in VARIABLES), TILE.record(LAYOUT)])
def test_all_readers_call_the_tile_pending(command, store, key):
    # A dataset that is open already reads the store as it is then.
    returned, whole = hs.run(*SMALL, store=store), xr.open_zarr(store).load()
    (store / key).unlink()
    lost = xr.zeros_like(whole["status"], bool)
    lost[4:8, : 3 if key.startswith("gain") else 2] = True
    count = int(lost.sum())

    assert_pending(returned.compute(), whole, lost)
    assert_pending(hs.open_results(store), whole, lost)
    assert hs.summarize(returned)["solves"].sel(status="pending").sum() == count
    assert f"{90 - count} of 90 solves are done" in command("status", store).stdout
    assert f"{90 - count} solves are in order" in command("verify", store).stdout
    assert f"{count} pending, {90 - count} optimal" in command("export", store, "a.csv").stdout
    table = pd.read_csv("a.csv")
    assert (
        (table["status"] == "pending").tolist() == table["power_0_W"].isna().tolist() == [*lost.values.flat]
    )


def test_the_report_and_the_array_exports_do_so_too(command, store):
    whole = xr.open_zarr(store).load()
    (store / TILE.chunk("seconds", LAYOUT)).unlink()
    lost = (whole["realization"] // 4 == 1) & (whole["P"] < 23) & (whole["status"] > 0)
    assert "Solves without a result, over all P: 24 pending." in command("report", store).stdout
    for name, reader in (("a.npz", np.load), ("a.nc", xr.open_dataset)):
        command("export", store, name)
        with reader(name) as exported:
            assert_pending(exported, whole, lost)


def test_a_lost_coordinate_changes_nothing(store):
    whole = xr.open_zarr(store).load()
    for name in COORDINATES:
        (store / name / "c.0").unlink()
    xr.testing.assert_identical(hs.open_results(store).load(), whole)


@pytest.mark.filterwarnings("ignore:Consolidated")
def test_a_copy_that_xarray_saved_shows_a_loss_too(store, folder):
    whole = hs.open_results(store)
    whole.to_zarr(folder / "copy.zarr")
    xr.testing.assert_identical(hs.open_results("copy.zarr"), whole)
    (chunk,) = [*folder.glob("copy.zarr/rate/c/1/0/0/0"), *folder.glob("copy.zarr/rate/c.1.0.0.0")]
    chunk.unlink()
    lost = (whole["realization"] // 4 == 1) & (whole["P"] < 23) & (whole["status"] > 0)
    assert_pending(hs.open_results("copy.zarr").load(), whole, lost.compute())


def test_variables_that_are_loaded_together_go_by_one_reading_of_the_status(store, monkeypatch):
    tiles = []
    monkeypatch.setattr(
        "hierra_sim.store.reader.tile_state", lambda *args: tiles.append(args[2]) or tile_state(*args)
    )
    hs.open_results(store).isel(realization=slice(4, 8)).load(scheduler="synchronous")
    assert sorted(tiles) == [Tile(1, 0), Tile(1, 1)]


def test_a_cluster_can_read_the_dataset(store, client):
    (store / TILE.chunk("gee", LAYOUT)).unlink()
    assert hs.open_results(store)["throughput"].count().compute(scheduler=client) == 66
