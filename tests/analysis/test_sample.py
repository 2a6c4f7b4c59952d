"""Which realizations a mean is over, and how an outage counts."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import hierra_sim as hs
from hierra_sim.status import Status
from tests.analysis.made_up import made_up, mark

pytestmark = pytest.mark.usefixtures("small_blocks")
MIN_RATE = {"network.min_rate": 1.0}


@pytest.mark.parametrize("status", ["INFEASIBLE", "MEMORY_LIMIT", "TIME_LIMIT", "ERROR"])
@pytest.mark.parametrize(("rule", "first"), [("exclude", 20), ("zero", 0)])
def test_an_outage_counts_as_0_and_power_is_over_what_is_served(status, rule, first):
    ds = made_up(labels=("tp", "wmmse"), **MIN_RATE)
    mark(ds, Status.INFEASIBLE, realization=slice(0, 19))
    mark(ds, Status[status], realization=slice(20, 69), strategy="wmmse")
    summary = hs.summarize(ds, unservable=rule)
    for name in ("throughput", "gee"):
        values = ds[name].fillna(0).values[first:]
        np.testing.assert_allclose(summary[name], values.mean(axis=0))
        width = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
        np.testing.assert_allclose(summary[f"{name}_ci"], width)
    np.testing.assert_allclose(summary["throughput_bound"], summary["throughput"][:, 0])
    np.testing.assert_allclose(summary["total_power"], ds["total_power"].mean("realization"))
    paired = ds["total_power"][70:].mean("realization")
    np.testing.assert_allclose(summary["relative_power"], paired / paired.sel(strategy="tp"))
    at = summary.sel(P=23)
    assert [at[name].item() for name in ("used", "left_out", "unservable")] == [200 - first, first, 20]
    assert at["missed"].values.tolist() == [0, 50] and at["certified"][0] == 1


def test_an_unfinished_study_is_summarized_up_to_its_first_unfinished_realization():
    ds = made_up(1000)
    hard = ds["throughput"][..., :1].values > 8e6
    ds["status"].values[np.broadcast_to(hard, ds["status"].shape)] = Status.PENDING
    summary, ends = hs.summarize(ds), hard[..., 0].argmax(axis=0)
    assert summary["used"].values.tolist() == ends.tolist() and ends.min() > 0
    for column, end in enumerate(ends):
        np.testing.assert_allclose(summary["gee"][column], ds["gee"][:end, column].mean("realization"))


@pytest.mark.parametrize("more", [[], ["scenario.cells=4", "scenario.carriers=2"]])
def test_a_mean_is_the_same_whatever_else_is_listed(client, folder, more):
    keys = "realizations=30", "power_dbm=[0,23]", "network.min_rate=1e5", *more
    names = ["tp", "full_power", lambda net: net.p_max * 0 if net.gain.sum() % 2 < 1 else 1 / 0]
    with pytest.warns(UserWarning, match="failed"):
        ds = hs.run(*keys, strategies=names, client=client).load()
    together = hs.summarize(ds)
    assert (together["unservable"] > 0).any() and (together["missed"][:, 1] > 0).any()
    assert (together["throughput"] <= together["throughput"][:, 0]).all()
    compared = ["throughput", "throughput_ci", "total_power", "outage", "rate_median", "used", "undecided"]
    for label in ds["strategy"].values:
        xr.testing.assert_allclose(
            hs.summarize(ds.sel(strategy=[label]))[compared], together.sel(strategy=[label])[compared]
        )
    one = hs.summarize(ds.sel(P=23, strategy="full_power"))
    assert one["throughput"].item() == pytest.approx(together["throughput"][1, 1].item())


def test_without_gains_a_realization_that_nothing_serves_is_undecided():
    ds = made_up(labels=("wmmse",), **MIN_RATE)
    mark(ds, Status.INFEASIBLE, realization=slice(0, 19))
    assert hs.summarize(ds)["undecided"].values.tolist() == [20, 20]


def test_an_unknown_rule_is_refused():
    with pytest.raises(ValueError, match="unservable must be exclude or zero"):
        hs.summarize(made_up(), unservable="drop")
