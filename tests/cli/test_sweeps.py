"""`hierra-sim run -m`: one cluster, nothing solved twice, and one report."""

import signal

import numpy as np
import pandas as pd
import pytest

import hierra_sim as hs
from hierra_sim.study.driver import workers
from tests.support import assert_same_results, start_cli, wait_until


@pytest.fixture
def clusters(monkeypatch):
    opened, open_cluster = [], workers.open_cluster
    monkeypatch.setattr(workers, "open_cluster", lambda *args: opened.append(1) or open_cluster(*args))
    return opened


@pytest.mark.slow
def test_a_sweep_has_one_cluster_and_ends_with_one_report_over_its_key(command, folder, client, clusters):
    done = command("run", "-m", "scenario.users=2,4,6", "power_dbm=10", "realizations=20")
    assert done.returncode == 0 and len(clusters) == 1 and not done.stderr.count("warning"), done.stderr
    (report,) = folder.glob("results/*report*")
    table, summary = pd.read_csv(report / "throughput.dat", sep=r"\s+"), hs.summarize("results")
    assert table["users"].tolist() == summary["scenario.users"].values.tolist() == [2, 4, 6]
    alone = hs.run("scenario.users=6", "power_dbm=10", "realizations=20", store="alone", client=client)
    assert table["tp"].iloc[2] == pytest.approx(alone.throughput.sel(strategy="tp").mean().values / 1e6)
    flags = "--x", "users", "--unit", "bit/s/Hz", "--label", "Best=tp", "--log", "--out", "paper"
    assert "Best" in command("report", *flags).stdout
    np.testing.assert_allclose(
        pd.read_csv("paper/throughput.dat", sep=r"\s+")["tp"], table["tp"] / 0.18, rtol=1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize("store", ["null", "a.zarr"])
def test_a_sweep_over_parameters_solves_the_optimum_once(command, folder, client, store):
    (folder / "mine.py").write_text("def f(net, share=1.0): return share * net.p_max")
    keys = "realizations=4", "strategies=[tp,htee,Mine=mine.f]", "power_dbm=30"
    done = command(
        "run",
        "-m",
        *keys,
        "strategy.share=0.25:0.25:0.75",
        "omega=0.9,0.95",
        f"store={store}",
        "report.out=o",
    )
    assert done.returncode == 0 and "no report" not in done.stderr, done.stderr
    stores = list(folder.glob("**/*.zarr"))
    assert len({hs.open_results(s).seconds.sel(strategy="tp").values.tobytes() for s in stores}) == 1
    table = pd.read_csv("o/throughput.dat", sep=r"\s+")
    alone = hs.run(*keys, "strategy.share=0.5", "omega=0.9", store="alone", client=client)
    assert table["share"].tolist() == [0.25, 0.5, 0.75]
    means = alone.throughput.mean("realization").values[0] / 1e6
    np.testing.assert_allclose(
        table.loc[1, ["tp_omega_0.9", "htee_omega_0.9", "Mine_omega_0.9"]], means, rtol=1e-6
    )
    assert_same_results(
        hs.run(*keys, "strategy.share=0.5", "omega=0.9", f"store={store}", client=client), alone
    )


@pytest.mark.slow
def test_a_study_that_fails_leaves_the_others_and_their_report(command, folder):
    source = "def draw(rng, size=1): return [[1 - 2 * (size == 2) * rng.bit_generator.seed_seq.spawn_key[0]]]"
    (folder / "model.py").write_text(source)
    done = command(
        "run",
        "-m",
        "scenario=model.draw",
        "scenario.size=1:3",
        "realizations=2",
        "power_dbm=0",
        "report.out=o",
    )
    assert done.returncode == 2 and "realization 1: gain must be" in done.stderr
    assert "scenario.size=2: refused" in done.stdout
    assert pd.read_csv("o/gee.dat", sep=r"\s+")["size"].tolist() == [1, 3]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["report.x=cells"], "cells cannot be the horizontal axis"),
        (["report.labels=[Proposed=wmse]"], "the report has no strategy"),
        (["report.unit=dB"], "the unit must be one of"),
        (["store=a.zarr"], "would share the store"),
        (["scenario.cell_size=500,-1"], "scenario.cell_size must be"),
    ],
)
def test_a_bad_sweep_is_refused_before_it_solves(command, folder, keys, message):
    done = command("run", "-m", "network.mu=2,4", *keys)
    assert done.returncode == 2 and message in done.stderr and not list(folder.iterdir())


@pytest.mark.slow
def test_an_interrupted_sweep_ends_at_once_and_resumes(command, folder):
    (folder / "mine.py").write_text(
        "import os, time\n"
        "def f(net):\n"
        "    open('begun', 'w')\n"
        "    while not os.path.exists('go'): time.sleep(0.02)\n"
        "    return net.p_max\n"
    )
    keys = "run", "-m", "seed=1:12", "strategies=[tp,mine.f]", "realizations=2", "power_dbm=0"
    with start_cli(*keys, cwd=folder) as run:
        wait_until((folder / "begun").exists, run)
        run.send_signal(signal.SIGINT)
        output = run.communicate(timeout=60)[0]
    assert run.returncode == 130 and "Traceback" not in output and not list(folder.glob("**/claim-*"))
    (folder / "go").touch()
    assert "Means of 24 realizations from 12 seeds" in command(*keys).stdout
