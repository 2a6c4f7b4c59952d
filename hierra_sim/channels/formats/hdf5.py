"""HDF5, and with it MATLAB v7.3 and netCDF-4."""

from pathlib import Path

import h5py
import numpy as np

from .array import FileArray, Index, Shape, choose_variable

_PARTS = ("real", "imag")


class Hdf5Array(FileArray):
    def read(self, index: Index) -> np.ndarray:
        with _open(self.path) as file:
            dataset = file[self.variable]
            # MATLAB stores its axes in reverse.
            values = dataset[index[::-1]].T if self.from_matlab else dataset[index]
        return values["real"] + 1j * values["imag"] if values.dtype.names else values


def open_hdf5(path: Path, variable: str | None, matlab: bool) -> FileArray:
    numeric: dict[str, Shape] = {}
    other: dict[str, str] = {}

    def sort(name: str, item: h5py.HLObject) -> None:
        if not isinstance(item, h5py.Dataset) or (matlab and name.startswith("#")):
            return
        kind = item.attrs.get("MATLAB_class", b"")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        if "MATLAB_empty" in item.attrs or item.shape is None:
            other[name] = "empty"
        elif kind in ("char", "logical") or not (item.dtype.kind in "fiu" or _is_complex(item.dtype)):
            other[name] = kind or f"values of type {item.dtype}"
        else:
            numeric[name] = item.shape[::-1] if matlab else item.shape

    with _open(path) as file:
        file.visititems(sort)
        if variable is not None:
            variable = variable.replace(".", "/") if matlab else variable.lstrip("/")
        name = choose_variable(variable, numeric, other)
        format = "MATLAB v7.3" if matlab else "HDF5"
        return Hdf5Array(path, format, name, numeric[name], _is_complex(file[name].dtype))


def _open(path: Path) -> h5py.File:
    # Many cluster file systems have no locks, and a reader needs none.
    try:
        return h5py.File(path, "r", locking=False)
    except OSError:
        # HDF5 insists on the same setting if this process has the file open already.
        return h5py.File(path, "r")


def _is_complex(dtype: np.dtype) -> bool:
    return dtype.kind == "c" or dtype.names == _PARTS
