"""The keys that tell studies apart, as names, and as the dimensions of one dataset."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..store.header import AXES
from ..strategies.names import parameters_in
from .pooling import differing_keys, without_seed
from .reading import channel_file, definition_of, labels_of, strategies_of

# Every scenario has these keys, but a definition only those that are set.
_NULL_IF_ABSENT = ("network.", "scenario.carriers")
# These follow from other keys, and name a study only if nothing else does.
_DERIVED = ("by_realization", "scenario.variable", "scenario.axes", "scenario.reading")
# The key of studies that differ in their strategies or budgets alone.
OTHER = "study"
# No curve joins points that differ in these: they are of other versions of a user's code.
VERSIONS = (OTHER, "model")


@dataclass(frozen=True)
class Study:
    """A summary, and the keys that tell it from the others in a report."""

    summary: xr.Dataset
    keys: dict[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """It is empty if the study is alone."""
        named = (
            str(value) if key in (OTHER, "scenario.path") else f"{short_name(key)}={format_value(value)}"
            for key, value in self.keys.items()
            if value is not None or key.startswith(_NULL_IF_ABSENT)
        )
        return ", ".join(filter(None, named))


def short_name(key: str) -> str:
    return key.rpartition(".")[2]


def format_value(value: Any) -> str:
    if isinstance(value, list):
        parts = [format_value(part) for part in value]
        parts = parts if len(parts) <= 4 else [parts[0], parts[1], "...", parts[-1]]
        return parts[0] if len(parts) == 1 else f"[{','.join(parts)}]"
    return f"{value:.10g}" if isinstance(value, float) else "null" if value is None else str(value)


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def keyed(summaries: Sequence[xr.Dataset], x: str | None = None) -> list[Study]:
    """Return the studies in the order of their keys. `x` is a key even if one study has all of its values."""
    studies = [Study(summary) for summary in _with_budgets_joined(summaries)]
    values = [_parameter_values(study.summary) for study in studies]
    for key in dict.fromkeys(key for own in values for key in own):
        each = [own.get(key, []) for own in values]
        is_swept = all(len(own) == 1 for own in each) and any(own != each[0] for own in each)
        if is_swept or x in (key, short_name(key)):
            studies = [part for study in studies for part in _by_parameter(study, key)]
    definitions = [_named_definition(study.summary) for study in studies]
    differing = [key for key in differing_keys(definitions) if key not in AXES]
    derived: tuple[str, ...] = _DERIVED
    # A downlink's groups are its stations.
    derived += ("network.groups",) * any(
        d.get("scenario") == "downlink" or "scenario.stations" in d for d in definitions
    )
    derived += ("model",) * (not _has_versions((d.get("scenario"), d.get("model")) for d in definitions))
    for key in sorted(
        differing, key=lambda key: (key in derived, not key.startswith("scenario"), key != "scenario")
    ):
        given = [definition[key] for definition in definitions if key in definition]
        wider = [
            replace(s, keys=s.keys | {key: d.get(key)}) for s, d in zip(studies, definitions, strict=True)
        ]
        # A key of one scenario alone adds nothing to the scenario's name.
        varies = key.startswith(_NULL_IF_ABSENT) or any(value != given[0] for value in given)
        if _distinct(wider) > _distinct(studies) or (varies and key not in derived):
            studies = wider
    algorithms = ((s.name, s.digest) for study in studies for s in strategies_of(study.summary))
    if _distinct(studies) < len(studies) or _has_versions(algorithms):
        studies = [
            replace(s, keys=s.keys | {OTHER: name})
            for s, name in zip(studies, _other_names(studies), strict=True)
        ]
    return sorted(studies, key=lambda study: [rank(value) for value in study.keys.values()])


def rank(value: Any) -> tuple[int, Any]:
    return (0, value) if is_number(value) else (1, format_value(value))


def _has_versions(digests: Iterable[tuple[Any, Any]]) -> bool:
    """Tell whether any name has several digests."""
    pairs = set(digests)
    return len(pairs) > len(dict(pairs))


def _distinct(studies: list[Study]) -> int:
    return len({json.dumps(study.keys) for study in studies})


def _named_definition(summary: xr.Dataset) -> dict[str, Any]:
    """Return it with the scenario and its file under the keys that a user types."""
    definition = without_seed(summary)
    if digest := definition.pop("scenario.sha256", None):
        definition["scenario.path"] = f"{Path(channel_file(summary) or '').name} {digest[:4]}".strip()
    return {key.removesuffix(".name"): value for key, value in definition.items()}


def _other_names(studies: list[Study]) -> list[str]:
    definitions, names = [definition_of(study.summary) for study in studies], [""] * len(studies)
    for key in (key for key in differing_keys(definitions) if key in AXES and key != "labels"):
        lists = [definition.get(key, []) for definition in definitions]
        if key == "strategies":
            # Those that all studies have tell none apart.
            values = [" ".join(s for s in own if any(s not in other for other in lists)) for own in lists]
        else:
            values = [f"{key}={format_value(own)}" for own in lists]
        names = [", ".join(filter(None, pair)) for pair in zip(names, values, strict=True)]
    if len({(study.name, name) for study, name in zip(studies, names, strict=True)}) < len(studies):
        return [f"{name} ({number})".strip() for number, name in enumerate(names, 1)]
    return names


def _parameter_values(summary: xr.Dataset) -> dict[str, list[Any]]:
    values: dict[str, list[Any]] = {}
    for strategy in strategies_of(summary):
        for key, (value, _) in parameters_in(strategy.name).items():
            values[key] = list(dict.fromkeys([*values.get(key, ()), value]))
    return values


def _by_parameter(study: Study, key: str) -> list[Study]:
    """Return a study for each value of a strategy's parameter, in which the strategy is named without it."""
    strategies, parts = strategies_of(study.summary), []
    values = _parameter_values(study.summary).get(key, [None])
    for value in values:
        labels: dict[str, str] = {}
        for strategy in strategies:
            own, rest = parameters_in(strategy.name).get(key, (value, strategy.label))
            # A label that the user has given stays, if it is the same for all values.
            if strategy.alias and len(values) == 1:
                rest = parameters_in(strategy.alias).get(key, (own, strategy.alias))[1]
            # A strategy that is listed with and without the parameter stays two curves.
            if rest != strategy.label and rest in labels_of(study.summary):
                rest += f":{short_name(key)}"
            if own == value and rest not in labels.values():
                labels[strategy.label] = rest
        fingerprints = {labels[s.label]: s.fingerprint for s in strategies if s.label in labels}
        summary = relabelled(study.summary, labels)
        summary.attrs["definition"] = json.dumps(definition_of(summary) | {"labels": fingerprints})
        parts.append(Study(summary, study.keys | {key: value}))
    return parts


def relabelled(summary: xr.Dataset, labels: dict[str, str]) -> xr.Dataset:
    """Return these strategies alone, in this order and with these labels."""
    for dim in {"strategy", "heuristic"} & set(summary.dims):
        held = summary[dim].values.tolist()
        kept = [label for label in labels if label in held]
        summary = summary.isel({dim: [held.index(label) for label in kept]})
        summary = summary.assign_coords({dim: [labels[label] for label in kept]})
    return summary.drop_dims(["heuristic", "objective"]) if summary.sizes.get("heuristic") == 0 else summary


def _with_budgets_joined(summaries: Sequence[xr.Dataset]) -> list[xr.Dataset]:
    """Make one of those that have other budgets, and differ in nothing else."""
    groups: dict[str, list[xr.Dataset]] = {}
    for summary in summaries:
        rest = {key: value for key, value in without_seed(summary).items() if key != "power_dbm"}
        groups.setdefault(json.dumps([rest, form_of(summary)], sort_keys=True), []).append(summary)
    found = []
    for group in groups.values():
        grid = np.concatenate([summary["P"].values for summary in group])
        found += (
            [joined([(summary, ...) for summary in group]).sortby("P")]
            if len(group) > 1 and len(set(grid)) == len(grid)
            else group
        )
    return found


def form_of(summary: xr.Dataset) -> str:
    """Return what summaries must have in common to be joined."""
    axes = [
        summary.variables[dim].values.tolist() for dim in ("strategy", "objective") if dim in summary.dims
    ]
    return json.dumps([list(summary.variables), axes])


def joined(parts: Sequence[tuple[xr.Dataset, Any]]) -> xr.Dataset:
    """Put some budgets of each summary one after another, and pool the gaps that are over all of them."""
    first, dim = parts[0][0], "P"
    variables = {
        name: (
            v.dims,
            np.concatenate([summary.variables[name].values[index] for summary, index in parts]),
            v.attrs,
        )
        if dim in v.dims
        else v
        for name, v in first.variables.items()
    }
    whole = xr.Dataset(variables, attrs=first.attrs).set_coords(list(first.coords))
    if "gap_mean" in whole:
        count = whole["gap_instances"] + whole["gap_failed"]
        for name in (
            str(name).removeprefix("overall_") for name in list(whole) if str(name).startswith("overall_")
        ):
            pooled = (
                whole[name].max(dim)
                if "worst" in name
                else (whole[name] * count).sum(dim) / count.sum(dim).where(count.any(dim))
            )
            # A percentile of all does not follow from those of the parts.
            whole[f"overall_{name}"] = pooled * np.nan if "p95" in name else pooled
    counts = [summary.attrs.get("realizations", 0) for summary, _ in parts]
    return whole.assign_attrs(realizations=max(counts))


def combined(studies: Sequence[Study]) -> xr.Dataset:
    """Return one dataset with a dimension for each key. A combination that no study has is NaN."""
    first, keys = studies[0].summary, list(studies[0].keys)
    if not keys:
        return first
    summaries = [study.summary.drop_vars("omega", errors="ignore") for study in studies]
    whole = xr.concat(
        summaries,
        "_",
        "all",
        coords="minimal",
        compat="override",
        join="outer",
        combine_attrs="drop_conflicts",
    )
    for dim in {"strategy", "heuristic", "objective"} & set(whole.dims):
        order = dict.fromkeys(label for s in summaries if dim in s.dims for label in s[dim].values.tolist())
        whole = whole.sel({dim: list(order)})
    for key in keys:
        values = [study.keys[key] for study in studies]
        is_plain = all(map(is_number, values)) or all(isinstance(value, bool) for value in values)
        texts = [value if isinstance(value, str) else json.dumps(value) for value in values]
        whole.coords[key] = ("_", values if is_plain else texts)
    whole = whole.set_index(_=keys).unstack("_") if len(keys) > 1 else whole.swap_dims(_=keys[0])
    definitions = [definition_of(summary) for summary in summaries]
    differing = differing_keys(definitions)
    common = {key: value for key, value in definitions[0].items() if key not in differing}
    return whole.transpose(*keys, ...).assign_attrs(definition=json.dumps(common))
