"""The report's tables, for the terminal."""

import math
from collections.abc import Iterator

from ..analysis.labelled import Labelled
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
from .console import Part, print_parts

_GAP_COLUMNS = {"gap_mean": "mean", "gap_p95": "95th pct.", "gap_worst": "worst"}
_GAP_RANGES = """\
"a to b" is proven, and no confidence interval: the gap to the best value found,
and the gap to its bound. "within tol." counts only what is proven."""


def print_tables(studies: list[Study]) -> None:
    print_parts(tables(studies))


def tables(studies: list[Study]) -> list[Part]:
    parts = [part for study in studies for part in (Part(text=""), *_parts(study, units_for([study])))]
    return [*parts, Part(text="")]


def _parts(study: Study, units: dict[str, Unit]) -> Iterator[Part]:
    summary, labels = study.summary, labels_of(study.summary)
    seeds = summary.attrs["seeds"]
    pooled = f" from {len(seeds)} seeds" if len(seeds) > 1 else ""
    title = f"Means of {plural(summary.attrs['realizations'], 'realization')}{pooled}, ± 95 % confidence"
    yield Part(title=f"{study.name}\n{title}" if study.name else title)
    names = ["throughput", "gee", "relative_power" if "tp" in labels else "total_power"]
    names += further_objectives(summary)
    for dbm in shown_budgets(summary):
        at = summary.sel(P=dbm)
        # A table for every three columns, to fit a terminal.
        for first in range(0, len(names), 3):
            yield from (Part(text=""), _means(at, names[first : first + 3], units))
        yield from (Part(text=note) for note in (*_notes(at), *proven_ranges(at, units)))

    if without_result(summary) and len(summary["P"]) > 1:
        yield Part(text=f"\nSolves without a result, over all P: {_counted(without_result(summary))}.")
    if "objective" in summary:
        for objective in summary["objective"]:
            yield from _gaps(summary.sel(objective=objective), word_for(objective))
    elif any(map(has_gap, strategies_of(summary))):
        yield Part(text="\nAdd tp or gee to the strategies to see the heuristics' gap to the optimum.")


def _means(at: Labelled, names: list[str], units: dict[str, Unit]) -> Part:
    headings = [f"{word_for(name)}\n{units[name].name}".strip() for name in names]
    table = [[f"P = {float(at['P']):g} dBm", *headings]]
    for column, strategy in enumerate(strategies_of(at)):
        row = at.isel(strategy=column)
        # The other strategies' own objectives have their columns.
        cells = [_interval(row, n, units[n]) if n != OWN or strategy.weights else "-" for n in names]
        table.append([strategy.label, *cells])
    return Part(rows=table)


def _notes(at: Labelled) -> Iterator[str]:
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


def _gaps(summary: Labelled, objective: str) -> Iterator[Part]:
    rtol, atol = (definition_of(summary).get(f"solver.{key}") for key in ("rtol", "atol"))
    tolerance = " or ".join(filter(None, [rtol and f"{100 * rtol:g} %", atol and f"{atol:g} absolute"]))
    yield Part(title=f"\nGap to the optimal {objective}, in % (tolerance: {tolerance or 'none'})")
    # Ranges are wide, and the table should still fit 80 columns.
    space = "\n" if summary["gap_capped"].any() else " "
    headings = [f"P,{space}dBm", *_GAP_COLUMNS.values(), f"within{space}tol.", f"no{space}answer"]
    table = [["heuristic", *headings]]
    for label in summary["heuristic"]:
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
    yield Part(rows=table)
    if summary["gap_capped"].any():
        yield Part(text=_GAP_RANGES)


def _interval(row: Labelled, name: str, unit: Unit) -> str:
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
