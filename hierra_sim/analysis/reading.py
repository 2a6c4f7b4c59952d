"""Read a study in blocks of realizations, so that memory does not grow with their number."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError
from ..status import Status

Block = dict[str, np.ndarray]

_VALUES_PER_BLOCK = 1 << 17


def definition_of(ds: xr.Dataset) -> dict[str, Any]:
    """What defines the results, by dotted key. Empty if the attributes were lost."""
    return json.loads(ds.attrs.get("definition", "{}"))


def channel_file(ds: xr.Dataset) -> str | None:
    return json.loads(ds.attrs.get("config", "{}")).get("scenario", {}).get("path")


def labels_of(ds: xr.Dataset) -> list[str]:
    return [str(label) for label in ds["strategy"].values]


def blocks(ds: xr.Dataset, names: Sequence[str]) -> Iterator[tuple[slice, Block]]:
    """`status` and the named variables, for one range of realizations after another.

    A run writes a tile's status last, so it is read first, and whatever it calls pending reads NaN.
    """
    count = ds.sizes["realization"]
    chunk = ds["status"].chunksizes.get("realization", (1,))[0] or 1
    widest = max(ds[name].size for name in ("status", *names)) // max(count, 1)
    step = chunk * max(1, _VALUES_PER_BLOCK // max(chunk * widest, 1))
    for start in range(0, count, step):
        rows = slice(start, min(start + step, count))
        block = {"status": _read(ds, "status", rows)}
        pending = block["status"] == Status.PENDING
        for name in names:
            if name not in block:
                block[name] = _read(ds, name, rows)
                if "strategy" in ds[name].dims and pending.any():
                    mask = pending.reshape(pending.shape + (1,) * (block[name].ndim - pending.ndim))
                    block[name] = np.where(mask, np.nan, block[name])
        yield rows, block


def _read(ds: xr.Dataset, name: str, rows: slice) -> np.ndarray:
    try:
        # Here and now, even if the caller has a Dask client.
        return ds[name].variable[rows].compute(scheduler="synchronous").values
    except (RuntimeError, ValueError) as error:
        raise InputError(
            f"cannot read {name} in realizations {rows.start} to {rows.stop - 1} ({error}). "
            "`hierra-sim verify STORE` finds damaged tiles"
        ) from error
