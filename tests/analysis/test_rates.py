"""The distribution of the users' rates, against numpy.percentile."""

import numpy as np
import pytest

import hierra_sim as hs
from hierra_sim.analysis.figures.drawing import drawn
from hierra_sim.status import Status
from tests.analysis.made_up import made_up, mark, with_allocations
from tests.analysis.shown import charts_of, styles_of, table_of
from tests.support import without_warnings

pytestmark = [pytest.mark.usefixtures("small_blocks"), without_warnings]


def percentiles(rate, percent):
    return np.percentile(rate.values, percent, axis=(0, -1))


@pytest.mark.parametrize("growth", [1.0, 1e5, 1e-5])
def test_percentiles_are_right_at_any_scale_and_in_any_order(growth):
    ds = with_allocations(made_up(400, ("tp", "wmmse")))
    ds["rate"] *= np.geomspace(1, growth, 400)[:, None, None, None] * np.array([1e-20, 1e3])[:, None, None]
    ds["rate"][::2, :, 0, 0] = 0
    summary = hs.summarize(ds)
    expected = percentiles(ds["rate"], summary["percentile"].values)
    np.testing.assert_allclose(summary["rate_percentile"].transpose("percentile", ...), expected, rtol=5e-3)
    np.testing.assert_allclose(summary["rate_p5"], percentiles(ds["rate"], 5), rtol=5e-3)
    np.testing.assert_allclose(summary["rate_median"], percentiles(ds["rate"], 50), rtol=5e-3)


def test_rates_far_below_the_largest_still_count():
    ds = with_allocations(made_up(100, ("tp",)))
    ds["rate"][:60] *= 1e-12
    summary = hs.summarize(ds)
    assert (summary["rate_median"] < 1e-4).all()
    np.testing.assert_allclose(
        summary["rate_percentile"].sel(percentile=80), percentiles(ds["rate"], 80), 5e-3
    )


def test_users_in_outage_have_the_rate_0():
    ds = with_allocations(made_up(100, ("tp", "wmmse")))
    mark(ds, Status.INFEASIBLE, realization=slice(19), strategy="tp")
    mark(ds, Status.INFEASIBLE, realization=slice(39), strategy="wmmse")
    rate = ds["rate"][20:].copy()
    rate[:20, :, 1] = 0
    np.testing.assert_allclose(hs.summarize(ds)["rate_median"], percentiles(rate, 50), rtol=5e-3)


def test_one_users_own():
    ds = with_allocations(made_up(100)).sel(user=1)
    np.testing.assert_allclose(hs.summarize(ds)["rate_median"], ds["rate"].median("realization"), rtol=5e-3)


def test_the_figure_is_at_the_budget_nearest_to_23_dbm():
    ds = with_allocations(made_up(100, ("tp", "wmmse"), dbm=(30.0, 20.0, 0.0)))
    chart = charts_of(ds)["rate_cdf"]
    table = table_of(chart)
    assert chart.x_label == "User rate (Mbit/s) at $P$ = 20 dBm"
    expected = percentiles(ds["rate"].sel(P=20), table["share"]) / 1e6
    np.testing.assert_allclose(table[["tp", "wmmse"]], expected, rtol=5e-3)

    other = with_allocations(made_up(10, ("tp", "wmmse"), dbm=(10.0,), **{"scenario.cells": 9}))
    assert [note[-11:] for note in charts_of(ds, other)["rate_cdf"].notes] == ["P = 10 dBm.", "P = 20 dBm."]


@pytest.mark.parametrize("case", ["nothing solved", "all off"])
def test_corner_cases_are_drawn(case):
    ds = with_allocations(made_up(3))
    ds["rate"][:] = 0
    if case == "nothing solved":
        mark(ds, Status.PENDING)
    with drawn(charts_of(ds)["rate_cdf"], styles_of(ds["strategy"].values)) as figure:
        assert [text.get_text() for text in figure.axes[0].texts] == ["No results"] * (case != "all off")
