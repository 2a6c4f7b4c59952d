"""Stores that release 0.1.0 wrote open whole, verify, resume and extend."""

import json
import tarfile
from pathlib import Path

import pytest
import xarray as xr
from numpy._core._multiarray_umath import __cpu_features__

import hierra_sim as hs
from tests.support import assert_same_results, files_of

STUDIES = {
    "multicell-aa25ed222a": (
        "power_dbm=[-10,23]",
        "omega=[0.9,0.95]",
        "network.min_rate=2e4",
        "strategies=[tp,htee,gee,wmmse,hierarchy:fairness@0.8:throughput]",
    ),
    "rayleigh-3019d30429": ("scenario=rayleigh", "scenario.users=3", "power_dbm=10", "solver=paper"),
}
# Exact, except on a CPU with AVX-512, for which numpy has an exp and a log that round differently.
REDRAWN_GAINS = 1e-13 if __cpu_features__.get("AVX512F") else 0


@pytest.mark.parametrize("name", STUDIES)
def test_a_released_store_opens_verifies_resumes_and_extends(command, client, folder, name):
    with tarfile.open(Path(__file__).with_name("stores-format-1.tar.gz")) as archive:
        archive.extractall(folder, filter="data")
    store = folder / "results" / f"{name}.zarr"
    before, released = files_of(store), xr.open_zarr(store).load()
    count, tolerance = released.sizes["realization"], json.loads(released.definition)["solver.rtol"]

    xr.testing.assert_identical(hs.open_results(store).load(), released)
    assert command("verify", store).stdout == f"{released.status.size} solves are in order.\n"
    # No store is named: the same keys must lead to it.
    hs.run(*STUDIES[name], realizations=count, client=client)
    assert files_of(store) == before and list(store.parent.glob(f"{name[:8]}*")) == [store]

    (store / "rate/c.1.0.0.0").unlink()
    extended = hs.run(*STUDIES[name], realizations=count + 3, client=client).load()
    assert command("verify", store).stdout == f"{extended.status.size} solves are in order.\n"
    kept = {"realization": slice(released.status.encoding["chunks"][0])}
    assert_same_results(extended.isel(kept), released.isel(kept))
    again = extended.isel(realization=slice(count))
    xr.testing.assert_equal(again.status, released.status)
    xr.testing.assert_allclose(again.gain, released.gain, rtol=REDRAWN_GAINS, atol=0)
    xr.testing.assert_allclose(
        *(ds.throughput.sel(strategy="tp") for ds in (again, released)), rtol=tolerance
    )
