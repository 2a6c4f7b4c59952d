"""Solves that stopped at a limit count, and show as proven ranges."""

import re

import numpy as np
import pandas as pd
import pytest

import hierra_sim as hs
from hierra_sim.analysis.figures.charts import dat_table
from hierra_sim.analysis.figures.drawing import drawn
from hierra_sim.status import LIMITS, Status
from tests.analysis.made_up import cap, made_up, mark
from tests.analysis.shown import charts_of, printed, styles_of
from tests.support import without_proofs, without_warnings

pytestmark = pytest.mark.usefixtures("small_blocks")


def known(dbm=(23.0,), other="mine.f"):
    """The optimum lies between 212 and 220 Mbit/s, and the other strategy reaches 203."""
    ds = made_up(10, ("tp", other), dbm)
    ds["throughput"][:] = [212e6, 203e6]
    ds["bound"].loc[{"strategy": "tp"}] = 220e6
    cap(ds, 1, strategy="tp")
    return ds


@pytest.mark.parametrize("status", LIMITS)
def test_a_capped_solve_counts_in_the_means_and_the_bounds(status):
    ds = made_up(labels=("tp:total_power@0.1", "tp", "gee", "min_power", "wmmse"))
    cap(ds, 1.2, status, realization=slice(0, 49), P=23, strategy=["tp", "gee"])
    mark(ds, status, realization=slice(190, None), P=23, strategy="gee")
    ds["bound"].loc[{"realization": slice(190, None), "P": 23, "strategy": "gee"}] = 1e8
    at, used = hs.summarize(ds).sel(P=23), ds.sel(P=23).mean("realization", skipna=False)
    np.testing.assert_allclose(at["throughput"], ds["throughput"].sel(P=23).fillna(0).mean("realization"))
    np.testing.assert_allclose(at["bound"], used["bound"])
    for name, label in {"throughput": "tp", "gee": "gee", "power": "min_power"}.items():
        np.testing.assert_allclose(at[f"{name}_bound"], used["bound"].sel(strategy=label))
    np.testing.assert_allclose(at["certified"], [1, 150 / 200, 140 / 200, 1, np.nan])
    assert (at["capped"].values.tolist(), at["left_out"]) == ([0, 50, 50, 0, 0], 0)


def test_gaps_are_measured_to_the_best_value_and_to_the_bound():
    ds = made_up(1000, labels=("tp", "wmmse"))
    cap(ds, np.random.default_rng(0).uniform(1.01, 1.3, (600, 2)), realization=slice(599), strategy="tp")
    # To match a capped value, or to beat it, is not to be within the tolerance. To reach the bound is.
    ds["throughput"][:100, :, 1] = ds["throughput"][:100, :, 0] * 1.005
    ds["throughput"][100:130, :, 1] = ds["bound"][100:130, :, 0]
    ds["throughput"][900:, :, 1] = ds["throughput"][900:, :, 0]
    row = hs.summarize(ds).sel(heuristic="wmmse", objective="throughput")
    for end, reference in (("", "throughput"), ("_upper", "bound")):
        gap = np.maximum(1 - ds["throughput"].values[..., 1] / ds[reference].values[..., 0], 0)
        for prefix, axis in (("", 0), ("overall_", None)):
            np.testing.assert_allclose(row[f"{prefix}gap_mean{end}"], gap.mean(axis))
            np.testing.assert_allclose(row[f"{prefix}gap_worst{end}"], gap.max(axis))
            np.testing.assert_allclose(row[f"{prefix}gap_p95{end}"], np.percentile(gap, 95, axis), rtol=5e-3)
            cdf = [(gap <= level).mean(axis) for level in row["gap"].values]
            np.testing.assert_allclose(row[f"{prefix}gap_cdf{end}"].T, cdf)
    np.testing.assert_allclose(row["within_tolerance"], (gap <= 1e-4).mean(0))
    assert row["gap_capped"].values.tolist() == [600, 600]


def test_the_table_gives_the_range_of_the_optimum_and_of_the_loss():
    text = printed(known())
    assert "tp (0 of 10 certified): the optimal throughput lies between 212.0 and 220.0 Mbit/s" in text
    assert re.search(r"mine.f +23 +4.25 to 7.73 ", text)
    assert "Left out" not in text and "stopped at a limit," not in text


def test_a_range_is_rounded_outwards():
    ds = known()
    ds["throughput"][..., 0], ds["bound"][..., 0] = 212.09e6, 220.01e6
    assert "between 212.0 and 220.1 Mbit/s" in printed(ds)


def test_a_later_stage_has_a_bound_and_no_range():
    ds = made_up(labels=("tp", "htee95", "hierarchy:gee@0.9:fairness@0.9:throughput"))
    cap(ds, 0.9, strategy="htee95")
    cap(ds, 1.1, strategy=ds["strategy"][2])
    text = printed(ds)
    assert re.search(
        r"htee95 \(0 of 200 certified\): the optimal power is at least \S+ mW; found: \S+ mW\n", text
    )
    assert re.search(r"throughput is at most \S+ Mbit/s, given what its earlier stages found", text)
    assert "between" not in text and "A later stage keeps" in text
    assert not any("_bound" in dat_table(chart) for chart in charts_of(ds).values())


def test_a_schedules_bound_is_none_for_power_control():
    ds = known(other="schedule")
    ds["bound"][..., 1] = 205e6
    cap(ds, 1, strategy="schedule")
    summary = hs.summarize(ds.isel(strategy=[1, 0])).sel(heuristic="schedule").squeeze()
    assert summary["throughput_bound"] == 220e6
    assert summary["gap_mean_upper"].item() == pytest.approx(1 - 203 / 220)
    assert "the best schedule's throughput lies between 203.0 and 205.0 Mbit/s" in printed(ds)
    assert "schedule_bound" not in dat_table(charts_of(ds)["throughput"])
    assert {"throughput_bound", "gap_mean"}.isdisjoint(hs.summarize(ds.sel(strategy=["schedule"])))


@pytest.mark.parametrize("dbm", [(23.0,), (0.0, 23.0)])
@without_warnings
def test_figures_hatch_the_range_and_their_tables_hold_it(dbm):
    found = charts_of(known(dbm))
    for name, column, end in (("throughput", "tp", 220), ("gap_throughput", "mine.f", 100 * (1 - 203 / 220))):
        header, row, *_ = map(str.split, dat_table(found[name]).splitlines())
        assert float(row[header.index(f"{column}_bound")]) == pytest.approx(end)
        with drawn(found[name], styles_of(["tp", "mine.f"])) as figure:
            [axes] = figure.axes
            assert sum(bool(area.get_hatch()) for area in (*axes.collections, *axes.patches)) == 1
            assert axes.get_ylim()[1] > end
            assert any(
                "Proven range" in text.get_text() for legend in figure.legends for text in legend.texts
            )


@without_warnings
def test_a_solve_that_has_no_bound_yet():
    ds = known()
    ds["bound"][0, 0, 0] = np.inf
    assert hs.summarize(ds)["gap_worst_upper"].item() == 1
    assert "the optimal throughput has no bound yet" in printed(ds)
    for chart in charts_of(ds).values():
        with drawn(chart, styles_of(["tp", "mine.f"])) as figure:
            figure.canvas.draw()


@pytest.mark.parametrize("name", ["throughput", "gee"])
def test_at_a_single_budget_the_strategies_stand_side_by_side(name):
    chart = charts_of(known((23.0,)))[name]
    assert chart.notes == ["Stopped at a limit, and shown as found: TP in 10 of 10 solves."]
    with drawn(chart, styles_of(["tp", "mine.f"])) as figure:
        marked = [line.get_xdata()[0] for line in figure.axes[0].lines if line.get_marker() != "None"]
    assert 22 < marked[0] < 23 < marked[1] < 24


def test_a_certified_study_shows_no_range():
    ds = made_up(labels=("tp", "htee95", "gee", "wmmse"))
    assert not re.search(r"certified|proven|\d to \d", printed(ds))
    assert not any("_bound" in dat_table(chart) or chart.notes for chart in charts_of(ds).values())


@pytest.mark.slow
def test_the_ranges_of_a_real_study_hold_its_optimum(command, client, folder):
    keys = "realizations=4", "power_dbm=23", "strategies=[tp,htee,full_power]"
    exact = hs.summarize(hs.run(*keys, store="exact.zarr", client=client))
    with pytest.warns(UserWarning, match="limit"):
        capped = hs.summarize(
            hs.run(*keys, "solver=paper", "task.memory=20kB", store="a.zarr", client=client)
        )
    assert capped["used"] == 4 and capped["certified"].sel(strategy="tp") < 1
    assert (
        capped["throughput"][0, 0] <= exact["throughput_bound"]
        and exact["throughput"][0, 0] <= capped["throughput_bound"]
    )
    low, true, high = (
        gap.sel(objective="throughput")
        for gap in (capped["gap_mean"], exact["gap_mean"], capped["gap_mean_upper"])
    )
    assert low - 1e-4 <= true <= high
    assert capped["bound"][0, 1] <= exact["total_power"][0, 1]

    assert without_proofs(command("verify", "a.zarr").stdout) == "12 solves are in order.\n"
    assert "the optimal throughput lies between" in command("report", "a.zarr").stdout
    command("export", "a.zarr", "a.csv")
    rows = pd.read_csv("a.csv").query("strategy == 'tp'")
    assert Status.MEMORY_LIMIT.name.lower() in set(rows["status"])
    assert rows["bound"].mean() == pytest.approx(capped["throughput_bound"].item())
