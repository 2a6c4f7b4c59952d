"""The report's tables, for the terminal."""

import math
import textwrap
from collections.abc import Iterator
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import xarray as xr
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..analysis.objectives import OWN, further_objectives, variable_of
from ..analysis.presentation import (
    Study,
    Unit,
    has_outage,
    left_out,
    plural,
    rule_of,
    shown_budgets,
    units_for,
    without_result,
    word_for,
)
from ..analysis.reading import definition_of, labels_of, strategies_of
from ..analysis.totals import has_gap
from ..strategies import Strategy
from .exits import plain

_GAP_COLUMNS = {"gap_mean": "mean", "gap_p95": "95th pct.", "gap_worst": "worst"}
_GAP_RANGES = """\
"a to b" is proven, and no confidence interval: the gap to the best value found,
and the gap to its bound. "within tol." counts only what is proven."""


# A line of text, a title in bold, or a table whose first row holds the headings.
Part = str | Text | list[list[str]]


def print_tables(studies: list[Study]) -> None:
    # Labels and file names are the user's text, not markup.
    # The width is fixed, because rich would fit a narrow terminal by cutting numbers short.
    console = Console(markup=False, emoji=False, highlight=False, width=1000)

    def shown(text: str) -> str:
        return plain(text if console.encoding.startswith("utf") else text.replace("±", "+-"))

    for part in (*(part for study in studies for part in ("", *_parts(study, units_for([study])))), ""):
        if isinstance(part, list):
            console.print(_table([list(map(shown, row)) for row in part]))
        else:
            console.print(Text(shown(str(part)), style="bold" if isinstance(part, Text) else ""))


def _parts(study: Study, units: dict[str, Unit]) -> Iterator[Part]:
    summary, labels = study.summary, labels_of(study.summary)
    seeds = summary.attrs["seeds"]
    pooled = f" from {len(seeds)} seeds" if len(seeds) > 1 else ""
    title = f"Means of {plural(summary.attrs['realizations'], 'realization')}{pooled}, ± 95 % confidence"
    yield Text(f"{study.name}\n{title}" if study.name else title)
    yield from rule_of(summary)
    names = ["throughput", "gee", "relative_power" if "tp" in labels else "total_power"]
    names += further_objectives(summary)
    for dbm in shown_budgets(summary):
        at = summary.sel(P=dbm)
        # A table for every three columns, to fit a terminal.
        for first in range(0, len(names), 3):
            yield from ("", _means(at, names[first : first + 3], units))
        yield from (*_notes(at), *_proven_ranges(at, units))

    if without_result(summary) and len(summary["P"]) > 1:
        yield f"\nSolves without a result, over all P: {_counted(without_result(summary))}."
    if "objective" in summary:
        for objective in summary["objective"].values.tolist():
            yield from _gaps(summary.sel(objective=objective), word_for(objective))
    elif any(map(has_gap, strategies_of(summary))):
        yield "\nAdd tp or gee to the strategies to see the heuristics' gap to the optimum."


def _means(at: xr.Dataset, names: list[str], units: dict[str, Unit]) -> Part:
    headings = [f"{word_for(name)}\n{units[name].name}".strip() for name in names]
    table = [[f"P = {float(at['P']):g} dBm", *headings]]
    for column, strategy in enumerate(strategies_of(at)):
        row = at.isel(strategy=column)
        # The other strategies' own objectives have their columns.
        cells = [_interval(row, n, units[n]) if n != OWN or strategy.weights else "-" for n in names]
        table.append([strategy.label, *cells])
    return table


def _notes(at: xr.Dataset) -> Iterator[str]:
    """Say what the means at one P leave out. Strategies with the same to say share a line."""
    if text := left_out(at):
        yield textwrap.fill(f"{text} The means are over {int(at['used']):,}.", 80)
    remarks: dict[str, list[str]] = {}
    for column, label in enumerate(labels_of(at)):
        row = at.isel(strategy=column)
        share, missed = float(row["outage"]), int(row["missed"])
        clauses = [f"outage {100 * share:.4g} %"] * (has_outage(row) and not math.isnan(share))
        clauses += [f"misses {missed:,} of {missed + int(row['served']):,} that can be served"] * bool(missed)
        if remark := "; ".join(filter(None, [*clauses, _counted(without_result(row))])):
            remarks.setdefault(remark, []).append(label)
    for remark, labels in remarks.items():
        yield f"  {', '.join(labels)}: {remark}"


def _gaps(summary: xr.Dataset, objective: str) -> Iterator[Part]:
    rtol, atol = (definition_of(summary).get(f"solver.{key}") for key in ("rtol", "atol"))
    tolerance = " or ".join(filter(None, [rtol and f"{100 * rtol:g} %", atol and f"{atol:g} absolute"]))
    yield Text(f"\nGap to the optimal {objective}, in % (tolerance: {tolerance or 'none'})")
    # Ranges are wide, and the table should still fit 80 columns.
    space = "\n" if summary["gap_capped"].any() else " "
    headings = [f"P,{space}dBm", *_GAP_COLUMNS.values(), f"within{space}tol.", f"in{space}outage"]
    table = [["heuristic", *headings]]
    for label in summary["heuristic"].values:
        gaps = summary.sel(heuristic=label)
        rows = [(f"{dbm:g}", gaps.sel(P=dbm), "") for dbm in shown_budgets(summary)]
        rows += [("all", gaps, "overall_")] * (len(summary["P"]) > 1)
        for number, (budget, row, prefix) in enumerate(rows):
            ends = ("", "_upper") if row["gap_capped"].any() else ("",)
            cells = [
                " to ".join(_percent(float(row[prefix + name + end])) for end in ends)
                for name in _GAP_COLUMNS
            ]
            cells.append(_percent(float(row[f"{prefix}within_tolerance"])))
            table.append([str(label) * (number == 0), budget, *cells, f"{int(row['gap_failed'].sum()):,}"])
    yield table
    if summary["gap_capped"].any():
        yield _GAP_RANGES


def _interval(row: xr.Dataset, name: str, unit: Unit) -> str:
    """Four digits of the mean, and the interval to the same place."""
    mean, width = (unit.factor * float(row[key]) for key in (name, f"{name}_ci"))
    if math.isnan(mean):
        return "-"
    places = max(0, 3 - math.floor(math.log10(float(f"{abs(mean):.4g}")))) if mean else 0
    forms = (f".{places}f",) * 2 if places <= 5 and abs(mean) < 1e6 else (".3e", ".0e")
    return f"{mean:{forms[0]}}" + ("" if math.isnan(width) else f" ± {width:{forms[1]}}")


def _percent(share: float) -> str:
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


def _proven_ranges(at: xr.Dataset, units: dict[str, Unit]) -> Iterator[str]:
    """Lines of text on the summary at one P. None if no solve was capped."""
    rows = [(strategy, at.isel(strategy=n)) for n, strategy in enumerate(strategies_of(at))]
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
    return f"{subject} is at {side} {_rounded(bound, rounding)}{suffix}{condition}"


def _rounded(value: float, rounding: str) -> str:
    """To four digits, in the direction that keeps the claim true."""
    # Twelve digits first, so that the error of a change of unit does not count as a digit.
    rounded = Context(prec=4, rounding=rounding).create_decimal(f"{value:.11e}")
    return "0" if not value else f"{rounded:f}" if 1e-3 <= abs(value) < 1e6 else f"{rounded:e}"


def _table(rows: list[list[str]]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for column, heading in enumerate(rows[0]):
        table.add_column(heading, justify="right" if column else "left")
    for row in rows[1:]:
        table.add_row(*row)
    return table
