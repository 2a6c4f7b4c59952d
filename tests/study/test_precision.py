"""`precision` adds realizations until every mean throughput is known well enough."""

import logging

import numpy as np
from scipy import stats

import hierra_sim as hs
from tests.support import assert_same_results

KEYS = "power_dbm=[0,23]", "realizations=5000", "precision=0.05"


def widest(ds):
    values = ds.throughput.values
    return (stats.t.ppf(0.975, len(values) - 1) * stats.sem(values) / values.mean(axis=0)).max()


def test_it_stops_soon_after_the_precision_is_reached_whatever_the_tiles_and_the_history(client, tmp_path):
    ds = hs.run(*KEYS, store=tmp_path / "a", client=client).load()
    count = ds.sizes["realization"]
    assert widest(ds) <= 0.05 < widest(ds.isel(realization=slice(int(count / 1.3))))

    hs.run(
        *KEYS, "precision=0.1", "task.realizations=50", "task.powers=1", store=tmp_path / "b", client=client
    )
    assert_same_results(hs.run(*KEYS, "cluster.workers=1", store=tmp_path / "b"), ds)
    assert_same_results(hs.run(*KEYS, store=tmp_path / "a"), ds)


def test_it_says_so_when_realizations_does_not_allow_the_precision(command, folder):
    done = command("run", *KEYS, "realizations=40", "store=a.zarr")
    ds = hs.open_results("a.zarr")
    assert done.returncode == 0 and ds.sizes["realization"] == 40
    assert (
        f"not reached with 40 realizations: the widest interval is ±{100 * widest(ds):.3g} %" in done.stderr
    )


def test_the_intervals_are_the_reports_also_with_outages(client, tmp_path, caplog):
    with caplog.at_level(logging.INFO, "hierra_sim"):
        ds = hs.run(*KEYS, "network.min_rate=5e4", store=tmp_path, client=client).load()
    feasible = (ds.status == 1).all("strategy")
    assert 0 < feasible.mean() < 1
    widths = [widest(ds.isel(P=p, realization=np.flatnonzero(feasible[:, p]))) for p in range(2)]
    assert max(widths) <= 0.05
    assert f"give every mean throughput to ±{100 * max(widths):.3g} %" in caplog.text


def test_a_strategy_that_serves_nobody_at_a_budget_hides_no_other_mean(client, tmp_path):
    strategies = ["tp", "min_power:throughput@1e9"]
    keys = {"power_dbm": [-30, 23], "strategies": strategies, "realizations": 10**5, "precision": 0.2}
    summary = hs.summarize(hs.run(**keys, store=tmp_path, client=client))
    assert summary["served"][0, 1] == 0 and summary["used"][0] > 32
    assert (summary["throughput_ci"] <= 0.2 * summary["throughput"]).all()
