"""What the table, the figures and their .dat files must agree on: names, and notes."""

import re
from collections.abc import Container, Iterable, Mapping

import numpy as np
import xarray as xr

from ..checks import unit_of_key
from ..status import LIMITS, Status
from ..strategies import Strategy
from .keys import Study, short_name
from .reading import definition_of, labels_of
from .sample import has_min_rate

_WORDS = {"gee": "GEE", "total_power": "power"}
_WORDS |= {"fairness": "least rate", "proportional": "geometric mean rate", "wsee": "WSEE"}
_WORDS |= {"seconds": "run time"}
_NAMES = {"tp": "TP", "gee": "GEE", "htee": "HTEE", "backoff": "Back-off", "schedule": "Best schedule"}
_NAMES |= {"full_power": "Full power", "wmmse": "WMMSE", "binary": "Binary", "fplinq": "FPLinQ"}
_NAMES |= {"mr": "MR", "zf": "ZF", "rzf": "RZF"}
_NAMES |= {"greedy": "Greedy", "random": "Random", "sca": "SCA", "dinkelbach": "Dinkelbach"}
_NAMES |= {"fairness": "Max-min rate", "proportional": "Proportional", "wsee": "WSEE"}
_NAMES |= {"weighted_sum": "Weighted sum"}
_TITLES = {
    "P": "Power budget $P$ (dBm)",
    "omega": r"Share $\omega$ of the throughput",
    "network.min_rate": "Minimum rate (bit/s)",
    "network.mu": r"Amplifier inefficiency $\mu$",
    "network.p_static": "Static power (W)",
    "network.p_circuit": "Circuit power (W)",
    "network.max_sinr_db": "Highest SINR (dB)",
    "network.estimate_error_db": "Estimation error (dB)",
    "scenario.path": "Channels",
    "scenario.bs_height": "Station height (m)",
    "scenario.ue_height": "User height (m)",
}
_COUNTS = (
    "users",
    "cells",
    "carriers",
    "antennas",
    "pilots",
    "access_points",
    "elements",
    "starts",
    "steps",
    "layers",
)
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


def word_for(name: str) -> str:
    """Return a variable or an objective, in a heading or a sentence."""
    return _WORDS.get(name, name)


def display_names(strategies: Iterable[Strategy], given: Mapping[str, str]) -> dict[str, str]:
    """Return what figures and a paper's table call each, by its label."""
    return {strategy.label: _display_name(strategy) for strategy in strategies} | dict(given)


def _display_name(strategy: Strategy) -> str:
    # Along an axis of one of its parameters, the label is the name without that one.
    is_shortened = strategy.name.startswith(strategy.label.partition(":")[0])
    if strategy.alias and not is_shortened:
        return strategy.alias
    kind, *parts = strategy.label.split(":")
    share = re.fullmatch(r"(htee|backoff)([\d.]*)", kind)
    if strategy.user_defined:
        name = kind
    elif share:
        name = _NAMES[share[1]] + f" {share[2]} %" * bool(share[2])
    elif kind in _NAMES:
        name = _NAMES[kind]
    else:
        return strategy.label
    details = ", ".join(part.replace("@", " ") for part in parts if part != "estimate")
    return name + f" ({details})" * bool(details) + " on the estimate" * ("estimate" in parts)


def key_title(key: str, has_own_model: bool = False) -> str:
    """Return the title of an axis over this key, in matplotlib's markup."""
    if key in _TITLES:
        return _TITLES[key]
    name, unit = short_name(key), unit_of_key(key)
    # Only its name says in which unit a user's function takes a parameter.
    if (has_own_model and key.startswith("scenario.")) or key.startswith("strategy."):
        unit = unit if unit.startswith("dB") and name.endswith(("_db", "_dbm")) else ""
    words = name.removesuffix("_db").removesuffix("_dbm").replace("_", " ")
    words = f"number of {words}" if name in _COUNTS else words
    return words[:1].upper() + words[1:] + f" ({unit})" * bool(unit)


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
    each = ", depending on the point" * any(np.ptp(count) > 0 for count in counts.values())
    total = plural(summary.attrs["realizations"], "realization")
    return f"Left out of {total}{each}: {'; '.join(clauses)}." if clauses else ""


def _span(counts: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(f"{int(count):,}" for count in (counts.min(), counts.max())))


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def mean_notes(studies: list[Study], names: Mapping[str, str]) -> list[str]:
    """Return the notes below a figure of means: its sample, and what in it is not certified."""
    notes = list(dict.fromkeys(" ".join(rule_of(study.summary)) for study in studies))
    for study in studies:
        summary = study.summary
        texts = [left_out(summary)]
        for name, heading in (
            ("missed", "In outage though servable"),
            ("capped", "Stopped at a limit, and shown as found"),
        ):
            each = zip(labels_of(summary), summary[name].sum("x").values, strict=True)
            if counts := ", ".join(f"{names[label]} in {count:,}" for label, count in each if count):
                texts.append(f"{heading}: {counts} of {plural(int(summary['used'].sum()), 'solve')}.")
        notes += [about(study, text) for text in texts if text]
    return list(filter(None, notes))


def objectives_with_gaps(summary: xr.Dataset) -> list[str]:
    objectives = summary["objective"].values.tolist() if "objective" in summary else []
    return [objective for objective in objectives if gaps_in(summary, objective).sizes["heuristic"]]


def gaps_in(summary: xr.Dataset, objective: str) -> xr.Dataset:
    """Only a heuristic that keeps the throughput of `htee` on nine instances in ten has a gap in power."""
    gaps = summary.sel(objective=objective)
    if objective != "power":
        return gaps
    return gaps.isel(
        heuristic=(gaps["gap_instances"].sum("x") >= np.maximum(9 * gaps["gap_failed"].sum("x"), 1)).values
    )


def gap_notes(studies: list[Study], objective: str, names: Mapping[str, str]) -> list[str]:
    notes = []
    for study in studies:
        # A realization that nobody can serve has no gap, under either rule.
        gaps = gaps_in(study.summary, objective).assign_attrs(unservable="exclude")
        texts = [left_out(gaps)]
        each = zip(gaps["heuristic"].values, gaps["gap_failed"].sum("x").values, strict=True)
        if counts := ", ".join(f"{names[label]} in {int(failed):,}" for label, failed in each if failed):
            how = "Below the throughput to keep" if objective == "power" else "In outage"
            total = int((gaps["gap_failed"] + gaps["gap_instances"]).sum("x").max())
            texts.append(f"{how}, with a gap of 100 %: {counts} of {plural(total, 'instance')}.")
        if gaps["gap_capped"].any():
            texts.append("Not every optimum is certified: markers show the gap to the best value found.")
        notes += [about(study, text) for text in texts if text]
    return notes


def about(study: Study, text: str) -> str:
    return f"{study.name}: {text}" if study.name else text
