"""A store whose self-interference varies by realization."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
import zarr
from scipy.io import loadmat

import hierra_sim as hs
from hierra_sim.store import network_at
from hierra_sim.store.files import open_files
from hierra_sim.store.header import Header
from hierra_sim.store.schema import Layout
from hierra_sim.store.tiles import TileData, write_tile
from hierra_sim.store.writer import inspect, open_writer
from tests.support import without_proofs

GAIN = np.random.default_rng(0).uniform(1, 100, (3, 2, 2))
OWN = np.random.default_rng(1).uniform(1, 10, (3, 2))
DEFINITION = {"power_dbm": [30.0], "network.self_interference": 0.5, "solver.rtol": 1e-4, "solver.atol": 0.0}
HEADER = Header(Layout(3, 1, 1, 2, 2, 1, ("self_interference",)), ["full_power"], DEFINITION, {}, {})
# At 1 W each.
RATE = np.log2(1 + GAIN[:, [0, 1], [0, 1]] / (1 + OWN + 0.5 + GAIN[:, [0, 1], [1, 0]]))


@pytest.fixture
def store(folder):
    files, layout = open_files("a.zarr"), HEADER.layout
    with open_writer(files, HEADER, print) as writer:
        writer.extend(3)
        for tile in layout.tiles():
            rows, data = layout.span(tile)[0], TileData.blank(layout)
            rate = RATE[rows, None, None]
            values = {
                "gain": GAIN[rows],
                "self_interference": OWN[rows],
                "rate": rate,
                "power": 1,
                "status": 6,
            }
            values |= {"throughput": rate.sum(-1), "gee": rate.sum(-1) / 8.4, "total_power": 2}
            for name, value in values.items():
                data.arrays[name][: len(rows)] = value
            write_tile(files.write, layout, tile, data, replaced=data.fresh)
    return folder / "a.zarr"


def test_it_is_read_verified_and_exported(command, store):
    ds = hs.open_results(store)
    assert (ds["self_interference"].dims, ds["self_interference"].units) == (("realization", "user"), "1/W")
    np.testing.assert_allclose(
        network_at(DEFINITION, ds["gain"], 30, self_interference=ds["self_interference"]).rate(1), RATE
    )
    assert without_proofs(command("verify", store).stdout) == "3 solves are in order.\n"
    for name, reader in {"a.npz": np.load, "a.mat": loadmat, "a.nc": xr.load_dataset}.items():
        command("export", store, name)
        np.testing.assert_array_equal(dict(reader(name))["self_interference"], OWN)


def test_a_change_is_found(command, store):
    zarr.open_array(store / "self_interference")[2, 0] = 0.0
    found = command("verify", store).stdout
    assert "self_interference has changed" in found and "rate does not follow" in found


def test_its_loss_makes_the_row_pending(command, store):
    (store / "self_interference/c.0.0").unlink()
    assert hs.open_results(store)["status"].values.ravel().tolist() == [0, 0, 6]
    assert "1 of 3 solves are done" in command("status", store).stdout
    assert "self_interference/c.0.0 is missing" in command("verify", store).stdout


def test_a_study_without_it_is_another_study(store):
    without = replace(HEADER, layout=replace(HEADER.layout, optional=()))
    with pytest.raises(
        ValueError, match=r'variables by realization: \["self_interference"\] there, \[\] here'
    ):
        inspect(open_files(store), without)
