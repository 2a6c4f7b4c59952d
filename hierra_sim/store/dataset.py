"""A store as an xarray dataset, and the networks behind its numbers."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..network import Network
from .files import open_files
from .header import read_header

if TYPE_CHECKING:
    import xarray as xr


def open_results(store: str | os.PathLike) -> "xr.Dataset":
    """The results in `store`, a path or an fsspec URL, also while a run is writing them.

    Values are read when they are needed: call `.load()` to have all of them in memory.
    """
    files = open_files(store)
    read_header(files, copies=True)
    import xarray as xr

    results = xr.open_zarr(files.url, consolidated=True, zarr_format=3)
    return results.assign_coords(omega=results.omega.variable.compute(scheduler="synchronous"))


def network_at(definition: Mapping[str, Any], gain: ArrayLike, dbm: ArrayLike) -> Network:
    """The networks of a study: `gain` is `(..., K, K)`, and the budgets `dbm` broadcast against `(...)`."""
    levels, index = np.unique(dbm, return_inverse=True)
    # One at a time, since numpy's vector code may round a number differently at another place in an array.
    watts = np.array([10 ** ((level - 30) / 10) for level in levels.tolist()])
    keys = {key.removeprefix("network."): v for key, v in definition.items() if key.startswith("network.")}
    return Network(gain, p_max=watts[index].reshape(*np.shape(dbm), 1), **keys)
