"""The report's numbers, from datasets or straight from stores."""

import json
import os
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import InputError
from ..store.dataset import open_selection
from ..store.files import stores_in
from ..store.header import VARYING, Header
from ..store.reader import Reader
from ..store.schema import CHANNEL_VARIABLES
from .keys import combined, keyed
from .objectives import STORED, further_objectives, has_whole_allocations, sought_objectives, with_objectives
from .parts import Map, on_threads, store_totals
from .pooling import check_poolable, group_studies, independent_samples
from .reading import blocks, channel_file, definition_of, labels_of
from .sample import check_rule
from .totals import Request, Totals
from .view import View

_DIMS = ("realization", "P", "strategy")


Results = xr.Dataset | str | os.PathLike | Sequence[xr.Dataset | str | os.PathLike]


def summarize(ds: Results, unservable: str = "exclude") -> xr.Dataset:
    """Average a study over its realizations, and measure each heuristic's gap to the optimum.

    The sample at each P is every realization whose minimum rates can be met, whichever strategies are
    listed. On it, a strategy with no feasible allocation is in outage: it counts as 0 in the maximised
    objectives, with a gap of 100 %, and its power is averaged over what it serves. A solve that stopped at a
    limit counts with the best that it found. In an unfinished study, the sample ends before the first
    unfinished realization. Memory does not grow with the number of realizations.

    Parameters
    ----------
    ds : xarray.Dataset, path, or list of these
        A study as from `run` or `open_results`, a selection from one, a store, or a folder of stores. Studies
        that differ only in seed are pooled. Each other key that differs, such as `scenario.users`, `omega` or
        `strategy.starts`, becomes a dimension of that name.
    unservable : {"exclude", "zero"}, default "exclude"
        Whether the realizations that nobody can serve are left out, or count as 0 too.

    Returns
    -------
    xarray.Dataset
        In SI units, with shares from 0 to 1. The main variables follow; docs/report.md lists all.

        - Over (P, strategy): the means `throughput` (bit/s), `gee` (bit/J), `total_power` (W) and
          `relative_power`, each with a `_ci`, half the width of its 95 % confidence interval; `outage`; and
          `certified`, the share of the averaged solves that are optimal.
        - Likewise `seconds`, the time of one solve, and `shortfall`, the share of its minimum rate that
          a user lacks if it misses it.
        - Likewise `fairness` (the least rate), `proportional` and `wsee`, where a strategy has that
          objective, and with a weighted sum or a profile `value`, each strategy's own objective.
        - Over (P, strategy), of all users' rates: `rate_p5` and `rate_median`, and with a further axis,
          `rate_percentile`.
        - Over P: `throughput_bound`, the mean bound of `tp`. The mean optimum of these realizations lies
          between the `throughput` of `tp` and this. Likewise `gee_bound` for `gee`, and so on.
        - Over (P, heuristic, objective): `gap_mean` against the best value found, and `gap_mean_upper`
          against its bound. The mean gap to the optimum lies between them.

    Raises
    ------
    ValueError
        If `ds` is not a study's dataset.

    Examples
    --------
    Two networks. The second solve of `tp` stopped at a limit, with its optimum between 200 and 250 bit/s.

    >>> import xarray as xr
    >>> import hierra_sim as hs
    >>> dims, ones = ("realization", "strategy"), [[1.0, 1.0], [1.0, 1.0]]
    >>> ds = xr.Dataset(
    ...     {
    ...         "status": (dims, [[1, 6], [5, 6]]),
    ...         "throughput": (dims, [[100.0, 90.0], [200.0, 180.0]]),
    ...         "bound": (dims, [[100.0, float("nan")], [250.0, float("nan")]]),
    ...         "gee": (dims, ones),
    ...         "total_power": (dims, ones),
    ...     },
    ...     {"realization": [0, 1], "P": 23.0, "strategy": ["tp", "wmmse"]},
    ... )
    >>> summary = hs.summarize(ds).sel(P=23, strategy="tp", heuristic="wmmse", objective="throughput")
    >>> [summary[name].item() for name in ("throughput", "throughput_bound", "certified")]
    [150.0, 175.0, 0.5]
    >>> print(f"{summary.gap_mean.item():.0%} to {summary.gap_mean_upper.item():.0%}")
    10% to 19%
    """
    return combined(keyed(summaries_of(ds, unservable)))


def summaries_of(results: Results, unservable: str) -> list[xr.Dataset]:
    """Return one for each group of datasets that differ only in seed."""
    check_rule(unservable)
    datasets: list[Any] = []
    for given in results if isinstance(results, list | tuple) else [results]:
        datasets += (
            map(open_selection, stores_in(str(given))) if isinstance(given, str | os.PathLike) else [given]
        )
    if not datasets:
        raise InputError("summarize needs at least one dataset")
    datasets = list(map(_checked, datasets))
    if len(datasets) > 1 and not all(map(definition_of, datasets)):
        raise InputError(
            "several results can be told apart only by their attributes, and these have lost them"
        )
    return [
        _of_datasets([datasets[index] for index in group], unservable) for group in group_studies(datasets)
    ]


def _of_datasets(datasets: list[xr.Dataset], unservable: str) -> xr.Dataset:
    samples = independent_samples(datasets)
    names = [name for name in samples[0].data_vars if all(name in sample for sample in samples)]
    first = samples[0][names]
    columns = np.arange(first.sizes["P"]) if "rate" in first else None
    request = Request(
        labels_of(first),
        definition_of(first),
        first["P"].values,
        further_objectives(first),
        columns,
        unservable,
    )
    summary = _pooled(request, (_dataset_totals(request, sample[names]) for sample in samples), samples)
    if "omega" in first.coords:
        summary.coords["omega"] = ("strategy", np.atleast_1d(first["omega"].values))
    return summary


def summarize_stores(
    readers: Sequence[Reader], unservable: str, map: Map = on_threads, view: View | None = None
) -> xr.Dataset:
    """Summarize stores that differ in their channels alone, with rates only where a report shows them.

    That is several times quicker than through Dask, and takes no time for what is not solved.
    """
    header, samples = readers[0].header.selected, [outline(reader.header) for reader in readers]
    check_poolable(samples)
    dbm, objectives = samples[0]["P"].values, sought_objectives(header.strategies)
    request = Request(
        header.labels, header.definition, dbm, objectives, (view or View()).rate_columns(dbm), unservable
    )
    return _pooled(request, (store_totals(request, reader, map) for reader in readers), samples)


def outline(header: Header) -> xr.Dataset:
    """Return a store's dataset without its results."""
    header = header.selected
    axes = {"P": header.definition["power_dbm"], "strategy": header.labels}
    attributes = {name: json.dumps(getattr(header, name)) for name in ("definition", "config")}
    return xr.Dataset(None, axes | {"realization": pd.RangeIndex(header.layout.realizations)}, attributes)


def _dataset_totals(request: Request, ds: xr.Dataset) -> Totals:
    totals = Totals(request)
    for _, block in blocks(ds, [name for name in request.variables if name in ds]):
        totals.add(block)
    return totals


def _pooled(request: Request, each: Iterable[Totals], samples: Sequence[xr.Dataset]) -> xr.Dataset:
    totals, realizations = Totals(request), sum(sample.sizes["realization"] for sample in samples)
    for other in each:
        totals.merge(other, follows=False)
    attributes = {
        "realizations": realizations,
        "seeds": sorted({d["seed"] for d in map(definition_of, samples) if "seed" in d}),
        "definition": json.dumps({k: v for k, v in request.definition.items() if k != "seed"}),
        "unservable": request.unservable,
        # The label of the strategy that power is relative to.
        "reference": "".join(request.labels[c] for name, c in totals.optima.items() if name == "throughput"),
        "config": json.dumps({"scenario": {"path": channel_file(samples[0])}}),
    }
    return xr.Dataset(totals.result(realizations), attrs=attributes)


def _checked(ds: Any) -> xr.Dataset:
    if not isinstance(ds, xr.Dataset):
        raise InputError(
            f"summarize takes a dataset, as from open_results(store), or a store, got {type(ds).__name__}"
        )
    missing = [name for name in ("status", *STORED, *_DIMS) if name not in ds.variables]
    if missing:
        raise InputError(f"the dataset is not a study's: it has no {', '.join(missing)}")
    if "bound" not in ds:
        ds = ds.assign(bound=xr.full_like(ds["throughput"], np.nan))
    if not ds["status"].size:
        raise InputError(f"the dataset is empty: its sizes are {dict(ds['status'].sizes)}")
    read = [
        "status",
        "bound",
        "kept_bound",
        *STORED,
        "rate",
        "power",
        "seconds",
        *(CHANNEL_VARIABLES if _has_whole_channels(ds) else definition_of(ds).get(VARYING, ())),
    ]
    ds = ds.drop_vars([name for name in ds.data_vars if name not in read])
    for dim in _DIMS:
        # Selecting one P, say, leaves a scalar where there was an axis. The channels never had that one.
        if dim not in ds.dims:
            channels = [name for name in CHANNEL_VARIABLES if name in ds and dim != "realization"]
            ds = ds.expand_dims(dim).assign({name: ds[name].variable for name in channels})
    return with_objectives(ds.transpose(*_DIMS, ...)).drop_vars("power", errors="ignore")


def _has_all_antennas(ds: xr.Dataset) -> bool:
    return np.array_equal(ds["antenna"], np.arange(ds["channel"].attrs.get("antennas", -1)))


def _has_whole_channels(ds: xr.Dataset) -> bool:
    """A selection may lack some of the links or carriers."""
    if "channel" in ds:
        return has_whole_allocations(ds) and "antenna" in ds["channel"].dims and _has_all_antennas(ds)
    if "gain" not in ds or not has_whole_allocations(ds):
        return False
    return ds["gain"].dims[-2:] == ("receiver", "transmitter") and all(
        np.array_equal(ds[dim], ds["user"]) for dim in ("receiver", "transmitter")
    )
