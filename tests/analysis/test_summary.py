import numpy as np
import pytest
import xarray as xr
from scipy import stats

import hierra_sim as hs
from hierra_sim.status import Status
from tests.analysis.made_up import METRICS, made_up, mark

pytestmark = pytest.mark.usefixtures("small_blocks")


@pytest.mark.parametrize("count", [2, 200, 501, 3000])
def test_means_and_students_intervals(count):
    ds = made_up(count)
    summary = hs.summarize(ds)
    for name in METRICS:
        np.testing.assert_allclose(summary[name], ds[name].mean("realization"), rtol=1e-12)
        width = stats.t.ppf(0.975, count - 1) * stats.sem(ds[name].values)
        np.testing.assert_allclose(summary[f"{name}_ci"], width, rtol=1e-12)
    assert summary["throughput"].attrs["units"] == "bit/s"


def test_relative_power_is_a_paired_ratio_of_means():
    ds = made_up(2000)
    row = hs.summarize(ds).sel(P=23, strategy="htee95")
    x, y = (ds["total_power"].sel(P=23, strategy=label).values for label in ("htee95", "tp"))
    assert float(row["relative_power"]) == pytest.approx(x.mean() / y.mean(), rel=1e-12)
    picks = np.random.default_rng(0).integers(2000, size=(3000, 2000))
    bootstrap = 1.96 * np.std(x[picks].mean(axis=1) / y[picks].mean(axis=1))
    assert float(row["relative_power_ci"]) == pytest.approx(bootstrap, rel=0.05)


def test_a_lost_value_counts_as_pending():
    ds = made_up()
    ds["gee"][7, 0, 0] = np.nan
    summary = hs.summarize(ds)
    assert summary["solves"].sel(status="pending").sum() == 1
    assert summary["used"].values.tolist() == [7, 200]


def test_one_realization_has_no_interval():
    summary = hs.summarize(made_up(1))
    assert summary["throughput"].notnull().all()
    assert summary["throughput_ci"].isnull().all()


def test_outage_counts_only_what_is_decided():
    ds = made_up(labels=("tp", "mine.allocate"), **{"network.min_rate": 1.0})
    mark(ds, Status.INFEASIBLE, realization=slice(0, 29), P=-10)
    mark(ds, Status.PENDING, realization=slice(160, 170), P=-10)
    mark(ds, Status.ERROR, realization=slice(50, 59), P=-10)
    mark(ds, Status.TIME_LIMIT, realization=slice(60, 79), P=-10, strategy="tp")
    mark(ds, Status.TIME_LIMIT, keep_values=True, realization=slice(80, 99), P=-10, strategy="tp")
    summary = hs.summarize(ds)
    np.testing.assert_allclose(summary["outage"], [[50 / 150, 30 / 150], [0, 0]])
    for dbm, unserved, decided in [(-10, 50, 150), (23, 0, 200)]:
        row = summary.sel(P=dbm, strategy="tp")
        wilson = stats.binomtest(unserved, decided).proportion_ci(method="wilson")
        np.testing.assert_allclose([row["outage_low"], row["outage_high"]], wilson, atol=1e-12)


@pytest.mark.parametrize(("objective", "optimum"), [("throughput", "tp"), ("gee", "gee")])
def test_gaps(objective, optimum):
    ds = made_up(1000, labels=("wmmse", "tp", "gee"))
    best = ds[objective].sel(strategy=optimum).values
    gap = 10 ** np.random.default_rng(1).uniform(-6, -0.1, best.shape)
    gap[:100] = -5e-5
    ds[objective][..., 0] = best * (1 - gap)
    mark(ds, Status.ERROR, realization=slice(900, 949), strategy="wmmse")
    mark(ds, Status.INFEASIBLE, realization=slice(950, 999))
    gap = np.maximum(gap[:950], 0)
    gap[900:] = 1

    row = hs.summarize(ds).sel(heuristic="wmmse", objective=objective)
    for prefix, axis, tried in [("", 0, 950), ("overall_", None, 1900)]:
        np.testing.assert_allclose(row[f"{prefix}gap_mean"], gap.mean(axis))
        np.testing.assert_allclose(row[f"{prefix}gap_worst"], gap.max(axis))
        np.testing.assert_allclose(row[f"{prefix}gap_p95"], np.percentile(gap, 95, axis), rtol=5e-3)
        np.testing.assert_allclose(row[f"{prefix}within_tolerance"], (gap <= 1e-4).sum(axis) / tried)
        cdf = [(gap <= level).sum(axis) / tried for level in row["gap"].values]
        np.testing.assert_allclose(row[f"{prefix}gap_cdf"].T, cdf)
    assert row["gap_failed"].values.tolist() == [50, 50]


def test_seeds_are_pooled_by_realization():
    parts = [made_up(150, seed=1), made_up(50, seed=2)]
    pooled, joined = hs.summarize(parts), hs.summarize(xr.concat(parts, "realization"))
    xr.testing.assert_allclose(pooled, joined)
    assert (pooled.attrs["seeds"], pooled.attrs["realizations"]) == ([1, 2], 200)


def test_the_same_channels_count_once():
    ds, early = made_up(), made_up()
    mark(early, Status.PENDING, realization=slice(20, None))
    xr.testing.assert_allclose(hs.summarize([early, ds]), hs.summarize(ds))
    from_file = [made_up(seed=seed, **{"scenario.name": "file"}) for seed in (1, 2)]
    assert hs.summarize(from_file).attrs["realizations"] == 200


def test_a_selection():
    ds = made_up()
    one = hs.summarize(ds.sel(P=23, strategy="gee"))
    assert one["gee"].item() == pytest.approx(ds["gee"][:, 1, 2].mean().item())
    assert one["relative_power"].isnull().all()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([], "at least one"),
        ("a.zarr", "there is no store"),
        (3, "open_results"),
        (made_up().drop_vars("status"), "no status"),
        (made_up(0), "empty"),
        ([made_up().drop_attrs(), made_up(seed=1)], "have lost them"),
        ([made_up(), made_up(seed=1).isel(P=[0])], "differ in P or strategy"),
    ],
)
def test_bad_input(given, message):
    with pytest.raises(ValueError, match=message):
        hs.summarize(given)
