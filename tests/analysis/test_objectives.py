"""The objectives that a store does not hold, against their formulas."""

import re

import numpy as np
import pytest
from scipy import stats

import hierra_sim as hs
from hierra_sim.analysis.figures.drawing import drawn
from hierra_sim.status import Status
from tests.analysis.made_up import WEIGHTS, cap, made_up, mark, objectives_of, with_allocations
from tests.analysis.shown import charts_of, printed, styles_of, table_of
from tests.support import without_warnings

pytestmark = pytest.mark.usefixtures("small_blocks")

NAMES = ("fairness", "proportional", "wsee")


def study(labels=(*NAMES, "wmmse"), carriers=None, **keys):
    ds = with_allocations(made_up(60, labels, **keys), carriers)
    for name, values in objectives_of(ds).items():
        if name in labels:
            ds["bound"].loc[{"strategy": name}] = values[..., labels.index(name)]
    return ds


@pytest.mark.parametrize("carriers", [None, 1, 5])
@pytest.mark.parametrize("chunks", [None, {"realization": 7, "P": 1, "strategy": 2, "user": 2}])
def test_means_and_gaps(carriers, chunks):
    ds = study(carriers=carriers)
    mark(ds, Status.ERROR, realization=slice(50, None), strategy="wmmse")
    summary = hs.summarize(ds.chunk(chunks) if chunks else ds)
    assert summary["objective"].values.tolist() == list(NAMES)
    for column, (name, values) in enumerate(objectives_of(ds).items()):
        values[50:, :, -1] = 0
        np.testing.assert_allclose(summary[name], values.mean(axis=0), rtol=1e-12)
        np.testing.assert_allclose(summary[f"{name}_ci"], stats.t.ppf(0.975, 59) * stats.sem(values))
        gap = 1 - values[..., -1] / values[..., column]
        row = summary.sel(heuristic="wmmse", objective=name)
        np.testing.assert_allclose(row["gap_mean"], gap.mean(axis=0))
        np.testing.assert_allclose(row["gap_worst"], gap.max(axis=0))
        assert row["gap_failed"].values.tolist() == [10, 10]
    assert [summary[name].attrs["units"] for name in NAMES] == ["bit/s", "bit/s", "bit/J"]


@pytest.mark.parametrize(
    ("name", "word"), [("fairness", "least rate"), ("proportional", "geometric mean rate"), ("wsee", "WSEE")]
)
@without_warnings
def test_a_capped_objective_shows_as_a_range(name, word):
    ds = study(("tp", name, "wmmse"))
    cap(ds, 1.25, strategy=name)
    values = objectives_of(ds)[name] / 1e6
    means, text, found = values.mean(axis=0), printed(ds), charts_of(ds)
    ends = re.search(rf"the optimal {word} lies between (\S+) and (\S+) Mbit", text).groups()
    np.testing.assert_allclose(np.array(ends, float), means[1, 1] * np.array([1, 1.25]), rtol=1e-3)
    assert f"Gap to the optimal {word}" in text
    assert max(len(line) for line in text.splitlines() if "optimal" not in line) <= 80

    table = table_of(found[name])
    np.testing.assert_allclose(table[["tp", name, "wmmse"]], means, rtol=1e-7)
    np.testing.assert_allclose(table[f"{name}_bound"], 1.25 * means[:, 1], rtol=1e-7)
    upper = 100 * (1 - values[..., 2] / (1.25 * values[..., 1])).mean(axis=0)
    np.testing.assert_allclose(table_of(found[f"gap_{name}"])["wmmse_bound"], upper, rtol=1e-7)
    for chart in (found[name], found[f"gap_{name}"]):
        with drawn(chart, styles_of(ds["strategy"].values)) as figure:
            assert figure.get_tightbbox().y0 >= 0


def test_a_stage_shows_its_objective_and_is_no_optimum_of_it():
    summary = hs.summarize(study(("tp", "hierarchy:proportional@0.9:wsee", "wmmse")))
    assert [name in summary for name in NAMES] == [False, True, True]
    assert summary["objective"].values.tolist() == ["throughput"]


def test_a_users_algorithm_may_be_named_like_an_objective():
    ds = study(("tp", "wsee"), strategies=["tp", "wsee#1234"])
    summary = hs.summarize(ds)
    assert "wsee" not in summary and summary["heuristic"].values.tolist() == ["wsee"]


def test_weighted_sums_and_profiles_show_their_own_value():
    labels = "weighted_sum:1e-6:500", "profile:throughput@2e6:fairness@1e5", "fairness", "wmmse"
    ds = study(labels, carriers=2)
    throughput, least = ds["rate"].values @ WEIGHTS / 1e6, ds["rate"].values.min(axis=-1)
    power = ds["power"].sum(["carrier", "user"]).values
    own = (throughput - 500 * power)[..., 0], np.minimum(throughput / 2, least / 1e5)[..., 1], least[..., 2]
    means = np.column_stack([*(values.mean(axis=0) for values in own), [np.nan] * 2])
    np.testing.assert_allclose(hs.summarize(ds)["value"], means)

    assert means[1, 0] < -10
    assert re.search(rf"weighted_sum\S+ .* {means[1, 0]:.2f} ± ", printed(ds))
    chart = charts_of(ds)["value"]
    assert [curve.strategy for curve in chart.curves] == list(labels[:2])
    with drawn(chart, styles_of(labels)) as figure:
        assert figure.axes[0].get_ylim()[0] < table_of(chart)["weighted_sum_1e-6_500_low"].min() < means[1, 0]


def test_a_selection_of_solves_keeps_the_objectives():
    ds = study(carriers=2)
    one = hs.summarize(ds.sel(P=23, strategy="wsee", realization=3))
    assert one["wsee"].item() == pytest.approx(objectives_of(ds)["wsee"][3, 1, 2])


@pytest.mark.parametrize(
    "select",
    [
        lambda ds: ds.sel(user=0),
        lambda ds: ds.sel(user=[0, 1]),
        lambda ds: ds.sel(user=[2, 1, 0]),
        lambda ds: ds.isel(carrier=0),
        lambda ds: ds.isel(carrier=[0]),
        lambda ds: ds.drop_vars("power"),
        lambda ds: ds.drop_attrs(),
    ],
)
def test_part_of_an_allocation_gives_no_objective(select):
    ds = study(carriers=2)
    cap(ds, 1.25, strategy="wsee")
    assert {*NAMES, "gap_mean"}.isdisjoint(hs.summarize(select(ds)))
    assert "the optimal WSEE is at most" in printed(select(ds))


def test_a_study_with_a_new_key_is_told_from_one_without():
    keys = {"network.groups": [0, 0, 1], "scenario.carriers": 8}
    names = {curve.study for curve in charts_of(made_up(), made_up(**keys))["gee"].curves}
    assert names == {"carriers=null, groups=null", "carriers=8, groups=[0,0,1]"}
