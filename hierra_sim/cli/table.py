"""The report's tables, for the terminal."""

import math
from collections.abc import Iterator

import xarray as xr
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..analysis.objectives import OWN, further_objectives
from ..analysis.presentation import (
    Study,
    Unit,
    has_outage,
    plural,
    shown_budgets,
    units_for,
    without_result,
    word_for,
)
from ..analysis.ranges import proven_ranges
from ..analysis.reading import definition_of, labels_of, strategies_of
from ..analysis.statistics.totals import has_gap
from .exits import plain

_GAP_COLUMNS = {"gap_mean": "mean", "gap_p95": "95th pct.", "gap_worst": "worst"}
_GAP_RANGES = """\
"a to b" is proven, and no confidence interval: the gap to the best value found,
and the gap to its bound. "within tol." counts only what is proven."""


def print_tables(studies: list[Study]) -> None:
    # Labels and file names are the user's text, not markup.
    # The width is fixed, because rich would fit a narrow terminal by cutting numbers short.
    console = Console(markup=False, emoji=False, highlight=False, width=1000)
    sign = "±" if console.encoding.startswith("utf") else "+-"
    for study in studies:
        console.print()
        for part in _parts(study, units_for([study]), sign):
            console.print(part)
    console.print()


def _parts(study: Study, units: dict[str, Unit], sign: str) -> Iterator[Text | Table]:
    summary, labels = study.summary, labels_of(study.summary)
    seeds = summary.attrs["seeds"]
    pooled = f" from {len(seeds)} seeds" if len(seeds) > 1 else ""
    title = f"Means of {plural(summary.attrs['realizations'], 'realization')}{pooled}, {sign} 95 % confidence"
    yield Text(plain(f"{study.name}\n{title}" if study.name else title), style="bold")
    names = ["throughput", "gee", "relative_power" if "tp" in labels else "total_power"]
    names += further_objectives(summary)
    for dbm in shown_budgets(summary):
        at = summary.sel(P=dbm)
        # A table for every three columns, to fit a terminal.
        for first in range(0, len(names), 3):
            yield from (Text(), _means(at, names[first : first + 3], units, sign))
        yield from (Text(plain(note)) for note in (*_notes(at), *proven_ranges(at, units)))

    if without_result(summary) and summary.sizes["P"] > 1:
        yield Text(f"\nSolves without a result, over all P: {_counted(without_result(summary))}.")
    if "objective" in summary.coords:
        for objective in summary["objective"].values:
            yield from _gaps(summary.sel(objective=objective), word_for(objective))
    elif any(map(has_gap, strategies_of(summary))):
        yield Text("\nAdd tp or gee to the strategies to see the heuristics' gap to the optimum.")


def _means(at: xr.Dataset, names: list[str], units: dict[str, Unit], sign: str) -> Table:
    headings = [f"{word_for(name)}\n{units[name].name}".strip() for name in names]
    table = _table(f"P = {float(at['P']):g} dBm", headings)
    for column, strategy in enumerate(strategies_of(at)):
        row = at.isel(strategy=column)
        # The other strategies' own objectives have their columns.
        cells = [_interval(row, n, units[n], sign) if n != OWN or strategy.weights else "-" for n in names]
        table.add_row(plain(strategy.label), *cells)
    return table


def _notes(at: xr.Dataset) -> Iterator[str]:
    """What the means at one P leave out. Strategies with the same to say share a line."""
    if at["left_out"]:
        left_out = plural(int(at["left_out"]), "realization")
        yield f"Left out: {left_out}. The means are over {int(at['used']):,}."
    remarks: dict[str, list[str]] = {}
    for column, label in enumerate(labels_of(at)):
        row = at.isel(strategy=column)
        share = float(row["outage"])
        outage = f"outage {100 * share:.4g} %" if has_outage(row) and not math.isnan(share) else ""
        if remark := "; ".join(filter(None, [_counted(without_result(row)), outage])):
            remarks.setdefault(remark, []).append(label)
    for remark, labels in remarks.items():
        yield f"  {', '.join(labels)}: {remark}"


def _gaps(summary: xr.Dataset, objective: str) -> Iterator[Text | Table]:
    rtol, atol = (definition_of(summary).get(f"solver.{key}") for key in ("rtol", "atol"))
    tolerance = " or ".join(filter(None, [rtol and f"{100 * rtol:g} %", atol and f"{atol:g} absolute"]))
    yield Text(f"\nGap to the optimal {objective}, in % (tolerance: {tolerance or 'none'})", style="bold")
    # Ranges are wide, and the table should still fit 80 columns.
    space = "\n" if summary["gap_capped"].any() else " "
    headings = [f"P,{space}dBm", *_GAP_COLUMNS.values(), f"within{space}tol.", f"no{space}answer"]
    table = _table("heuristic", headings)
    for label in summary["heuristic"].values:
        gaps = summary.sel(heuristic=label)
        rows = [(f"{dbm:g}", gaps.sel(P=dbm), "") for dbm in shown_budgets(summary)]
        rows += [("all", gaps, "overall_")] * (summary.sizes["P"] > 1)
        for number, (budget, row, prefix) in enumerate(rows):
            ends = ("", "_upper") if row["gap_capped"].any() else ("",)
            cells = [
                " to ".join(_percent(float(row[prefix + name + end])) for end in ends)
                for name in _GAP_COLUMNS
            ]
            cells.append(_percent(float(row[f"{prefix}within_tolerance"])))
            table.add_row(
                plain(str(label)) * (number == 0), budget, *cells, f"{int(row['gap_failed'].sum()):,}"
            )
    yield table
    if summary["gap_capped"].any():
        yield Text(_GAP_RANGES)


def _table(first: str, headings: list[str]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    table.add_column(first)
    for heading in headings:
        table.add_column(heading, justify="right")
    return table


def _interval(row: xr.Dataset, name: str, unit: Unit, sign: str) -> str:
    """Four digits of the mean, and the interval to the same place."""
    mean, width = (unit.factor * float(row[key]) for key in (name, f"{name}_ci"))
    if math.isnan(mean):
        return "-"
    places = max(0, 3 - math.floor(math.log10(float(f"{abs(mean):.4g}")))) if mean else 0
    forms = (f".{places}f",) * 2 if places <= 5 and abs(mean) < 1e6 else (".3e", ".0e")
    return f"{mean:{forms[0]}}" + ("" if math.isnan(width) else f" {sign} {width:{forms[1]}}")


def _percent(share: float) -> str:
    if math.isnan(share):
        return "-"
    # Rounding must not turn "nearly all" into "all", nor "hardly any" into "none".
    return ">99.99" if 0.9999 < share < 1 else "<0.01" if 0 < share < 1e-4 else f"{100 * share:.2f}"


def _counted(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {cause}" for cause, count in counts.items())
