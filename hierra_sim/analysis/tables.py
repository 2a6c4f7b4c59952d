"""The report's tables and their notes, as text."""

import math
import textwrap
from collections.abc import Iterator
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context
from typing import Any

import numpy as np
import xarray as xr

from ..strategies import Strategy
from .keys import Study, short_name
from .objectives import OWN, further_objectives, variable_of
from .presentation import (
    gaps_in,
    has_outage,
    left_out,
    objectives_with_gaps,
    plural,
    rule_of,
    without_result,
    word_for,
)
from .reading import definition_of, labels_of, strategies_of
from .totals import has_gap
from .view import Report, Unit

_GAP_COLUMNS = {"gap_mean": "mean", "gap_p95": "95th pct.", "gap_worst": "worst"}
_POWER_GAP = (
    "That is the share of the heuristic's power that {} saves. With less throughput, it counts as 100 %."
)
_GAP_RANGES = """\
"a to b" is proven, and no confidence interval: the gap to the best value found,
and the gap to its bound. "within tol." counts only what is proven."""


class Title(str):
    """A line in bold."""


# A line of text, or a table whose first row holds the headings.
Part = str | list[list[str]]


def parts(report: Report) -> Iterator[Part]:
    for study in report.series:
        yield from ("", *_of_series(report, study))


def _of_series(report: Report, study: Study) -> Iterator[Part]:
    summary, points, names = study.summary, report.points(study), columns_of(study.summary)
    seeds, x = summary.attrs["seeds"], summary["x"].values
    pooled = f" from {len(seeds)} seeds" if len(seeds) > 1 else ""
    counts, budgets = (summary["used"] + summary["left_out"]).values, set(summary["P"].values.tolist())
    sample = "up to " * bool(np.ptp(counts)) + plural(summary.attrs["realizations"], "realization")
    title = f"Means of {sample}{pooled}"
    title += f" at P = {min(budgets):g} dBm" * (report.x != "P" and len(budgets) == 1)
    yield Title(f"{study.name}\n" * bool(study.name) + f"{title}, ± 95 % confidence")
    yield from rule_of(summary)
    labels = [report.names.get(label, label) for label in labels_of(summary)]
    headings = {name: f"{column_word(summary, name)}\n{report.units[name].name}".strip() for name in names}
    texts = {name: cells(summary, name, report.units[name]) for name in names}
    is_remarkable = (
        summary["left_out"].any() or summary["capped"].any() or has_outage(summary) or without_result(summary)
    )
    # A table for every three columns, to fit a terminal. The run time is narrow, and joins the last.
    groups = [names[first : first + 3] for first in range(0, len(names) - 1, 3)]
    groups[-1] = list(dict.fromkeys([*groups[-1], names[-1]]))
    for shown in [[point] for point in points] if report.x == "P" else [points]:
        for group in groups:
            rows = [
                [label, *(texts[name][at][n] for name in group)]
                for at in shown
                for n, label in enumerate(labels)
            ]
            table = [
                [
                    report.heading(x[shown[0]]) if report.x == "P" else "strategy",
                    *map(headings.__getitem__, group),
                ],
                *rows,
            ]
            if report.x != "P":
                first = [
                    short_name(report.x),
                    *(report.value(x[at]) * (n == 0) for at in shown for n in range(len(labels))),
                ]
                table = [[value, *row] for value, row in zip(first, table, strict=True)]
            yield from ("", table)
        for point in shown if is_remarkable else ():
            at = summary.isel(x=point).assign_attrs(realizations=int(counts[point]))
            lines = [*_notes(at, labels), *_proven_ranges(at, labels, report.units)]
            yield from [f"At {report.heading(x[point])}:"] * bool(lines and report.x != "P") + lines

    if without_result(summary) and len(x) > 1:
        counted = _counted(without_result(summary))
        yield f"\nSolves without a result, over all {short_name(report.x)}: {counted}."
    for objective in objectives_with_gaps(summary):
        yield from _gaps(report, gaps_in(summary, objective), points, objective)
    if "objective" not in summary and any(map(has_gap, strategies_of(summary))):
        yield "\nAdd tp or gee to the strategies to see the heuristics' gap to the optimum."


def columns_of(summary: xr.Dataset) -> list[str]:
    power = "relative_power" if summary.attrs["reference"] else "total_power"
    return ["throughput", "gee", power, *further_objectives(summary), "seconds"]


def column_word(summary: xr.Dataset, name: str) -> str:
    return f"power / {summary.attrs['reference']}'s" if name == "relative_power" else word_for(name)


def cells(summary: xr.Dataset, name: str, unit: Unit) -> list[list[str]]:
    """Return the text of a mean, by point and strategy."""
    means, widths = (unit.factor * summary[key].values for key in (name, f"{name}_ci"))
    if name == OWN:
        # The other strategies' own objectives have their columns.
        means = np.where([bool(strategy.weights) for strategy in strategies_of(summary)], means, np.nan)
    return np.vectorize(_duration if name == "seconds" else _interval, [object])(means, widths).tolist()


def _notes(at: xr.Dataset, labels: list[str]) -> Iterator[str]:
    """Say what the means at one P leave out. Strategies with the same to say share a line."""
    if text := left_out(at):
        yield textwrap.fill(f"{text} The means are over {int(at['used']):,}.", 80)
    remarks: dict[str, list[str]] = {}
    for column, label in enumerate(labels):
        row = at.isel(strategy=column)
        share, missed = float(row["outage"]), int(row["missed"])
        clauses = [f"outage {100 * share:.4g} %"] * (has_outage(row) and not math.isnan(share))
        clauses += [f"misses {missed:,} of {missed + int(row['served']):,} that can be served"] * bool(missed)
        if not math.isnan(short := float(row["shortfall"])):
            users = f"{100 * float(row['users_short']):.3g} % of users"
            clauses.append(f"\n{users} miss their rate, by {100 * short:.3g} % of it on average")
        if remark := "; ".join(filter(None, [*clauses, _counted(without_result(row))])):
            remarks.setdefault(remark, []).append(label)
    for remark, alike in remarks.items():
        yield f"  {', '.join(alike)}: {remark}".replace("; \n", ";\n    ")


def _gaps(report: Report, summary: xr.Dataset, points: list[int], objective: str) -> Iterator[Part]:
    rtol, atol = (definition_of(summary).get(f"solver.{key}") for key in ("rtol", "atol"))
    tolerance = " or ".join(filter(None, [rtol and f"{100 * rtol:g} %", atol and f"{atol:g} absolute"]))
    yield Title(f"\nGap to the optimal {word_for(objective)}, in % (tolerance: {tolerance or 'none'})")
    # Ranges are wide, and the table should still fit 80 columns.
    space = "\n" if summary["gap_capped"].any() else " "
    first = f"P,{space}dBm" if report.x == "P" else short_name(report.x)
    failed = f"below{space}target" if objective == "power" else f"in{space}outage"
    table = [["heuristic", first, *_GAP_COLUMNS.values(), f"within{space}tol.", failed]]
    for column, label in enumerate(summary["heuristic"].values.tolist()):
        gaps = {
            str(n): v.values
            for n, v in summary.isel(heuristic=column).data_vars.items()
            if "gap" in str(n) or "within" in str(n)
        }
        rows: list[tuple[str, Any, str]] = [(report.value(summary["x"].values[at]), at, "") for at in points]
        rows += [("all", ..., "overall_")] * (report.x == "P" and summary.sizes["x"] > 1)
        for number, (value, at, prefix) in enumerate(rows):
            ends = ("", "_upper") if gaps["gap_capped"][at].any() else ("",)
            row = [
                " to ".join(percent(float(gaps[prefix + name + end][at])) for end in ends)
                for name in _GAP_COLUMNS
            ]
            row += [
                percent(float(gaps[f"{prefix}within_tolerance"][at])),
                f"{int(gaps['gap_failed'][at].sum()):,}",
            ]
            table.append([report.names.get(label, label) * (number == 0), value, *row])
    yield table
    if objective == "power":
        references = " or ".join(dict.fromkeys(summary["power_reference"].values.tolist()))
        yield textwrap.fill(_POWER_GAP.format(references), 80)
    if summary["gap_capped"].any():
        yield _GAP_RANGES


def _duration(mean: float, width: float) -> str:
    return "-" if math.isnan(mean) else np.format_float_positional(mean, 3, fractional=False, trim="-")


def _interval(mean: float, width: float) -> str:
    """Four digits of the mean, and the interval to the same place."""
    if math.isnan(mean):
        return "-"
    places = max(0, 3 - math.floor(math.log10(float(f"{abs(mean):.4g}")))) if mean else 0
    forms = (f".{places}f",) * 2 if places <= 5 and abs(mean) < 1e6 else (".3e", ".0e")
    return f"{mean:{forms[0]}}" + ("" if math.isnan(width) else f" ± {width:{forms[1]}}")


def percent(share: float) -> str:
    if math.isnan(share):
        return "-"
    # Rounding must not turn "nearly all" into "all", nor "hardly any" into "none".
    return ">99.99" if 0.9999 < share < 1 else "<0.01" if 0 < share < 1e-4 else f"{100 * share:.2f}"


def _counted(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {cause}" for cause, count in counts.items())


_HEADING = """
Solves that stopped at a limit count with the best allocation that they found.
For these realizations it is proven that, on average:"""
_LATER_STAGES = """\
A later stage keeps its share of the best value found, which may be short of the
optimum. So the exact hierarchy's mean may lie on either side of the table's."""


def _proven_ranges(at: xr.Dataset, labels: list[str], units: dict[str, Unit]) -> Iterator[str]:
    """Lines of text on the summary at one P. None if no solve was capped."""
    rows = [(replace(s, alias=labels[n]), at.isel(strategy=n)) for n, s in enumerate(strategies_of(at))]
    for strategy, row in rows:
        if row["capped"] and math.isnan(row["certified"]):
            yield f"  {strategy.label}: {plural(int(row['capped']), 'solve')} cut short, with an allocation"
    uncertified = [(strategy, row) for strategy, row in rows if row["certified"] < 1]
    if uncertified:
        yield _HEADING
    for strategy, row in uncertified:
        count = int(row["served" if strategy.minimises else "used"])
        certified = f"{round(float(row['certified']) * count):,} of {count:,} certified"
        yield f"  {strategy.label} ({certified}): {_claim(strategy, row, units)}"
        if not math.isnan(kept := 100 * float(row["kept_bound"])):
            share = f"{_rounded(kept, ROUND_CEILING)} %"
            yield f"    where it stopped, no allocation with less power keeps more than {share}"
    if any(len(strategy.stages) > 1 for strategy, _ in uncertified):
        yield _LATER_STAGES


def _claim(strategy: Strategy, row: xr.Dataset, units: dict[str, Unit]) -> str:
    name = variable_of(strategy.objective)
    unit = units[name]
    subject = ("the best schedule's " if strategy.on_off else "the optimal ") + word_for(name)
    suffix = f" {unit.name}".rstrip()
    bound = unit.factor * float(row["bound"])
    if not math.isfinite(bound):
        return f"{subject} has no bound yet"
    if name in row and not math.isnan(row[name]) and len(strategy.stages) <= 1:
        low, high = sorted([unit.factor * float(row[name]), bound])
        return (
            f"{subject} lies between {_rounded(low, ROUND_FLOOR)} and {_rounded(high, ROUND_CEILING)}{suffix}"
        )
    side, rounding = ("least", ROUND_FLOOR) if strategy.minimises else ("most", ROUND_CEILING)
    # A second stage with looser constraints may reach more, and so hold a third to more than it should.
    condition = ", given what its earlier stages found" * (len(strategy.stages) > 2)
    claim = f"{subject} is at {side} {_rounded(bound, rounding)}{suffix}{condition}"
    if name in row and not math.isnan(row[name]):
        claim += f"; found: {_rounded(unit.factor * float(row[name]), ROUND_HALF_EVEN)}{suffix}"
    return claim


def _rounded(value: float, rounding: str) -> str:
    """To four digits, in the direction that keeps the claim true."""
    # Twelve digits first, so that the error of a change of unit does not count as a digit.
    rounded = Context(prec=4, rounding=rounding).create_decimal(f"{value:.11e}")
    return "0" if not value else f"{rounded:f}" if 1e-3 <= abs(value) < 1e6 else f"{rounded:e}"
