"""What each figure shows."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from ...checks import Floats
from ...solvers.goals import OBJECTIVES
from ...strategies import Strategy
from ..keys import Study, short_name
from ..objectives import OWN, further_objectives, variable_of
from ..presentation import (
    about,
    display_names,
    gap_notes,
    gaps_in,
    has_outage,
    key_title,
    left_out,
    mean_notes,
    objectives_with_gaps,
    word_for,
)
from ..reading import definition_of, strategies_of
from ..view import Report
from .charts import Chart, Curve, Values

_MEANS = "|".join([*map(variable_of, OBJECTIVES), OWN, "relative_power", "power", "seconds", "shortfall"])
# Every name that a chart can have.
CHART_NAME = re.compile(rf"(gap_)?({_MEANS})(_over_throughput|_cdf)?|rate_cdf|outage|pareto_[-+.e\d]+dBm")
_TITLES = {
    "throughput": "Throughput",
    "gee": "Energy efficiency",
    "total_power": "Total transmit power",
    "wsee": "Weighted sum of efficiencies",
    "rate": "User rate",
    "seconds": "Run time",
    "shortfall": "Shortfall of a missed rate",
    OWN: "Value of the weighted sum or profile",
}


def charts(report: Report, every: bool = False) -> Iterator[Chart]:
    """Yield those that a report writes, or with `every` all that the results allow."""
    return (chart if report.view.notes else replace(chart, notes=[]) for chart in _charts(report, every))


def _charts(report: Report, every: bool) -> Iterator[Chart]:
    catalogue, series = _Catalogue(report), report.series
    with_tp = [study for study in series if study.summary.attrs["reference"]]
    yield from (catalogue.means(series, name) for name in ("throughput", "gee"))
    # Without tp there is nothing for power to be relative to.
    powers = [("relative_power", with_tp)] * bool(with_tp) + [("total_power", series)] * (
        every or not with_tp
    )
    for name, among in powers:
        yield catalogue.means(among, name)
        if report.x in ("P", "omega") or every:
            yield catalogue.means(among, name, over="throughput")
    for name in dict.fromkeys(name for study in series for name in further_objectives(study.summary)):
        yield catalogue.means([study for study in series if name in study.summary], name)
    if report.x != "P" or every:
        yield replace(catalogue.means(series, "seconds"), log=f"{catalogue.log}y")
    if with_rates := catalogue.at_points(
        [study for study in series if "rate_percentile" in study.summary], 1
    ):
        yield catalogue.rate_cdf(with_rates)
    if every or any(has_outage(study.summary) for study in series):
        yield catalogue.outage()
    if any(study.summary["shortfall"].notnull().any() for study in series):
        yield catalogue.means(series, "shortfall")
    fronts = catalogue.at_points(
        [s for s in series if np.isfinite(_front_omegas(s.summary, tp=np.nan)).sum() > 1]
    )
    for dbm in dict.fromkeys(study.summary["P"].item() for study in fronts):
        yield catalogue.pareto([study for study in fronts if study.summary["P"].item() == dbm], dbm)
    measured = [(study, objectives_with_gaps(study.summary)) for study in series]
    for objective in OBJECTIVES:
        if among := [study for study, objectives in measured if objective in objectives]:
            yield from catalogue.gaps(among, objective)


class _Catalogue:
    def __init__(self, report: Report) -> None:
        self.report, self.units, self.names = (
            report,
            report.units,
            display_names(report.strategies, report.names),
        )
        summaries = [study.summary for study in report.series]
        self.title = key_title(report.x, any("model" in definition_of(summary) for summary in summaries))
        self.log, self.factor = report.view.log or "", 1.0
        if report.x == "network.min_rate" and not report.ticks and not self.units["rate"].name.endswith("Hz"):
            self.title, self.factor = f"Minimum rate ({self.units['rate'].name})", self.units["rate"].factor
        if report.x == "P" or report.ticks or min(summary["x"].values.min() for summary in summaries) <= 0:
            self.log = self.log.replace("x", "")

    def key(self, row: xr.Dataset) -> Values:
        return Values(short_name(self.report.x), self.factor * row["x"].values)

    def over_key(self, name: str, y_label: str, curves: list[Curve], notes: list[str]) -> Chart:
        return Chart(name, self.title, y_label, curves, notes, "bands", self.log, True, self.report.ticks)

    def at_points(self, series: list[Study], most: int | None = None) -> list[Study]:
        """Return each study at so many of the table's budgets, or else at both ends of the axis."""
        found, report = [], self.report
        for study in series:
            points = report.points(study)
            for at in points[:most] if report.x == "P" else dict.fromkeys([points[0], points[-1]]):
                keys = {} if report.x == "P" else {report.x: report.value(study.summary["x"].values[at])}
                found.append(Study(study.summary.isel(x=[at]), keys | study.keys))
        return found

    def means(self, series: list[Study], y: str, over: str | None = None) -> Chart:
        curves, notes = [], mean_notes(series, self.names)
        for study, strategy, row in _strategies(series):
            # The other strategies' own objectives have their charts.
            if (y == OWN and not strategy.weights) or (y == "shortfall" and row[y].isnull().all()):
                continue
            counts = tuple(Values(name, row[name].values) for name in ("used", "left_out"))
            if over:
                curves.append(
                    Curve(
                        strategy.label,
                        study,
                        self.mean(row, over),
                        self.mean(row, y),
                        (self.key(row), *counts),
                    )
                )
            else:
                values = replace(self.mean(row, y), bound=self.bound(row, strategy, y))
                curves.append(Curve(strategy.label, study, self.key(row), values, counts))
        if over:
            return Chart(
                f"{y}_over_{over}",
                self.axis(over),
                self.axis(y),
                curves,
                notes,
                log=self.report.view.log or "",
            )
        return self.over_key(y, self.axis(y), curves, notes * (y not in ("seconds", "shortfall")))

    def rate_cdf(self, studies: list[Study]) -> Chart:
        # A report finds the percentiles at its first budget alone.
        studies = [study for study in studies if study.summary["rate_percentile"].notnull().any()] or studies
        curves = []
        for study, strategy, row in _strategies(studies):
            rate = Values("rate", self.units["rate"].factor * row["rate_percentile"].values[0])
            curves.append(Curve(strategy.label, study, rate, Values("share", row["percentile"].values)))
        budgets = [f"{study.summary['P'].item():g} dBm" for study in studies]
        x_label, notes = self.axis("rate"), mean_notes(studies, self.names)
        if len(set(budgets)) == 1:
            x_label += f" at $P$ = {budgets[0]}"
        else:
            notes += [
                about(s, f"P = {dbm}.") for s, dbm in zip(studies, budgets, strict=True) if "P" not in s.keys
            ]
        return Chart("rate_cdf", x_label, "Share of users (%)", curves, notes, "percentiles")

    def outage(self) -> Chart:
        curves, series = [], self.report.series
        for name, strategy, row in _strategies(series):
            share = Values("outage", *(100 * row[f"outage{end}"].values for end in ("", "_low", "_high")))
            curves.append(Curve(strategy.label, name, self.key(row), share))
        notes = [about(s, text) for s in series if (text := left_out(s.summary, ("undecided", "unfinished")))]
        return self.over_key("outage", "Outage (%)", curves, notes)

    def pareto(self, studies: list[Study], dbm: float) -> Chart:
        """The front joins htee's points, and ends in tp's at ω = 1. Every other strategy is a point."""
        curves = []
        for study in studies:
            at, omegas = study.summary.isel(x=0), _front_omegas(study.summary, tp=1.0)
            order = np.argsort(omegas, kind="stable")[: np.isfinite(omegas).sum()]
            points = [(s.label, [i]) for i, s in enumerate(strategies_of(at)) if np.isnan(s.omega)]
            for label, columns in [("htee", list(order)), *points]:
                row, front = at.isel(strategy=columns), len(columns) > 1
                x, y = self.mean(row, "throughput"), self.mean(row, "total_power")
                curves.append(
                    Curve(label, study.name, x, y, (Values("omega", omegas[order]),) * front, front)
                )
        labels = self.axis("throughput") + f" at $P$ = {dbm:g} dBm", self.axis("total_power")
        notes = mean_notes(studies, self.names)
        return Chart(f"pareto_{dbm:g}dBm", *labels, curves, notes, "points", self.report.view.log or "")

    def gaps(self, series: list[Study], objective: str) -> Iterator[Chart]:
        means, cdfs = [], []
        for study in series:
            gaps = gaps_in(study.summary, objective)
            for label in map(str, gaps["heuristic"].values):
                row = gaps.sel(heuristic=label)
                mean, width = 100 * row["gap_mean"].values, 100 * row["gap_mean_ci"].values
                y = Values("gap", mean, np.maximum(mean - width, 0.0), mean + width, _upper(row, "gap_mean"))
                means.append(Curve(label, study.name, self.key(row), y))
                # Below the solver's tolerance, a gap says nothing.
                least = 0.99 * min(definition_of(gaps).get("solver.rtol") or 1e-4, 1e-2)
                row = row.isel(gap=np.flatnonzero(row["gap"] >= least))
                share = Values(
                    "share", 100 * row["overall_gap_cdf"].values, bound=_upper(row, "overall_gap_cdf")
                )
                cdfs.append(Curve(label, study.name, Values("gap", 100 * row["gap"].values), share))
        word, notes = word_for(objective), gap_notes(series, objective, self.names)
        y_label = f"Mean gap in {word} (%)" if " " in word else f"Mean {word} gap (%)"
        yield self.over_key(f"gap_{objective}", y_label, means, notes)
        y_label = "Share of instances, all $P$ (%)" if self.report.x == "P" else "Share of all instances (%)"
        yield Chart(f"gap_{objective}_cdf", f"Gap to the optimal {word} (%)", y_label, cdfs, notes, "cdf")

    def bound(self, row: xr.Dataset, strategy: Strategy, name: str) -> Floats | None:
        """Return the other end of the range of the optimum.

        A later stage has none, and a schedule's would mislead.
        """
        has_range = (
            len(strategy.stages) <= 1 and variable_of(strategy.objective) == name and not strategy.on_off
        )
        return (
            self.units[name].factor * row["bound"].values
            if has_range and (row["certified"] < 1).any()
            else None
        )

    def mean(self, row: xr.Dataset, name: str) -> Values:
        mean, width = (self.units[name].factor * row[key].values for key in (name, f"{name}_ci"))
        # A weighted sum alone may be negative.
        return Values(name, mean, np.maximum(mean - width, -np.inf if name == OWN else 0.0), mean + width)

    def axis(self, name: str) -> str:
        title, unit = _TITLES.get(name) or word_for(name).capitalize(), self.units[name].name
        if name == "relative_power":
            reference = next(filter(None, (study.summary.attrs["reference"] for study in self.report.series)))
            title = "Power relative to " + self.names.get(reference, "TP").replace("$", r"\$")
        return f"{title} ({unit})" if unit else title


def _front_omegas(summary: xr.Dataset, tp: float) -> Floats:
    return np.array([tp if s.name == "tp" else s.omega for s in strategies_of(summary)])


def _upper(row: xr.Dataset, name: str) -> Floats | None:
    return 100 * row[f"{name}_upper"].values if row["gap_capped"].any() else None


def _strategies(series: list[Study]) -> Iterator[tuple[str, Strategy, xr.Dataset]]:
    for study in series:
        for column, strategy in enumerate(strategies_of(study.summary)):
            yield study.name, strategy, study.summary.isel(strategy=column)
