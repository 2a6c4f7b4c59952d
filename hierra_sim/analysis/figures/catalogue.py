"""What each figure shows."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from ...checks import Floats
from ...solvers.goals import OBJECTIVES
from ...strategies import strategy_from_label
from ..objectives import OWN, further_objectives, variable_of
from ..presentation import (
    Study,
    Unit,
    about,
    gap_notes,
    has_outage,
    left_out,
    mean_notes,
    shown_budgets,
    units_for,
    word_for,
)
from ..reading import definition_of, labels_of, strategies_of
from .charts import Chart, Curve, Values

_MEANS = "|".join([*map(variable_of, OBJECTIVES), OWN, "relative_power"])
# Every name that a chart can have.
CHART_NAME = re.compile(rf"(gap_)?({_MEANS})(_over_throughput|_cdf)?|rate_cdf|outage|pareto_[-+.e\d]+dBm")
_BUDGET = "Power budget $P$ (dBm)"
_TITLES = {
    "throughput": "Throughput",
    "gee": "Energy efficiency",
    "total_power": "Total transmit power",
    "relative_power": "Power relative to TP",
    "wsee": "Weighted sum of efficiencies",
    "rate": "User rate",
    OWN: "Value of the weighted sum or profile",
}


def charts(studies: list[Study]) -> Iterator[Chart]:
    studies = [replace(study, summary=study.summary.sortby("P")) for study in studies]
    units = units_for(studies)
    yield from _paper_charts(studies, units)
    for name in dict.fromkeys(name for study in studies for name in further_objectives(study.summary)):
        yield _means([study for study in studies if name in study.summary], "P", name, units)
    if with_rates := [study for study in studies if "rate_percentile" in study.summary]:
        yield _rate_cdf(with_rates, units)
    if any(has_outage(study.summary) for study in studies):
        yield _outage(studies)
    fronts = [study for study in studies if np.isfinite(_front_omegas(study.summary, tp=np.nan)).sum() > 1]
    for dbm in dict.fromkeys(dbm for study in fronts for dbm in shown_budgets(study.summary)):
        yield _pareto([study for study in fronts if dbm in study.summary["P"].values], dbm, units)
    for objective in OBJECTIVES:
        measured = [
            s for s in studies if "objective" in s.summary and objective in s.summary["objective"].values
        ]
        if measured:
            yield from _gap_charts(measured, objective)


def _paper_charts(studies: list[Study], units: dict[str, Unit]) -> Iterator[Chart]:
    with_tp = [study for study in studies if "tp" in labels_of(study.summary)]
    # Without tp there is nothing for power to be relative to.
    power, among = ("relative_power", with_tp) if with_tp else ("total_power", studies)
    yield _means(studies, "P", "throughput", units)
    yield _means(studies, "P", "gee", units)
    yield _means(among, "P", power, units)
    yield _means(among, "throughput", power, units)


def _means(studies: list[Study], x: str, y: str, units: dict[str, Unit]) -> Chart:
    curves = []
    for study, label, row in _strategies(studies):
        # The other strategies' own objectives have their charts.
        if y == OWN and not strategy_from_label(label, definition_of(row)).weights:
            continue
        budget, counts = Values("P", row["P"].values), _counts(row)
        if x == "P":
            values = replace(_mean(row, y, units), bound=_bound(row, label, y, units))
            curves.append(Curve(label, study, budget, values, counts))
        else:
            curves.append(Curve(label, study, _mean(row, x, units), _mean(row, y, units), (budget, *counts)))
    name, x_label = (y, _BUDGET) if x == "P" else (f"{y}_over_{x}", _axis(x, units))
    return Chart(name, x_label, _axis(y, units), curves, mean_notes(studies))


def _rate_cdf(studies: list[Study], units: dict[str, Unit]) -> Chart:
    """Chart the rates at the first budget of each study's table."""
    studies = [replace(s, summary=s.summary.sel(P=shown_budgets(s.summary)[:1])) for s in studies]
    curves = []
    for study, label, row in _strategies(studies):
        rate = Values("rate", units["rate"].factor * row["rate_percentile"].values[0])
        curves.append(Curve(label, study, rate, Values("share", row["percentile"].values)))
    budgets = [f"{study.summary['P'].item():g} dBm" for study in studies]
    x_label, notes = _axis("rate", units), mean_notes(studies)
    if len(set(budgets)) == 1:
        x_label += f" at $P$ = {budgets[0]}"
    else:
        notes += [about(study, f"P = {dbm}.") for study, dbm in zip(studies, budgets, strict=True)]
    return Chart("rate_cdf", x_label, "Share of users (%)", curves, notes, "percentiles")


def _outage(studies: list[Study]) -> Chart:
    curves = []
    for name, label, row in _strategies(studies):
        share = Values("outage", *(100 * row[f"outage{end}"].values for end in ("", "_low", "_high")))
        curves.append(Curve(label, name, Values("P", row["P"].values), share))
    notes = [about(s, text) for s in studies if (text := left_out(s.summary, ("undecided", "unfinished")))]
    return Chart("outage", _BUDGET, "Outage (%)", curves, notes)


def _pareto(studies: list[Study], dbm: float, units: dict[str, Unit]) -> Chart:
    """The front joins htee's points, and ends in tp's at ω = 1. Every other strategy is a point."""
    studies = [replace(study, summary=study.summary.sel(P=[dbm])) for study in studies]
    curves = []
    for study in studies:
        at, omegas = study.summary.isel(P=0), _front_omegas(study.summary, tp=1.0)
        order = np.argsort(omegas, kind="stable")[: np.isfinite(omegas).sum()]
        points = [
            (label, [i]) for i, label in enumerate(labels_of(at)) if label == "tp" or np.isnan(omegas[i])
        ]
        for label, columns in [("htee", list(order)), *points]:
            row, front = at.isel(strategy=columns), label == "htee"
            x, y = _mean(row, "throughput", units), _mean(row, "total_power", units)
            curves.append(Curve(label, study.name, x, y, (Values("omega", omegas[order]),) * front, front))
    x_label = _axis("throughput", units) + f" at $P$ = {dbm:g} dBm"
    return Chart(
        f"pareto_{dbm:g}dBm", x_label, _axis("total_power", units), curves, mean_notes(studies), "points"
    )


def _front_omegas(summary: xr.Dataset, tp: float) -> Floats:
    strategies = strategies_of(summary)
    return np.array([tp if s.label == "tp" else s.omega for s in strategies])


def _gap_charts(studies: list[Study], objective: str) -> Iterator[Chart]:
    means, cdfs = [], []
    for study in studies:
        gaps = study.summary.sel(objective=objective)
        for label in map(str, gaps["heuristic"].values):
            row = gaps.sel(heuristic=label)
            mean, width = 100 * row["gap_mean"].values, 100 * row["gap_mean_ci"].values
            y = Values("gap", mean, np.maximum(mean - width, 0.0), mean + width, _upper(row, "gap_mean"))
            means.append(Curve(label, study.name, Values("P", row["P"].values), y))
            # Below the solver's tolerance, a gap says nothing.
            least = 0.99 * min(definition_of(gaps).get("solver.rtol") or 1e-4, 1e-2)
            row = row.isel(gap=np.flatnonzero(row["gap"] >= least))
            share = Values("share", 100 * row["overall_gap_cdf"].values, bound=_upper(row, "overall_gap_cdf"))
            cdfs.append(Curve(label, study.name, Values("gap", 100 * row["gap"].values), share))
    word, notes = word_for(objective), gap_notes(studies, objective)
    yield Chart(
        f"gap_{objective}",
        _BUDGET,
        f"Mean gap in {word} (%)" if " " in word else f"Mean {word} gap (%)",
        means,
        notes,
    )
    x_label = f"Gap to the optimal {word} (%)"
    yield Chart(f"gap_{objective}_cdf", x_label, "Share of instances, all $P$ (%)", cdfs, notes, "cdf")


def _upper(row: xr.Dataset, name: str) -> Floats | None:
    return 100 * row[f"{name}_upper"].values if row["gap_capped"].any() else None


def _bound(row: xr.Dataset, label: str, name: str, units: dict[str, Unit]) -> Floats | None:
    """Return the other end of the range of the optimum.

    A later stage has none, and a schedule's would mislead.
    """
    strategy = strategy_from_label(label, definition_of(row))
    has_range = len(strategy.stages) <= 1 and variable_of(strategy.objective) == name and not strategy.on_off
    return units[name].factor * row["bound"].values if has_range and (row["certified"] < 1).any() else None


def _strategies(studies: list[Study]) -> Iterator[tuple[str, str, xr.Dataset]]:
    for study in studies:
        for column, label in enumerate(labels_of(study.summary)):
            yield study.name, label, study.summary.isel(strategy=column)


def _mean(row: xr.Dataset, name: str, units: dict[str, Unit]) -> Values:
    mean, width = (units[name].factor * row[key].values for key in (name, f"{name}_ci"))
    # A weighted sum alone may be negative.
    return Values(name, mean, np.maximum(mean - width, -np.inf if name == OWN else 0.0), mean + width)


def _counts(row: xr.Dataset) -> tuple[Values, ...]:
    return tuple(Values(name, row[name].values) for name in ("used", "left_out"))


def _axis(name: str, units: dict[str, Unit]) -> str:
    title = _TITLES.get(name) or word_for(name).capitalize()
    return f"{title} ({units[name].name})" if units[name].name else title
