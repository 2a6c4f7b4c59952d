"""Each format is read back by a library that did not write it."""

import csv
import json
import shutil

import netCDF4
import numpy as np
import pytest
import xarray as xr
from scipy.io import loadmat

import hierra_sim as hs
from hierra_sim.analysis import exports, reading
from hierra_sim.cli import main
from hierra_sim.status import STATUS_NAMES
from tests.support import files_of


@pytest.fixture
def ds(store):
    return xr.open_zarr(store).load()


@pytest.fixture
def export(store, tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "_VALUES_PER_BLOCK", 1)

    def write(name, source=store):
        assert main(["export", str(source), str(tmp_path / name)]) == 0
        return tmp_path / name

    return write


def rows_of(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_csv(export, ds, capsys):
    rows = rows_of(export("a.csv"))
    assert f"{int((ds['status'] == 2).sum())} infeasible" in capsys.readouterr().out
    assert len(rows) == ds["status"].size
    assert {row["status"] for row in rows} == {"optimal", "infeasible", "heuristic"}
    for row in rows:
        solve = ds.sel(realization=int(row["realization"]), P=float(row["P_dBm"]), strategy=row["strategy"])
        assert row["status"] == STATUS_NAMES[solve["status"].item()]
        for column, value in {
            "throughput_bit_per_s": solve["throughput"],
            "total_power_W": solve["total_power"],
            "gee_bit_per_J": solve["gee"],
            "power_2_W": solve["power"][2],
            "rate_1_bit_per_s": solve["rate"][1],
            "bound": solve["bound"],
        }.items():
            np.testing.assert_equal(float(row[column] or "nan"), value.item())
    units = {row["strategy"]: row["bound_unit"] for row in rows}
    assert [units[label] for label in ("tp", "htee95", "gee", "full_power")] == ["bit/s", "W", "bit/J", ""]


def test_a_label_is_no_spreadsheet_formula(ds, tmp_path):
    labels = ["=1+1", *ds["strategy"].values[1:].tolist()]
    exports.export(ds.assign_coords(strategy=labels), tmp_path / "a.csv")
    assert rows_of(tmp_path / "a.csv")[0]["strategy"] == "'=1+1"


def test_netcdf(export, ds):
    with netCDF4.Dataset(export("a.nc")) as file:
        file.set_auto_mask(False)
        for name, variable in ds.variables.items():
            assert file[name].dimensions == variable.dims
            np.testing.assert_array_equal(file[name][:].tolist(), variable.values.tolist())
        assert file["power"].units == "W"
        assert file["status"].flag_meanings.split() == list(STATUS_NAMES)
    with xr.open_dataset(export("a.nc"), engine="netcdf4") as again:
        xr.testing.assert_allclose(hs.summarize(again), hs.summarize(ds))


def test_mat(export, ds):
    arrays = loadmat(export("a.mat"), squeeze_me=True)
    for name in (*ds.data_vars, "P", "omega"):
        np.testing.assert_array_equal(arrays[name], ds[name])
    assert arrays["strategy"].tolist() == ds["strategy"].values.tolist()


def test_npz_holds_all_that_reproduces_its_labels(export, ds):
    with np.load(export("a.npz"), allow_pickle=False) as arrays:
        for name in ds.data_vars:
            np.testing.assert_array_equal(arrays[name], ds[name])
        bandwidth = json.loads(arrays["definition"].item())["network.bandwidth"]
        net = hs.Network(arrays["gain"][:, None, None], arrays["p_max"][:, None, None], bandwidth=bandwidth)
        np.testing.assert_allclose(net.throughput(arrays["power"]), arrays["throughput"], rtol=1e-12)
        np.testing.assert_allclose(arrays["p_max"], [1e-4, 10**-2.5, 10**-0.7, 1.0])


def test_a_half_written_tile_is_exported_as_pending(export, store, tmp_path):
    copy = shutil.copytree(store, tmp_path / "copy.zarr")
    (copy / "status" / "c.1.0.0").unlink()
    with np.load(export("a.npz", copy)) as arrays:
        assert np.isnan(arrays["power"][4:8, :3]).all()
        assert np.isfinite(arrays["power"][:4, 2]).all()


def test_a_failed_export_keeps_the_older_file(store, tmp_path, capsys):
    copy = shutil.copytree(store, tmp_path / "copy.zarr")
    (copy / "power" / "c.2.0.0.0").write_bytes(b"cut short")
    (tmp_path / "a.csv").write_text("older")
    before = files_of(tmp_path)
    assert main(["export", str(copy), str(tmp_path / "a.csv")]) == 2
    assert "power/c.2.0.0.0 is truncated or corrupt" in capsys.readouterr().err
    assert files_of(tmp_path) == before


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("a.xlsx", ".csv, .nc, .mat, .npz"),
        ("folder.csv", "is a folder"),
        ("file/a.csv", "is not a folder"),
        ("large.mat", "Export to .nc"),
    ],
)
def test_bad_targets(store, tmp_path, capsys, monkeypatch, name, message):
    monkeypatch.setattr(exports, "MAT_BYTES", 1000)
    (tmp_path / "folder.csv").mkdir()
    (tmp_path / "file").touch()
    assert main(["export", str(store), str(tmp_path / name)]) == 2
    assert message in capsys.readouterr().err
    assert list(files_of(tmp_path)) == ["file"]


def test_the_channel_file_is_not_overwritten(store, tmp_path, capsys):
    (tmp_path / "gains.npz").symlink_to(store.with_name("gains.npy"))
    assert main(["export", str(store), str(tmp_path / "gains.npz")]) == 2
    assert "holds this study's channels" in capsys.readouterr().err
    assert np.load(tmp_path / "gains.npz").shape == (11, 3, 3)
