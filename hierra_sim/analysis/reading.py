"""Read a study in blocks of realizations, so that memory does not grow with their number."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError
from ..store.reader import Block
from ..strategies import Strategy, strategy_from_label

_VALUES_PER_BLOCK = 1 << 17


def definition_of(ds: xr.Dataset) -> dict[str, Any]:
    """Return what defines the results, by dotted key. Empty if the attributes were lost."""
    return json.loads(ds.attrs.get("definition", "{}"))


def channel_file(ds: xr.Dataset) -> str | None:
    return json.loads(ds.attrs.get("config", "{}")).get("scenario", {}).get("path")


def labels_of(ds: xr.Dataset) -> list[str]:
    return [str(label) for label in np.asarray(ds["strategy"])]


def strategies_of(ds: xr.Dataset) -> list[Strategy]:
    definition = definition_of(ds)
    return [strategy_from_label(label, definition) for label in labels_of(ds)]


def in_chunks(ds: xr.Dataset) -> xr.Dataset:
    """Return the variables as Dask arrays that are cut along realization and P alone, as those of a store
    are.
    """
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
