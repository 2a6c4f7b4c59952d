"""The lazy arrays behind `open_results`. They show a value only where the tile's state calls it solved."""

import uuid
from collections.abc import Sequence
from functools import partial, reduce

import dask.array as da
import numpy as np
import xarray as xr

from ..errors import InputError
from ..status import Status
from ..strategies import strategy_from_label
from .files import Files, open_files
from .header import Header
from .inventory import tile_state
from .metadata import coordinates
from .schema import SOLVE_VARIABLES, Layout, Tile
from .stale_handles import retried_if_stale
from .tiles import DamagedTile, read_chunk

# An older xarray reads them so itself, and cannot save numpy's strings to netCDF.
_LABELS_AS_OBJECTS = tuple(map(int, xr.__version__.split(".")[:2])) < (2026, 9)


@retried_if_stale
def _open_zarr(files: Files, without: Sequence[str] = ()) -> xr.Dataset:
    ds: xr.Dataset = xr.open_zarr(files.for_zarr(), consolidated=True, zarr_format=3, drop_variables=without)
    ds.encoding["source"] = files.url
    return ds


def open_store(files: Files, header: Header) -> xr.Dataset:
    # Zarr reads a lost chunk as its fill value, so even the coordinates come from the header.
    ds = _open_zarr(files, without=header.layout.coordinates)
    omegas = [strategy_from_label(label).omega for label in header.labels]
    ds = ds.assign_coords(coordinates(header, omegas))
    if _LABELS_AS_OBJECTS:
        ds = ds.assign_coords(strategy=np.array(header.labels, dtype=object))
    # A cluster must not answer with what it has read for an earlier opening.
    token, source = uuid.uuid4().hex, (files.url, header.layout)
    for name in reversed(header.layout.variables):
        stored = ds[name].variable
        options = {"chunks": stored.chunks, "meta": np.empty((0,) * stored.ndim, stored.dtype)}
        if name == "status":
            array = status = da.map_blocks(partial(_status, *source), name=f"status-{token}", **options)
        elif name not in SOLVE_VARIABLES:
            array = da.map_blocks(partial(_channels, *source, name), name=f"{name}-{token}", **options)
        else:
            # A writer ends with the status, so a value must be read after it.
            read, new_axes = partial(_values, *source, name), list(range(status.ndim, stored.ndim))
            array = da.map_blocks(read, status, name=f"{name}-{token}", new_axis=new_axes or None, **options)
        ds[name] = stored.copy(deep=False, data=array)
    return ds


def open_copy(files: Files) -> xr.Dataset:
    """What xarray has saved has no tiles, and omits chunks of NaN. There a loss shows only in the values."""
    ds = _open_zarr(files)
    ds = ds.assign_coords(omega=ds.omega.variable.compute(scheduler="synchronous"))
    if "status" not in ds:
        return ds
    status = ds["status"].variable
    values = {name: ds[name].variable for name in SOLVE_VARIABLES if name in ds and name != "status"}
    # A heuristic has no bound.
    missing = [
        v.isnull().any(v.dims[status.ndim :]) & ((status == Status.OPTIMAL) | (name != "bound"))
        for name, v in values.items()
    ]
    lost = reduce(np.logical_or, missing) & ((status == Status.OPTIMAL) | (status == Status.HEURISTIC))
    ds["status"] = status = status.copy(data=status.where(~lost, np.int8(Status.PENDING)).data)
    return ds.assign(
        {name: v.copy(data=v.where(status != Status.PENDING).data) for name, v in values.items()}
    )


def _status(url: str, layout: Layout, block_id: tuple[int, ...] = ()) -> np.ndarray:
    files, tile = open_files(url), Tile(*block_id[:2])
    return tile_state(files, layout, tile, files.has_all).status[layout.inside(tile)].copy()


def _values(
    url: str, layout: Layout, name: str, status: np.ndarray, block_id: tuple[int, ...] = ()
) -> np.ndarray:
    tile, solved = Tile(*block_id[:2]), status != Status.PENDING
    own_axes = layout.chunks(name)[status.ndim :]
    if not solved.any():
        return np.full(status.shape + own_axes, np.nan)
    values = _chunk(open_files(url), layout, tile, name)[layout.inside(tile)]
    return np.where(solved.reshape(solved.shape + (1,) * len(own_axes)), values, np.nan)


def _channels(url: str, layout: Layout, name: str, block_id: tuple[int, ...] = ()) -> np.ndarray:
    files, tile = open_files(url), Tile(block_id[0], 0)
    rows = len(layout.span(tile)[0])
    if not files.has_all([tile.chunk(name, layout)]):
        return np.full((rows, *layout.chunks(name)[1:]), np.nan)
    return _chunk(files, layout, tile, name)[:rows].copy()


def _chunk(files: Files, layout: Layout, tile: Tile, name: str) -> np.ndarray:
    try:
        return read_chunk(files, layout, tile, name)
    except DamagedTile as damage:
        raise InputError(
            f"cannot read {files.url}: {damage}. `hierra-sim verify STORE` finds damaged tiles"
        ) from None
