"""The lazy arrays behind `open_results`. They show a value only where the tile's state calls it solved."""

import uuid
from collections.abc import Sequence
from functools import partial, reduce

import dask.array as da
import numpy as np
import xarray as xr

from ..status import Status
from .files import Files, retried_if_stale
from .header import Header
from .metadata import coordinates
from .reader import Reader
from .schema import CAPPED_VARIABLES, SOLVE_VARIABLES, Tile

# An older xarray reads them so itself, and cannot save numpy's strings to netCDF.
_LABELS_AS_OBJECTS = tuple(map(int, xr.__version__.split(".")[:2])) < (2026, 9)


@retried_if_stale
def _open_zarr(files: Files, without: Sequence[str] = ()) -> xr.Dataset:
    ds: xr.Dataset = xr.open_zarr(files.for_zarr(), consolidated=True, zarr_format=3, drop_variables=without)
    ds.encoding["source"] = files.url
    return ds


def open_store(files: Files, header: Header) -> xr.Dataset:
    # Zarr reads a lost chunk as its fill value, so even the coordinates come from the header.
    ds = _open_zarr(files, without=header.layout.coordinates).assign_coords(coordinates(header))
    if _LABELS_AS_OBJECTS:
        ds = ds.assign_coords(strategy=np.array(header.labels, dtype=object))
    # A cluster must not answer with what it has read for an earlier opening.
    token, reader, status = uuid.uuid4().hex, Reader(files.url, header), None
    for name in reversed(header.layout.variables):
        stored = ds[name].variable
        options = {"chunks": stored.chunks, "meta": np.empty((0,) * stored.ndim, stored.dtype)}
        # Variables that are loaded together go by one reading of the status.
        inputs: list[da.Array] = [status] if status is not None and name in SOLVE_VARIABLES else []
        new_axes = list(range(3, stored.ndim)) if inputs else []
        read = partial(_block, reader, name)
        array = da.map_blocks(read, *inputs, name=f"{name}-{token}", new_axis=new_axes or None, **options)
        status = array if name == "status" else status
        ds[name] = stored.copy(deep=False, data=array)
    return ds


def _block(
    reader: Reader, name: str, status: np.ndarray | None = None, block_id: tuple[int, ...] = ()
) -> np.ndarray:
    return reader.variable(Tile(block_id[0], block_id[1] if name in SOLVE_VARIABLES else 0), name, status)


def _checked(reader: Reader, values: np.ndarray) -> np.ndarray:
    reader.check()
    return values


def open_copy(files: Files, header: Header) -> xr.Dataset:
    """What xarray has saved has no tiles, and omits chunks of NaN. There a loss shows only in the values."""
    ds, check = _open_zarr(files), partial(_checked, Reader(files.url, header))
    for name, lazy in ds.data_vars.items():
        ds[name] = lazy.copy(
            deep=False,
            data=lazy.data.map_blocks(check, dtype=lazy.dtype, meta=np.empty((0,) * lazy.ndim, lazy.dtype)),
        )
    ds = ds.assign_coords(omega=ds.omega.variable.compute(scheduler="synchronous"))
    if "status" not in ds:
        return ds
    status = ds["status"].variable
    values = {name: ds[name].variable for name in SOLVE_VARIABLES if name in ds and name != "status"}
    # A heuristic has no bound.
    missing = [
        v.isnull().any(v.dims[status.ndim :]) & ((status == Status.OPTIMAL) | (name != "bound"))
        for name, v in values.items()
        if name not in CAPPED_VARIABLES
    ]
    lost = reduce(np.logical_or, missing) & ((status == Status.OPTIMAL) | (status == Status.HEURISTIC))
    ds["status"] = status = status.copy(data=status.where(~lost, np.int8(Status.PENDING)).data)
    return ds.assign(
        {name: v.copy(data=v.where(status != Status.PENDING).data) for name, v in values.items()}
    )
