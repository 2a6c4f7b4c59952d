"""What xarray opens: netCDF-3, and a study's store or any other Zarr group."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import fsspec
import numpy as np
import xarray as xr

from .array import Contents, FileArray, Hints, Index
from .compression import is_compressed, open_bytes
from .conventions import check_coordinates, decode, evidence_of


class DatasetArray(FileArray):
    def read(self, index: Index) -> np.ndarray:
        with _open(self.path) as dataset:
            variable = dataset.variables[self.variable]
            return decode(np.array(variable[index]), variable.attrs, netcdf=not self.path.is_dir())

    def verify(self) -> None:
        with _open(self.path) as dataset:
            dims = [str(dim) for dim in dataset.variables[self.variable].dims]
            check_coordinates(dims, {dim: dataset[dim].values for dim in dims if dim in dataset.variables})


def list_arrays(path: Path, hints: Hints) -> Contents:
    contents = Contents()
    format = "Zarr" if path.is_dir() else "netCDF-3"
    with _open(path) as dataset:
        for name, variable in dataset.data_vars.items():
            kind = variable.dtype.kind
            evidence = evidence_of([str(dim) for dim in variable.dims], variable.attrs, dataset.variables)
            if kind in "fiuc":
                array = DatasetArray(path, format, str(name), variable.shape, kind == "c", evidence=evidence)
                contents.arrays.append(array)
            else:
                contents.other[str(name)] = f"values of type {variable.dtype}"
    return contents


@contextmanager
def _open(path: Path) -> Iterator[xr.Dataset]:
    """Undecoded: xarray does not know the fill value that netCDF takes by default."""
    if path.is_dir():
        # Zarr 3.4 takes a path for a URL, and so ends it at a # or ?.
        folder = fsspec.filesystem("file").get_mapper(str(path))
        dataset = xr.open_dataset(folder, engine="zarr", decode_cf=False, consolidated=False)
    else:
        source = open_bytes(path) if is_compressed(path) else path
        dataset = xr.open_dataset(source, engine="scipy", decode_cf=False)
    with dataset:
        yield dataset
