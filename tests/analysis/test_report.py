"""`hierra-sim report` on real stores."""

import shutil
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hierra_sim as hs
from hierra_sim.cli import main
from tests.support import cli, files_of, gated_study, start_cli, wait_until

WAITS = """
import os, time

def allocate(net):
    while net.gain[0, 0] > 50 and not os.path.exists({gate!r}):
        time.sleep(0.05)
    return net.p_max
"""


def read_dat(path):
    return pd.read_csv(path, sep=r"\s+")


def test_report_with_outage_front_and_gaps(store, tmp_path, capsys):
    before = files_of(store)
    assert main(["report", str(store), "--out", str(tmp_path)]) == 0
    assert "Gap to the optimal throughput" in capsys.readouterr().out
    for name in ("throughput", "outage", "pareto_23dBm", "gap_throughput_cdf"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    infeasible = (xr.open_zarr(store)["status"].sel(strategy="tp") == 2).mean("realization")
    assert 0 < infeasible[0] < 1
    np.testing.assert_allclose(read_dat(tmp_path / "outage.dat")["tp"], 100 * infeasible)

    points = read_dat(tmp_path / "pareto_23dBm.dat").set_index("strategy")
    front = points.loc["htee"]
    assert (front[["throughput", "total_power"]].diff()[1:] > 0).all(axis=None)
    assert points["throughput"][["gee", "weighted_sum_1e-6_5"]].max() < front["throughput"].max()
    assert files_of(store) == before


def test_a_notebooks_backend_is_not_needed(small_store, tmp_path):
    done = cli("report", small_store, "--out", ".", cwd=tmp_path, env={"MPLBACKEND": "not_installed_here"})
    assert (done.returncode, done.stderr) == (0, "")
    assert (tmp_path / "throughput.png").is_file()


def test_a_folder_of_stores_is_pooled_by_seed_and_overlaid_otherwise(tmp_path, client, capsys):
    def run(seed, mu):
        keys = {"seed": seed, "network.mu": mu, "store": tmp_path / f"{seed}-{mu}.zarr"}
        return hs.run(realizations=5 * seed, power_dbm=[0, 23], strategies=["gee"], client=client, **keys)

    studies = {mu: xr.concat([run(seed, mu) for seed in (1, 2)], "realization") for mu in (2, 4)}
    assert main(["report", str(tmp_path)]) == 0
    assert "mu=2\nMeans of 15 realizations from 2 seeds" in capsys.readouterr().out
    [path] = tmp_path.glob("report-*/gee.dat")
    for mu, ds in studies.items():
        np.testing.assert_allclose(read_dat(path)[f"gee_mu_{mu}"], ds["gee"].mean("realization")[:, 0] / 1e6)


@pytest.mark.slow
def test_a_run_in_progress(tmp_path, capsys):
    gain = np.random.default_rng(0).uniform(1, 10, (6, 2, 2))
    gain[5, 0, 0] = 100
    np.save(tmp_path / "gain.npy", gain)
    (tmp_path / "waits.py").write_text(WAITS.format(gate=str(tmp_path / "gate")))
    keys = "scenario=file scenario.path=gain.npy power_dbm=23 strategies=[waits.allocate] task.realizations=2"
    run = start_cli("run", *keys.split(), "cluster.workers=2", "store=a.zarr", cwd=tmp_path)
    try:
        store = tmp_path / "a.zarr"
        wait_until(lambda: all((store / f"status/c.{row}.0.0").exists() for row in (0, 1)), run)
        assert main(["report", str(store), "--out", str(tmp_path / "early")]) == 0
    finally:
        (tmp_path / "gate").touch()
        output = run.communicate()[0]
    assert run.returncode == 0, output
    assert "2 that come from the first unfinished one on. The means are over 4." in " ".join(
        capsys.readouterr().out.split()
    )
    expected = hs.Network(gain[:4], p_max=10**-0.7, bandwidth=0.18).throughput(10**-0.7).mean()
    np.testing.assert_allclose(read_dat(tmp_path / "early/throughput.dat")["waits.allocate"], expected)
    assert read_dat(tmp_path / "a-report/throughput.dat")["used"].item() == 6


def test_memory_does_not_grow_with_the_study(tmp_path, client):
    peaks = []
    # Both sizes fill two blocks, which is as many as are ever held.
    for count in (4000, 40_000):
        keys = {"realizations": count, "task.realizations": 1000, "scenario.users": 1}
        ds = hs.run(
            "scenario=rayleigh", strategies=["full_power"], store=tmp_path / "a", client=client, **keys
        )
        hs.summarize(ds.isel(realization=[0]))
        tracemalloc.start()
        assert hs.summarize(ds)["used"].min() == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


def test_a_damaged_or_missing_store_gets_one_message(store, tmp_path, capsys):
    copy = shutil.copytree(store, tmp_path / "copy.zarr")
    (copy / "gee" / "c.0.0.0").write_bytes(b"cut short")
    for path, message in [(copy, "hierra-sim verify"), (tmp_path / "none.zarr", "there is no store")]:
        assert main(["report", str(path)]) == 2
        assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["copy.zarr"]


def test_a_new_study_removes_the_figures_of_the_one_that_had_its_name(folder):
    (folder / "a-report").mkdir()
    (folder / "a-report/gap_gee.pdf").touch()
    keys = gated_study(folder)
    run = start_cli("run", *keys, "store=a.zarr", cwd=folder)
    try:
        wait_until((folder / "waiting").exists, run)
    finally:
        run.terminate()
        run.communicate()
    assert not list((folder / "a-report").iterdir())
