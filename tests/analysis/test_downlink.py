"""A real study with stations, carriers, a highest SINR and all objectives, from its store to each file."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.io import loadmat

import hierra_sim as hs
from hierra_sim.analysis import exports
from tests.analysis.made_up import objectives_of
from tests.analysis.shown import charts_of, table_of

# It compiles the solvers of three more objectives on carriers.
pytestmark = pytest.mark.slow

SETTINGS = {"groups": [0, 0, 1], "max_sinr_db": [20.0, 20.0, 25.0], "p_circuit": [0.1, 0.2, 0.3]}
HEADINGS = {"fairness": "bit_per_s", "proportional": "bit_per_s", "wsee": "bit_per_J"}


def even_split(net):
    return np.full((2, 3), net.p_max[0] / 4)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("downlink") / "a.zarr"


@pytest.fixture(scope="module")
def ds(path, client):
    return hs.run(
        *("scenario=rayleigh", "scenario.users=3", "scenario.carriers=2", "solver.rtol=0.1"),
        realizations=3,
        power_dbm=[10, 23],
        strategies=[*HEADINGS, even_split],
        network=SETTINGS | {"weights": [1, 2, 1]},
        task={"realizations": 2, "powers": 1},
        store=path,
        client=client,
    ).load()


@pytest.fixture(scope="module")
def expected(ds):
    return objectives_of(ds, np.array([1, 2, 1]), 4.0, np.array(SETTINGS["p_circuit"]))


def test_the_report(ds, path, expected):
    summary, found = hs.summarize(hs.open_results(path)), charts_of(ds)
    for column, (name, values) in enumerate(expected.items()):
        np.testing.assert_allclose(summary[name], values.mean(axis=0))
        # What the report calls the objective is what the solver has certified.
        np.testing.assert_allclose(summary[f"{name}_bound"], summary[name][:, column], rtol=0.1001)
        gap = np.maximum(1 - values[..., -1] / values[..., column], 0).mean(axis=0)
        np.testing.assert_allclose(table_of(found[f"gap_{name}"])["even_split"], 100 * gap, rtol=1e-6)
    np.testing.assert_allclose(summary["total_power"][:, -1], 1.5 * 10 ** (ds["P"] / 10 - 3))
    np.testing.assert_allclose(summary["rate_median"], np.median(ds["rate"], axis=(0, 3)), rtol=5e-3)


@pytest.mark.parametrize("suffix", ["npz", "mat", "nc"])
def test_arrays(ds, path, expected, command, suffix):
    name = f"a.{suffix}"
    assert command("export", path, name).returncode == 0
    if suffix == "nc":
        with netCDF4.Dataset(name) as file:
            arrays = {key: np.array(variable[:]) for key, variable in file.variables.items()}
        with xr.open_dataset(name, engine="netcdf4") as again:
            xr.testing.assert_allclose(hs.summarize(again), hs.summarize(ds))
    elif suffix == "npz":
        with np.load(name) as file:
            arrays = dict(file)
    else:
        arrays = loadmat(name, squeeze_me=True)
    assert arrays["power"].shape == (3, 2, 4, 2, 3)
    for key, values in {**ds.data_vars, **SETTINGS, **expected, "carrier": [0, 1]}.items():
        np.testing.assert_allclose(arrays[key], values, rtol=1e-12, err_msg=key)


def test_csv(ds, path, expected, command):
    assert command("export", path, "a.csv").returncode == 0
    columns = {f"{name}_{unit}": expected[name] for name, unit in HEADINGS.items()}
    columns |= {"group_2": 1, "max_sinr_2_dB": 25, "p_circuit_1_W": 0.2}
    columns |= {f"power_{k}_carrier_{n}_W": ds["power"][..., n, k] for n in range(2) for k in range(3)}
    columns |= {f"power_{k}_W": ds["power"][..., k].sum("carrier") for k in range(3)}
    rows = pd.read_csv("a.csv")
    for column, values in columns.items():
        np.testing.assert_allclose(rows[column].to_numpy().reshape(3, 2, 4), values, rtol=1e-12)


def test_a_csv_of_too_many_columns_is_refused(ds, path, command, folder, monkeypatch):
    monkeypatch.setattr(exports, "CSV_COLUMNS", 35)
    done = command("export", path, "a.csv")
    assert done.returncode == 2 and "3 users on 2 carriers need 36 columns" in done.stderr
    assert not list(folder.iterdir())
