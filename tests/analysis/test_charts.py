"""What the figures, their .dat tables and the terminal table show of known numbers."""

import re

import matplotlib as mpl
import numpy as np
import pytest

import hierra_sim as hs
from hierra_sim.analysis.figures.charts import dat_table
from hierra_sim.analysis.figures.drawing import drawn
from hierra_sim.analysis.report import write_report
from hierra_sim.cli.table import print_tables
from hierra_sim.status import Status
from tests.analysis.made_up import made_up, mark, with_allocations
from tests.analysis.shown import charts_of, report_of, styles_of, table_of
from tests.support import files_of, without_warnings

FOUR = ["throughput", "gee", "relative_power", "relative_power_over_throughput"]
ODD_NAME = r"$\frac$ [red] 100% #1"


def test_the_four_tables_hold_the_summary():
    ds = made_up(dbm=(23.0, -10.0, 0.0))
    summary, found = hs.summarize(ds).sortby("P").sel(strategy="htee95"), charts_of(ds)
    assert list(found) == FOUR
    for name, factor in [("throughput", 1e-6), ("gee", 1e-6), ("relative_power", 100)]:
        table = table_of(found[name])
        assert table["P"].tolist() == [-10, 0, 23]
        for end, sign in [("", 0), ("_low", -1), ("_high", 1)]:
            expected = factor * (summary[name] + sign * summary[f"{name}_ci"])
            np.testing.assert_allclose(table[f"htee95{end}"], expected, rtol=1e-7)
    table = table_of(found["relative_power_over_throughput"])
    np.testing.assert_allclose(table["htee95_x"], 1e-6 * summary["throughput"], rtol=1e-7)
    np.testing.assert_allclose(table["htee95"], 100 * summary["relative_power"], rtol=1e-7)


def test_without_tp_power_is_absolute():
    assert list(charts_of(made_up(labels=["gee"])))[2:] == ["total_power", "total_power_over_throughput"]


def test_figure_and_table_say_the_rule_and_why_a_draw_is_missing(capsys):
    ds = made_up(**{"network.min_rate": 1e4})
    mark(ds, Status.INFEASIBLE, realization=slice(0, 49), P=-10)
    mark(ds, Status.PENDING, realization=190, P=-10, strategy="tp")
    mark(ds, Status.TIME_LIMIT, realization=slice(0, 9), P=23, strategy="gee")
    found = charts_of(ds)
    rule = "The means are over the realizations whose minimum rates can be met."
    with drawn(found["gee"], styles_of(ds["strategy"].values)) as figure:
        notes = " ".join(figure.texts[0].get_text().split())
    assert notes.startswith(f"{rule} A strategy in outage counts as 0")
    assert "0 to 50 that nobody can serve; 0 to 10 that come from the first unfinished one on." in notes
    assert notes.endswith("In outage though servable: GEE in 10 of 340 solves.")
    assert table_of(found["gee"])["left_out"].tolist() == [60, 0]
    np.testing.assert_allclose(
        table_of(found["outage"])[["tp", "gee"]], [[5000 / 190] * 2, [0, 5]], rtol=1e-7
    )

    print_tables(report_of([ds]))
    text = " ".join(capsys.readouterr().out.split())
    assert rule in text and "Left out of 200 realizations: 50 that nobody can serve; 10 that come" in text
    assert "gee: outage 5 %; misses 10 of 200 that can be served; 10 stopped at a limit" in text
    print_tables(report_of([ds], "zero"))
    assert "The realizations that nobody can serve count as 0." in capsys.readouterr().out


def test_the_terminal_table_is_at_the_nearest_budgets(capsys):
    ds = made_up(dbm=(-20.0, -12.0, 0.0, 20.0, 30.0))
    print_tables(report_of([ds]))
    text = capsys.readouterr().out
    assert re.findall(r"P = (\S+) dBm", text) == ["20", "-12"]
    row = hs.summarize(ds).sel(P=20, strategy="htee95")
    mean, width = row["throughput"].item() / 1e6, row["throughput_ci"].item() / 1e6
    assert re.search(rf"htee95 +{mean:.3f} ± {width:.3f}", text)


def test_a_narrow_terminal_cuts_no_number(capsys, monkeypatch):
    studies = report_of([made_up(labels=("tp", "a_package.a_long_module.allocate"))])
    numbers = []
    for columns in ("200", "80", "40"):
        monkeypatch.setenv("COLUMNS", columns)
        print_tables(studies)
        numbers.append(re.findall(r"\d+\.\d+", capsys.readouterr().out))
    assert numbers[0] == numbers[1] == numbers[2]


def test_the_pareto_front_runs_through_omega_to_tp():
    ds = made_up(labels=("tp", "htee95", "htee50", "gee", "weighted_sum:1e-6:5"))
    table = table_of(charts_of(ds)["pareto_23dBm"])
    assert table["strategy"].tolist() == ["htee"] * 3 + ["tp", "gee", "weighted_sum_1e-6_5"]
    assert table["omega"][:3].tolist() == [0.5, 0.95, 1]
    means = ds.sel(P=23).isel(strategy=[2, 1, 0, 0, 3, 4]).mean("realization")
    np.testing.assert_allclose(table["throughput"], means["throughput"] / 1e6, rtol=1e-7)
    np.testing.assert_allclose(table["total_power"], means["total_power"] * 1e3, rtol=1e-7)


def test_the_gap_cdf():
    ds = made_up(labels=("tp", "wmmse"))
    table = table_of(charts_of(ds)["gap_throughput_cdf"])
    gap = 100 * (1 - ds["throughput"][..., 1] / ds["throughput"][..., 0]).values
    np.testing.assert_allclose(table["wmmse"], [100 * (gap <= level).mean() for level in table["gap"]])


def test_other_studies_are_overlaid_on_a_common_grid():
    first, other = {"network.mu": 4.0}, {"network.mu": 2.0}
    datasets = made_up(seed=1, **first), made_up(dbm=(0.0, 23.0), **other), made_up(seed=2, **first)
    table = table_of(charts_of(*datasets)["gee"])
    np.testing.assert_array_equal(table["used_mu_4"], [400, np.nan, 400])
    np.testing.assert_allclose(table["tp_mu_2"][1:], datasets[1]["gee"][..., 0].mean("realization") / 1e6)


def test_studies_are_in_the_order_of_their_values():
    studies = report_of([made_up(**{"scenario.cells": cells}) for cells in (16, 4, 9)], x="P").series
    assert [study.name for study in studies] == ["cells=4", "cells=9", "cells=16"]


def test_versions_of_an_algorithm_are_named_by_what_differs():
    datasets = [made_up(strategies=["tp", "htee", f"mine.f#{code}", "gee", "wmmse"]) for code in "ab"]
    assert [study.name for study in report_of(datasets).series] == ["mine.f#a", "mine.f#b"]


def test_the_gap_figures_count_outage_and_what_is_unfinished():
    ds = made_up(labels=("tp", "mine.f"))
    mark(ds, Status.ERROR, realization=0, strategy="mine.f")
    mark(ds, Status.PENDING, realization=199, strategy="tp")
    assert charts_of(ds)["gap_throughput_cdf"].notes == [
        "Left out of 200 realizations: 1 that come from the first unfinished one on.",
        "In outage, with a gap of 100 %: mine.f in 2 of 398 instances.",
    ]


@pytest.mark.parametrize("case", ["nothing solved", "one solve", "no power", "odd names"])
@without_warnings
def test_corner_cases_are_drawn_inside_the_page(case, capsys):
    labels = ("tp", "htee95", "htee90", ODD_NAME if case == "odd names" else "wmmse")
    ds = made_up(1, labels, dbm=[0.0]) if case == "one solve" else made_up(labels=labels)
    if case == "nothing solved":
        mark(ds, Status.PENDING)
    if case == "no power":
        ds["total_power"][:] = ds["throughput"][:] = 0
    print_tables(report_of([ds]))
    assert labels[-1][:6] in capsys.readouterr().out
    for chart in charts_of(ds).values():
        assert re.fullmatch(r"[\w.+\-\s]+", dat_table(chart))
        with drawn(chart, styles_of(labels)) as figure:
            box = figure.get_tightbbox()
            assert min(box.x0, box.y0) >= 0, chart.name
            assert (box.max <= figure.get_size_inches() + 0.01).all(), chart.name


def test_files_are_the_same_under_any_matplotlibrc_and_embed_no_type_3_font(tmp_path):
    studies = report_of([made_up()])
    write_report(studies, tmp_path / "plain")
    with mpl.rc_context({"text.usetex": True, "font.size": 30, "savefig.dpi": 20}):
        write_report(studies, tmp_path / "styled")
    files = files_of(tmp_path / "plain")
    assert set(files) == {f"{name}.{suffix}" for name in FOUR for suffix in ("pdf", "png", "dat")} | {
        "table.tex"
    }
    assert files == files_of(tmp_path / "styled")
    assert b"/FontFile2" in files["gee.pdf"]
    assert b"/Type3" not in files["gee.pdf"]


@pytest.mark.parametrize("is_ours", [True, False])
def test_a_report_replaces_an_earlier_one_and_nothing_else(tmp_path, is_ours):
    labels = ("tp", "htee95", "htee90", "wmmse", "gee")
    earlier = with_allocations(made_up(3, labels, **{"network.min_rate": 1.0}))
    for name in charts_of(earlier):
        for suffix in (".pdf", ".png", ".dat"):
            (tmp_path / f"{name}{suffix}").touch()
    for name in ("notes.dat", "wsee.pdf"):
        (tmp_path / name).touch()
    write_report(report_of([made_up(3)]), tmp_path, is_ours)
    assert {path.stem for path in tmp_path.iterdir()} == {*FOUR, "table", "notes", *["wsee"] * (not is_ours)}
