"""Which stores are samples of one study, and what tells the studies apart."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError
from .reading import blocks, definition_of, labels_of


def group_studies(datasets: Sequence[xr.Dataset]) -> list[list[int]]:
    """Return the datasets' indices, grouped so that those of a group differ only in seed."""
    groups: dict[str, list[int]] = {}
    for index, ds in enumerate(datasets):
        groups.setdefault(json.dumps(without_seed(ds), sort_keys=True), []).append(index)
    return list(groups.values())


def check_poolable(datasets: Sequence[xr.Dataset]) -> None:
    first = datasets[0]
    for ds in datasets[1:]:
        differing = differing_keys([without_seed(first), without_seed(ds)])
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


def without_seed(ds: xr.Dataset) -> dict[str, Any]:
    return {key: value for key, value in definition_of(ds).items() if key != "seed"}


def _channel_seed(ds: xr.Dataset) -> int | None:
    """Equal for datasets with the same channels. A file's or an array's are the same under every seed."""
    definition = definition_of(ds)
    is_given = definition.get("scenario.name") in ("file", "array") and "model" not in definition
    return None if is_given else definition.get("seed")


def _solved(ds: xr.Dataset) -> int:
    return sum(int(np.count_nonzero(block["status"])) for _, block in blocks(ds, []))


def differing_keys(definitions: Sequence[dict[str, Any]]) -> list[str]:
    keys = dict.fromkeys(key for definition in definitions for key in definition)
    return [key for key in keys if any(d.get(key) != definitions[0].get(key) for d in definitions)]
