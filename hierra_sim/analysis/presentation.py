"""What the table, the figures and their .dat files must agree on: units, shown budgets, and notes."""

from collections.abc import Container
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..solvers.goals import OBJECTIVES
from ..status import LIMITS, Status
from .objectives import OWN, variable_of
from .reading import definition_of, labels_of
from .sample import has_min_rate

# The usual budget of a handset, and the median of what handsets send in a city.
_SHOWN_DBM = (23.0, -10.0)
_WORDS = {"gee": "GEE", "total_power": "power", "relative_power": "power / tp's"}
_WORDS |= {"fairness": "least rate", "proportional": "geometric mean rate", "wsee": "WSEE"}
_LEFT_OUT = {
    "unservable": "nobody can serve",
    "undecided": "may or may not be servable",
    "unfinished": "come from the first unfinished one on",
}
_RULES = {
    "exclude": "The means are over the realizations whose minimum rates can be met.",
    "zero": "The realizations that nobody can serve count as 0.",
}
_OUTAGE = "A strategy in outage counts as 0, and its power is averaged over what it serves."


@dataclass(frozen=True)
class Study:
    """A summary, and what tells it from the others in a report (nothing, if it is alone)."""

    name: str
    summary: xr.Dataset


@dataclass(frozen=True)
class Unit:
    name: str
    # From SI.
    factor: float


def units_for(studies: list[Study]) -> dict[str, Unit]:
    """They follow from the bandwidth and not from the results, so a .dat file keeps them from run to run."""
    bandwidth = max(definition_of(study.summary).get("network.bandwidth", np.inf) for study in studies)
    prefix, factor = ("M", 1e-6) if bandwidth >= 1e4 else ("", 1.0)
    shown = {si: Unit(prefix + si, factor) for si in ("bit/s", "bit/J")} | {"W": Unit("mW", 1e3)}
    units = {variable_of(name): shown.get(o.unit, Unit(o.unit, 1.0)) for name, o in OBJECTIVES.items()}
    return units | {"rate": shown["bit/s"], "relative_power": Unit("%", 100.0), OWN: Unit("", 1.0)}


def word_for(name: str) -> str:
    """Return a variable or an objective, in a heading or a sentence."""
    return _WORDS.get(name, name)


def shown_budgets(summary: xr.Dataset) -> list[float]:
    """Return the grid's nearest to 23 and -10 dBm."""
    grid = summary["P"].values
    return list(dict.fromkeys(float(grid[np.abs(grid - dbm).argmin()]) for dbm in _SHOWN_DBM))


def rate_columns(grid: np.ndarray) -> np.ndarray:
    """Return where in the grid a report may show the users' rates: at the first of its `shown_budgets`."""
    distance = np.abs(grid - _SHOWN_DBM[0])
    return np.flatnonzero(distance == distance.min())


def without_result(summary: xr.Dataset) -> dict[str, int]:
    """Count the solves that have ended with no verdict, or not at all, by cause."""
    solves = summary["solves"].sum(set(summary["solves"].dims) - {"status"}).values
    counts = {"pending": solves[Status.PENDING], "failed": solves[Status.ERROR]}
    # `capped` counts within the sample alone.
    if not counts["pending"] and not summary["left_out"].any():
        counts["stopped at a limit with no allocation"] = solves[list(LIMITS)].sum() - summary["capped"].sum()
    return {cause: int(count) for cause, count in counts.items() if count}


def has_outage(summary: xr.Dataset) -> bool:
    """Tell whether there is any, or minimum rates could have caused it."""
    return has_min_rate(definition_of(summary)) or bool((summary["outage"] > 0).any())


def rule_of(summary: xr.Dataset) -> list[str]:
    """Return the sentences that say how outage counts, where there can be any."""
    can_be_unservable = has_min_rate(definition_of(summary)) or bool(summary["unservable"].any())
    return [_RULES[summary.attrs["unservable"]]] * can_be_unservable + [_OUTAGE] * has_outage(summary)


def left_out(summary: xr.Dataset, causes: Container[str] = _LEFT_OUT) -> str:
    """Say how many realizations are missing from the means, and why. It is empty if none are."""
    counts = {cause: summary[cause].values for cause in _LEFT_OUT if cause in causes}
    if summary.attrs["unservable"] == "zero":
        counts.pop("unservable", None)
    clauses = [f"{_span(count)} that {_LEFT_OUT[cause]}" for cause, count in counts.items() if count.any()]
    each = ", depending on P" * any(np.ptp(count) > 0 for count in counts.values())
    total = plural(summary.attrs["realizations"], "realization")
    return f"Left out of {total}{each}: {'; '.join(clauses)}." if clauses else ""


def _span(counts: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(f"{int(count):,}" for count in (counts.min(), counts.max())))


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def mean_notes(studies: list[Study]) -> list[str]:
    """Return the notes below a figure of means: its sample, and what in it is not certified."""
    notes = list(dict.fromkeys(" ".join(rule_of(study.summary)) for study in studies))
    for study in studies:
        summary = study.summary
        texts = [left_out(summary)]
        for name, heading in (
            ("missed", "In outage though servable"),
            ("capped", "Stopped at a limit, and shown as found"),
        ):
            each = zip(labels_of(summary), summary[name].sum("P").values, strict=True)
            if counts := ", ".join(f"{label} in {count:,}" for label, count in each if count):
                texts.append(f"{heading}: {counts} of {plural(int(summary['used'].sum()), 'solve')}.")
        notes += [about(study, text) for text in texts if text]
    return list(filter(None, notes))


def gap_notes(studies: list[Study], objective: str) -> list[str]:
    notes = []
    for study in studies:
        # A realization that nobody can serve has no gap, under either rule.
        gaps = study.summary.sel(objective=objective).assign_attrs(unservable="exclude")
        texts = [left_out(gaps)]
        for label, failed in zip(gaps["heuristic"].values, gaps["gap_failed"].sum("P").values, strict=True):
            if failed:
                texts.append(f"{label}: {plural(int(failed), 'instance')} in outage, with a gap of 100 %.")
        if gaps["gap_capped"].any():
            texts.append("Not every optimum is certified: markers show the gap to the best value found.")
        notes += [about(study, text) for text in texts if text]
    return notes


def about(study: Study, text: str) -> str:
    return f"{study.name}: {text}" if study.name else text
