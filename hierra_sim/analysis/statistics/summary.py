"""The report's numbers."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ...errors import InputError
from ..objectives import STORED, further_objectives, with_objectives
from ..reading import Block, blocks, definition_of, labels_of
from .parts import summary_of, totals_of
from .pooling import independent_samples
from .totals import Request

_DIMS = ("realization", "P", "strategy")


def summarize(ds: xr.Dataset | Sequence[xr.Dataset]) -> xr.Dataset:
    """Average a study over its realizations, and measure each heuristic's gap to the optimum.

    At each P, all means are over the same `used` realizations: those in which every strategy has an
    allocation. A solve that stopped at a limit counts with the best that it found. A strategy with no
    allocation at all at that P has NaN there, and does not hold back the others. Memory does not grow with
    the number of realizations.

    Parameters
    ----------
    ds : xarray.Dataset or list of xarray.Dataset
        A study as from `open_results`, a selection from one, or studies that differ only in seed, which are
        pooled.

    Returns
    -------
    xarray.Dataset
        In SI units, with shares from 0 to 1. The main variables follow; docs/report.md lists all.

        - Over (P, strategy): the means `throughput` (bit/s), `gee` (bit/J), `total_power` (W) and
          `relative_power`, each with a `_ci`, half the width of its 95 % confidence interval; `outage`; and
          `certified`, the share of the averaged solves that are optimal.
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
        If `ds` is not a study's dataset, or the studies differ in more than the seed.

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
    given = list(ds) if isinstance(ds, list | tuple) else [ds]
    if not given:
        raise InputError("summarize needs at least one dataset")
    samples = independent_samples([_checked(part) for part in given])
    names = [name for name in samples[0].data_vars if all(name in sample for sample in samples)]
    first = samples[0][names]
    columns = np.arange(first.sizes["P"]) if "rate" in first else None
    request = Request(
        labels_of(first), definition_of(first), first.sizes["P"], further_objectives(first), columns
    )
    totals = totals_of(request, [partial(_blocks, sample) for sample in samples])
    summary = summary_of(totals, samples)
    ds = xr.Dataset(summary.variables, attrs=summary.attrs)
    if "omega" in first.coords:
        ds.coords["omega"] = ("strategy", np.atleast_1d(first["omega"].values))
    return ds


def _blocks(ds: xr.Dataset, names: Sequence[str]) -> Iterator[Block]:
    return (block for _, block in blocks(ds, names))


def _checked(ds: Any) -> xr.Dataset:
    if not isinstance(ds, xr.Dataset):
        raise InputError(f"summarize takes a dataset, as from open_results(store), got {type(ds).__name__}")
    missing = [name for name in ("status", *STORED, *_DIMS) if name not in ds.variables]
    if missing:
        raise InputError(f"the dataset is not a study's: it has no {', '.join(missing)}")
    if "bound" not in ds:
        ds = ds.assign(bound=xr.full_like(ds["throughput"], np.nan))
    if not ds["status"].size:
        raise InputError(f"the dataset is empty: its sizes are {dict(ds['status'].sizes)}")
    read = ("status", "bound", *STORED, "rate", "power")
    ds = ds.drop_vars([name for name in ds.data_vars if name not in read])
    # Selecting one P, say, leaves a scalar where there was an axis.
    ds = ds.expand_dims([dim for dim in _DIMS if dim not in ds.dims]).transpose(*_DIMS, ...)
    return with_objectives(ds).drop_vars("power", errors="ignore")
