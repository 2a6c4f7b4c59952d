"""Released stores of both formats open whole, verify, report and export, and built-in strategies extend."""

import hashlib
import json
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy._core._multiarray_umath import __cpu_features__
from scipy.io import loadmat

import hierra_sim as hs
from tests.support import assert_same_results, files_of, without_proofs

# The keys that made each store.
BUILT_IN = {
    "multicell-aa25ed222a": (
        "power_dbm=[-10,23]",
        "omega=[0.9,0.95]",
        "network.min_rate=2e4",
        "strategies=[tp,htee,gee,wmmse,hierarchy:fairness@0.8:throughput]",
    ),
    "rayleigh-3019d30429": ("scenario=rayleigh", "scenario.users=3", "power_dbm=10", "solver=paper"),
    "downlink": (
        "scenario=downlink",
        "scenario.cells=2",
        "scenario.carriers=2",
        "solver.rtol=0.01",
        "strategies=[tp,proportional,wmmse]",
    ),
    "cell_free": (
        "scenario=cell_free",
        "scenario.users=12",
        "task.nodes=300",
        "power_dbm=[10,20]",
        "strategies=[tp,fairness,schedule,greedy]",
    ),
    "file": ("scenario=file", "scenario.path=gains.csv", "power_dbm=20", "network.groups=[0,0,1]"),
}
STORES = [*BUILT_IN, "algorithm"]
# Exact, except on a CPU with AVX-512, for which numpy has an exp and a log that round differently.
REDRAWN_GAINS = 1e-13 if __cpu_features__.get("AVX512F") else 0


@pytest.fixture
def store(folder, name):
    """The released store, at the place to which its keys lead if they name none."""
    for version in (1, 2):
        with tarfile.open(Path(__file__).with_name(f"stores-format-{version}.tar.gz")) as archive:
            archive.extractall(folder, filter="data")
    # Reading needs no code of the user's.
    (folder / "mine.py").unlink()
    (found,) = folder.rglob(f"{name}.zarr")
    text = json.loads((found / "zarr.json").read_text())["attributes"]["definition"]
    digest = hashlib.sha256(text.encode()).hexdigest()[:10]
    return found.rename(folder / "results" / f"{json.loads(text)['scenario.name']}-{digest}.zarr")


@pytest.mark.parametrize("name", STORES)
def test_it_opens_whole_verifies_and_exports(command, store):
    before, released = files_of(store), xr.open_zarr(store).load()
    solves = released.status.size

    xr.testing.assert_identical(hs.open_results(store).load(), released)
    assert without_proofs(command("verify", store).stdout) == f"{solves} solves are in order.\n"
    assert f"{solves} of {solves} solves are done" in command("status", store).stdout

    for suffix in ("csv", "nc", "npz", "mat"):
        assert command("export", store, f"out.{suffix}").returncode == 0
    column = pd.read_csv("out.csv", dtype=object)["throughput_bit_per_s"]
    np.testing.assert_array_equal(list(map(float, column)), released.throughput.values.ravel())
    for arrays in (xr.load_dataset("out.nc"), dict(np.load("out.npz")), loadmat("out.mat")):
        for variable, values in released.data_vars.items():
            np.testing.assert_array_equal(arrays[variable], values, variable)
    assert files_of(store) == before


@pytest.mark.parametrize("name", STORES)
def test_its_summary_has_the_mean_of_what_it_holds(store):
    stored = xr.open_zarr(store).throughput.sel(strategy="tp").load()
    summary = hs.summarize(hs.open_results(store).sel(strategy=["tp"]))
    np.testing.assert_allclose(summary.throughput.sel(strategy="tp"), stored.mean("realization"), rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", STORES)
def test_it_is_reported_on(command, folder, store):
    before, done = files_of(store), command("report", store, "--out", "report")
    assert done.returncode == 0, done.stderr
    assert all(label[:9] in done.stdout for label in xr.open_zarr(store).strategy.values.tolist())
    assert {"throughput.pdf", "throughput.png", "throughput.dat"} <= files_of(folder / "report").keys()
    assert files_of(store) == before


@pytest.mark.filterwarnings("ignore:.*stopped at the node limit")
@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n in ("downlink", "cell_free"))) for n in BUILT_IN]
)
def test_the_same_keys_resume_and_extend_it(command, client, store, name):
    before, released = files_of(store), xr.open_zarr(store).load()
    count, tolerance = released.sizes["realization"], json.loads(released.definition)["solver.rtol"]
    stores = sorted(store.parent.iterdir())

    # No store is named: the same keys must lead to it.
    hs.run(*BUILT_IN[name], realizations=count, client=client)
    assert sorted(store.parent.iterdir()) == stores and files_of(store) == before

    opened = hs.open_results(store)
    extended = hs.run(*BUILT_IN[name], realizations=count + 3, client=client).load()
    assert extended.sizes["realization"] == count + 3 and sorted(store.parent.iterdir()) == stores
    assert without_proofs(command("verify", store).stdout) == f"{extended.status.size} solves are in order.\n"
    assert_same_results(extended.isel(realization=slice(count)), released)
    xr.testing.assert_identical(opened.load(), released)

    # A tile that has lost a file is solved again, on the same channels.
    (store / "rate/c.0.0.0.0").unlink()
    again = hs.run(*BUILT_IN[name], realizations=count + 3, client=client).isel(realization=slice(count))
    assert without_proofs(command("verify", store).stdout) == f"{extended.status.size} solves are in order.\n"
    xr.testing.assert_allclose(again.gain, released.gain, rtol=REDRAWN_GAINS, atol=0)
    # How far a search gets within its cap may change with the solver.
    ended = ~released.status.isin([3, 4, 5])
    xr.testing.assert_equal(again.status.where(ended), released.status.where(ended))
    xr.testing.assert_allclose(
        *(ds.throughput.where(ended).sel(strategy="tp") for ds in (again, released)), rtol=tolerance
    )
