"""Read a study in blocks of realizations, so that memory does not grow with their number."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..status import LIMITS, Status
from ..strategies import Strategy, strategy_from_label

# A report of a store with tiles imports this module, and needs no xarray.
if TYPE_CHECKING:
    import xarray as xr

    from .labelled import Labelled

    # A study, or its summary.
    Described = xr.Dataset | Labelled

Block = dict[str, np.ndarray]
# Some of a study's realizations: it reads `status` and the named variables of one block after another.
Part = Callable[[Sequence[str]], Iterable[Block]]

_VALUES_PER_BLOCK = 1 << 17


def definition_of(ds: Described) -> dict[str, Any]:
    """What defines the results, by dotted key. Empty if the attributes were lost."""
    return json.loads(ds.attrs.get("definition", "{}"))


def channel_file(ds: Described) -> str | None:
    return json.loads(ds.attrs.get("config", "{}")).get("scenario", {}).get("path")


def labels_of(ds: Described) -> list[str]:
    return [str(label) for label in np.asarray(ds["strategy"])]


def strategies_of(ds: Described) -> list[Strategy]:
    definition = definition_of(ds)
    return [strategy_from_label(label, definition) for label in labels_of(ds)]


def has_result(status: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The solves that count: those with an allocation, certified or not."""
    return is_any(status, Status.OPTIMAL, Status.HEURISTIC, *LIMITS) & np.isfinite(values)


def is_any(status: np.ndarray, *codes: Status) -> np.ndarray:
    """As numpy.isin, many times faster. Against an enum, numpy would first widen the array."""
    return reduce(np.logical_or, (status == int(code) for code in codes))


def in_chunks(ds: xr.Dataset) -> xr.Dataset:
    """As Dask arrays that are cut along realization and P alone, as those of a store are."""
    whole = {dim: -1 for dim in ds.dims if dim not in ("realization", "P")}
    if all(variable.chunks for variable in ds.data_vars.values()):
        return ds.chunk(whole)
    widest = max(variable.size for variable in ds.data_vars.values()) // ds.sizes["realization"]
    return ds.chunk(whole | {"realization": max(1, _VALUES_PER_BLOCK // widest)})


def blocks(ds: xr.Dataset, names: Sequence[str]) -> Iterator[tuple[slice, Block]]:
    """`status` and the named variables, for one range of realizations after another."""
    names = list(dict.fromkeys(["status", *names]))
    count = ds.sizes["realization"]
    chunk = ds["status"].chunksizes.get("realization", (1,))[0] or 1
    # Each block costs milliseconds in Dask, so the rates of a few users do not make it shorter.
    widest = max(ds["status"].size, *(ds[name].size // 4 for name in names)) // max(count, 1)
    step = chunk * max(1, _VALUES_PER_BLOCK // max(chunk * widest, 1))
    for start in range(0, count, step):
        rows = slice(start, min(start + step, count))
        yield rows, _read(ds, names, rows)


def _read(ds: xr.Dataset, names: list[str], rows: slice) -> Block:
    import xarray as xr

    part = xr.Dataset({name: ds[name].variable[rows] for name in names})
    try:
        # Together, so that all go by one reading of the status; and here, even if there is a Dask client.
        part = part.compute(scheduler="synchronous")
    except InputError:
        raise
    except (RuntimeError, ValueError) as error:
        raise InputError(
            f"cannot read realizations {rows.start} to {rows.stop - 1} ({error}). "
            "`hierra-sim verify STORE` finds damaged tiles"
        ) from error
    return {name: part[name].values for name in names}
