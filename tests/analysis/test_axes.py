"""Any key as an axis, and what a paper needs of a report: labels, units, LaTeX and `hs.plot`."""

import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import hierra_sim as hs
from hierra_sim.analysis.figures.drawing import drawn
from hierra_sim.analysis.figures.styles import Styles
from hierra_sim.analysis.latex import latex_table
from hierra_sim.analysis.report import write_report
from hierra_sim.status import Status
from tests.analysis.made_up import cap, made_up, mark
from tests.analysis.shown import charts_of, printed, report_of, table_of
from tests.support import without_warnings


def study(users, mu=4.0, labels=("tp", "wmmse"), dbm=(10.0,), **more):
    keys = {"scenario.users": users, "network.mu": mu, "network.bandwidth": 2e5} | more
    ds = made_up(20, labels, dbm, **keys)
    return ds.assign(throughput=ds.throughput * users / mu, bound=ds.bound * users / mu)


def mean(ds, label):
    return ds.throughput.sel(strategy=label).mean().item()


def test_a_summary_has_a_dimension_for_each_key_that_differs():
    runs = {(users, mu): study(users, mu) for users, mu in [(10, 2.0), (2, 2.0), (2, 4.0)]}
    summary = hs.summarize(list(runs.values()))
    assert summary.throughput.dims == ("scenario.users", "network.mu", "P", "strategy")
    assert summary["scenario.users"].values.tolist() == [2, 10]
    for (users, mu), ds in runs.items():
        own = summary.sel({"scenario.users": users, "network.mu": mu}, drop=True)
        xr.testing.assert_allclose(own, hs.summarize(ds))
    assert summary.throughput.sel({"scenario.users": 10, "network.mu": 4}).isnull().all()


def test_the_curves_are_over_the_key_with_one_for_each_value_of_a_second():
    runs = {(users, mu): study(users, mu) for users in (8, 2, 4) for mu in (2.0, 4.0)}
    chart = charts_of(*runs.values())["throughput"]
    table = table_of(chart)
    assert chart.x_label == "Number of users" and table["users"].tolist() == [2, 4, 8]
    np.testing.assert_allclose(table["wmmse_mu_2"], [mean(runs[k, 2.0], "wmmse") / 1e6 for k in (2, 4, 8)])
    table = table_of(charts_of(*runs.values(), x="mu")["throughput"])
    np.testing.assert_allclose(table["tp_users_8"], [mean(runs[8, mu], "tp") / 1e6 for mu in (2.0, 4.0)])
    with pytest.raises(hs.InputError, match=r"differ in: P, scenario.users, network.mu"):
        report_of(list(runs.values()), x="cells")


@pytest.mark.parametrize(
    ("labels", "key", "values"),
    [
        (("htee90", "htee95"), "omega", [0.9, 0.95]),
        (("a.b:layers@8", "a.b:layers@16"), "strategy.layers", [8, 16]),
    ],
)
def test_a_strategys_parameter_is_a_key_across_stores_and_within_one(labels, key, values):
    short = labels[0].partition(":")[0].rstrip("0123456789")
    runs = [
        study(4, labels=("tp", label), strategies=["tp", label], seed=n) for n, label in enumerate(labels)
    ]
    summary = hs.summarize(runs).throughput.sel(P=10, strategy=short)
    assert summary[key].values.tolist() == values
    np.testing.assert_allclose(summary, [mean(ds, label) for ds, label in zip(runs, labels, strict=True)])
    one = study(4, labels=("tp", *labels))
    table = table_of(charts_of(one, x=key)["throughput"])
    np.testing.assert_allclose(table[short], [mean(one, label) / 1e6 for label in labels])
    np.testing.assert_allclose(table["tp"], mean(one, "tp") / 1e6)


def test_budgets_of_several_stores_make_one_curve_and_seeds_one_sample():
    runs = [study(4, dbm=(dbm,), seed=seed) for dbm in (20.0, 0.0) for seed in (1, 2)]
    summary = hs.summarize(runs)
    assert summary.P.values.tolist() == [0, 20] and summary.used.values.tolist() == [40, 40]
    gaps = summary.sel(heuristic="wmmse", objective="throughput")
    assert gaps.overall_gap_mean == pytest.approx(gaps.gap_mean.mean().item())


@pytest.mark.parametrize("versions", [{"strategies": ["tp", "a.b#{}"]}, {"model": "{}"}])
def test_no_curve_joins_two_versions_of_a_users_code(versions):
    def of(users, digest):
        keys = {
            k: [s.format(digest) for s in v] if isinstance(v, list) else digest for k, v in versions.items()
        }
        return study(users, labels=("tp", "a.b"), **keys)

    curves = charts_of(of(2, "a"), of(3, "a"), of(4, "b"))["throughput"].curves
    assert [curve.x.mid.tolist() for curve in curves if curve.strategy == "a.b"] == [[2, 3], [4]]


@pytest.mark.parametrize("case", ["words", "panels", "log", "nothing solved", "capped"])
@without_warnings
def test_figures_over_a_key_stay_inside_the_page(case):
    runs = [
        study(users, mu)
        for users in (2, 4, 16000)
        for mu in (1.0, 2.0, 3.0, 4.0, 5.0)[: 5 if case == "panels" else 1]
    ]
    if case == "words":
        runs = [study(2, **{"scenario.fading": word}) for word in ("none", "$a_b$")]
    for ds in runs:
        if case == "nothing solved":
            mark(ds, Status.PENDING)
        if case == "capped":
            cap(ds, 1.2, strategy="tp")
    view = {"log": "xy"} if case == "log" else {"x": "users"} if case == "panels" else {}
    report = report_of(runs, **view)
    assert printed(*runs, **view) and latex_table(report)
    for chart in charts_of(*runs, **view).values():
        with drawn(chart, Styles.of(report)) as figure:
            box = figure.get_tightbbox()
            assert min(box.x0, box.y0) >= 0 and (box.max <= figure.get_size_inches() + 0.01).all(), chart.name
            assert len(figure.axes) == (5 if case == "panels" else 1)
            assert case != "log" or figure.axes[0].get_xscale() == "log"


def test_a_mean_of_two_draws_does_not_stretch_an_axis():
    ds = made_up(2)
    ds["throughput"][0] *= 0.01
    means = hs.summarize(ds)
    top = means.throughput.max().item() / 1e6
    assert means.throughput_ci.max() > 10 * means.throughput.max()
    assert top < hs.plot(ds, ax=Figure().subplots()).get_ylim()[1] < 1.3 * top
    assert top < hs.plot(ds, "relative_power_over_throughput", Figure().subplots()).get_xlim()[1] < 1.3 * top


def test_per_hertz_divides_each_study_by_its_own_bandwidth_of_all_carriers():
    runs = [study(4, **{"network.bandwidth": hertz, "scenario.carriers": 2}) for hertz in (1e5, 4e5)]
    for ds in runs:
        cap(ds, 1.5, strategy="tp")
    found = charts_of(*runs, unit="bit/s/Hz")
    expected = mean(runs[0], "tp") / np.array([2e5, 8e5])
    np.testing.assert_allclose(
        table_of(found["throughput"])[["tp", "tp_bound"]], np.outer(expected, [1, 1.5])
    )
    assert found["gee"].y_label.endswith("(bit/J/Hz)")
    assert f"between {np.floor(100 * expected[0]) / 100:.2f} and" in printed(*runs, unit="bit/s/Hz")


def test_a_view_chooses_strategies_labels_and_budgets_and_changes_no_number():
    ds = made_up(labels=("tp", "htee95", "wmmse:starts@4", "mine.f"), dbm=(0.0, 10.0, 20.0))
    view = {"strategies": ["mine.f", "wmmse"], "labels": ["Proposed=mine.f", "tp=Optimum"], "budgets": [10.0]}
    found, text = charts_of(ds, **view), printed(ds, **view)
    assert list(Styles.of(report_of(ds, **view)).names.values())[:2] == ["Proposed", "WMMSE (starts 4)"]
    assert found["relative_power"].y_label == "Power relative to Optimum (%)"
    for name in ("relative_power", "gap_throughput"):
        assert table_of(found[name])["mine.f"].equals(table_of(charts_of(ds)[name])["mine.f"])
    assert text.count("dBm") == 2 and "P = 10 dBm" in text and "htee" not in text and "Proposed" in text


@pytest.mark.parametrize(
    ("view", "message"),
    [
        ({"strategies": ["sca"]}, "no strategy 'sca'; there are: tp, htee95, gee"),
        ({"labels": ["Proposed"]}, "write a label as LABEL=STRATEGY"),
        ({"labels": ["Proposed=mine"]}, "no strategy"),
        ({"budgets": [5.0]}, "cannot show 5 dBm"),
        ({"unit": "nats"}, "the unit must be one of"),
        ({"unit": "bit/s/Hz"}, "needs the bandwidth"),
    ],
)
def test_a_bad_view_is_refused(view, message):
    with pytest.raises(hs.InputError, match=message):
        report_of(made_up(), **view)


def test_a_heuristic_that_keeps_htees_throughput_gets_a_gap_in_power():
    ds = made_up(20, ("tp", "htee95", "htee80", "backoff80", "wmmse", "slow.f"), dbm=(23.0,))
    ds["throughput"][:] = ds["throughput"][..., :1].values * [1, 0.95, 0.8, 0.8, 0.97, 0.9]
    ds["total_power"][:] = [1, 0.4, 0.1, 0.125, 0.8, 0.2]
    ds["throughput"].loc[0, 23, "wmmse"] = 0
    gaps = hs.summarize(ds).sel(objective="power", P=23)
    assert gaps.power_reference.values.tolist() == ["htee80", "htee95", "htee95"]
    np.testing.assert_allclose(gaps.gap_mean, [0.2, (19 * 0.5 + 1) / 20, 1])
    assert [curve.strategy for curve in charts_of(ds)["gap_power"].curves] == ["backoff80", "wmmse"]


HOSTILE = [r"\input{x} $a_b$ 100% #1 & ~^", '[a] <b|c> "d" --`e', "*Größe αβΩΑ ≤ ±"]


@pytest.mark.slow
@pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs LaTeX and Poppler"
)
def test_the_table_compiles_and_prints_users_text_as_text(tmp_path):
    labels = ("tp", "wmmse", "sca", "my_module.f")
    runs = [study(k, mu, labels, **{"network.min_rate": 1.0}) for k in (2, 3, 4) for mu in (1.0, 2.0)]
    cap(runs[0], 1.1, strategy="tp")
    write_report(report_of(runs, labels=dict(zip(labels, HOSTILE, strict=False))), tmp_path)
    for preamble in ("", r"\usepackage[T1]{fontenc}\usepackage{lmodern}"):
        page = r"\pdfpagewidth=50cm\textwidth=40cm\begin{document}\input{table}\end{document}"
        (tmp_path / "paper.tex").write_text(r"\documentclass{article}" + preamble + page)
        done = subprocess.run(
            ["pdflatex", "-halt-on-error", "paper"], cwd=tmp_path, capture_output=True, input=b""
        )
        assert done.returncode == 0, done.stdout[-2000:]
    text = subprocess.check_output(["pdftotext", "-layout", "paper.pdf", "-"], cwd=tmp_path, text=True)
    for expected in (
        *HOSTILE[:2],
        "*Größe αβ",
        "my_module.f",
        f"{mean(runs[2], 'tp') / 1e6:.4g} ±",
        "Stopped at a limit",
    ):
        assert expected.replace(" ", "") in text.replace(" ", "")


def test_a_table_of_the_users_own_is_not_replaced(tmp_path):
    (tmp_path / "table.tex").write_text("mine")
    assert write_report(report_of(made_up(3)), tmp_path)[-1] == "hierra-sim-table.tex"
    assert (tmp_path / "table.tex").read_text() == "mine"


@without_warnings
@pytest.mark.slow
def test_plot_draws_every_figure_on_the_given_axes(store):
    ds, figure = hs.open_results(store), Figure()
    with pytest.raises(hs.InputError, match="choose from") as refusal:
        hs.plot(ds, "speed")
    names = str(refusal.value).partition("choose from ")[2].split(", ")
    assert {"total_power", "seconds", "outage", "rate_cdf", "pareto_23dBm", "gap_gee_cdf"} < set(names)
    ds = ds.load()
    for name in names:
        ax = hs.plot(ds, name, figure.add_subplot(), labels={"full_power": r"_$\bad$"})
        assert ax.lines and (
            name == "value" or r"_$\bad$" in [text.get_text() for text in ax.get_legend().get_texts()]
        )
    figure.savefig(store.parent / "all.png")
    line = hs.plot(store, "seconds", Figure().subplots(), strategies="tp").lines[0]
    np.testing.assert_allclose(
        line.get_ydata(), 1e3 * ds.seconds.where(ds.status[..., 0] == 1).mean("realization")[:, 0]
    )
