"""Which stores are samples of one study, and what tells the studies apart."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError
from .reading import blocks, channel_file, definition_of, labels_of

# A strategy's label and the axis of P show these already.
_VISIBLE = ("omega", "strategies", "power_dbm")
# Every scenario has these keys, but a definition only those that are set.
_NULL_IF_ABSENT = ("network.", "scenario.carriers")


def group_studies(datasets: Sequence[xr.Dataset]) -> list[list[int]]:
    """Return the datasets' indices, grouped so that those of a group differ only in seed."""
    groups: dict[str, list[int]] = {}
    for index, ds in enumerate(datasets):
        groups.setdefault(json.dumps(_without_seed(ds), sort_keys=True), []).append(index)
    return list(groups.values())


def check_poolable(datasets: Sequence[xr.Dataset]) -> None:
    first = datasets[0]
    for ds in datasets[1:]:
        differing = _differing([_without_seed(first), _without_seed(ds)])
        if labels_of(ds) != labels_of(first) or not np.array_equal(ds["P"], first["P"]):
            differing = differing or ["P or strategy"]
        if differing or not definition_of(ds):
            reason = (
                f"these differ in {', '.join(differing)}" if differing else "these have lost their attributes"
            )
            raise InputError(f"only results that differ in nothing but the seed can be pooled, and {reason}")


def independent_samples(datasets: Sequence[xr.Dataset]) -> list[xr.Dataset]:
    """Datasets of one study, with no realization twice: that would narrow the intervals for nothing."""
    check_poolable(datasets)
    if len(datasets) == 1:
        return list(datasets)

    kept: dict[Any, list[xr.Dataset]] = {}
    # The one with the most results first, so that an early copy of a store does not hide its later state.
    for ds in sorted(datasets, key=_solved, reverse=True) if share_channels(datasets) else datasets:
        earlier = kept.setdefault(_channel_seed(ds), [])
        for other in earlier:
            ds = ds.drop_sel(realization=other["realization"].values, errors="ignore")
        earlier.append(ds)
    return [ds for group in kept.values() for ds in group if ds.sizes["realization"]]


def share_channels(datasets: Sequence[xr.Dataset]) -> bool:
    return len({_channel_seed(ds) for ds in datasets}) < len(datasets)


def study_names(studies: Sequence[xr.Dataset]) -> list[str]:
    """Return the keys that differ, with each study's values.

    Empty where the strategies' labels say it all.
    """
    definitions = [_without_seed(ds) for ds in studies]
    keys = [key for key in _differing(definitions) if key not in _VISIBLE]
    names = []
    for ds, definition in zip(studies, definitions, strict=True):
        parts = []
        for key in keys:
            peers = [other[key] for other in definitions if key in other]
            # A key of one scenario alone adds nothing to the scenario's name.
            says_nothing = key not in definition or all(value == peers[0] for value in peers)
            if says_nothing and not key.startswith(_NULL_IF_ABSENT):
                continue
            if key == "scenario.sha256":
                parts.append(f"{Path(channel_file(ds) or '').name} {definition[key][:4]}".strip())
            else:
                short = "scenario" if key == "scenario.name" else key.rpartition(".")[2]
                parts.append(f"{short}={_format_value(definition.get(key, 'null'))}")
        names.append(", ".join(parts))
    if len(set(names)) < len(names):
        for key in (key for key in _differing(definitions) if key in _VISIBLE):
            lists = [definition.get(key, []) for definition in definitions]
            if key == "strategies":
                # Those that all studies have tell none apart.
                values = [" ".join(s for s in own if any(s not in other for other in lists)) for own in lists]
            else:
                values = [f"{key}={_format_value(own)}" for own in lists]
            names = [", ".join(filter(None, pair)) for pair in zip(names, values, strict=True)]
    if len(set(names)) < len(names):
        names = [f"{name} ({number})".strip() for number, name in enumerate(names, 1)]
    return names


def _without_seed(ds: xr.Dataset) -> dict[str, Any]:
    return {key: value for key, value in definition_of(ds).items() if key != "seed"}


def _channel_seed(ds: xr.Dataset) -> int | None:
    """Equal for datasets with the same channels. A file's are the same under every seed."""
    definition = definition_of(ds)
    return None if definition.get("scenario.name") == "file" else definition.get("seed")


def _solved(ds: xr.Dataset) -> int:
    return sum(int(np.count_nonzero(block["status"])) for _, block in blocks(ds, []))


def _differing(definitions: Sequence[dict[str, Any]]) -> list[str]:
    keys = dict.fromkeys(key for definition in definitions for key in definition)
    return [key for key in keys if any(d.get(key) != definitions[0].get(key) for d in definitions)]


def _format_value(value: Any) -> str:
    if isinstance(value, list):
        parts = [_format_value(part) for part in value]
        parts = parts if len(parts) <= 4 else [parts[0], parts[1], "...", parts[-1]]
        return parts[0] if len(parts) == 1 else f"[{','.join(parts)}]"
    return f"{value:.10g}" if isinstance(value, float) else str(value)
