"""HDF5, and with it netCDF-4, MATLAB v7.3 and Octave's -hdf5."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.sparse import csc_array

from ...errors import InputError
from .arrays import Contents, Evidence, FileArray, Index, is_compressed, open_bytes
from .keys import Keys
from .matlab import MATLAB_ORDER, add_variable, find_array
from .netcdf import ATTRIBUTES, check_coordinates, decode, evidence_of, text_of

_PARTS = ("real", "imag")
_NO_COORDINATE = b"This is a netCDF dimension but not"


class Hdf5Array(FileArray):
    def read(self, index: Index) -> np.ndarray:
        with _open(self.path) as file:
            dataset = file[self.variable]
            # MATLAB stores its axes in reverse.
            values = _joined(dataset[index[::-1]].T if self.from_matlab else dataset[index])
            return decode(values, _attributes(dataset), netcdf="DIMENSION_LIST" in dataset.attrs)

    def verify(self) -> None:
        with _open(self.path) as file:
            dims = file[self.variable].dims
            scales = {_dim_name(dim): dim[0] for dim in dims if len(dim)}
            labelled = {
                n: s for n, s in scales.items() if _NO_COORDINATE not in np.bytes_(s.attrs.get("NAME", b""))
            }
            check_coordinates(list(scales), labelled)


def list_arrays(path: Path, keys: Keys) -> Contents:
    with open_bytes(path, stream=True) as raw:
        matlab = raw.read(6) == b"MATLAB"
    contents = Contents()
    format = "MATLAB v7.3" if matlab else "HDF5"

    def add(name: str, item: h5py.HLObject) -> None:
        if "pandas_type" in item.attrs and keys.variable is None:
            raise InputError(
                "it is a pandas table. Convert it with pandas.read_hdf(FILE).to_csv('gains.csv', index=False)"
            )
        if matlab and (name.startswith("#") or "MATLAB_sparse" in item.parent.attrs):
            return
        if matlab and ("MATLAB_sparse" in item.attrs or _holds_references(item)):
            if keys.passes_over(name):
                contents.other[name] = "cell or sparse"
            else:
                add_variable(contents, path, format, name, _matlab_value(item), _load_matlab)
        elif isinstance(item, h5py.Dataset) and item.attrs.get("CLASS") != b"DIMENSION_SCALE":
            if kind := _not_numeric(item):
                contents.other[name] = kind
                return
            shape = item.shape[::-1] if matlab else item.shape
            evidence = Evidence(doubt_about_order=MATLAB_ORDER) if matlab else _evidence(item, keys)
            contents.arrays.append(
                Hdf5Array(path, format, name, shape, _is_complex(item.dtype), evidence=evidence)
            )

    with _open(path) as file:
        file.visititems(add)
    return contents


def _evidence(dataset: h5py.Dataset, keys: Keys) -> Evidence:
    evidence = evidence_of(
        [_dim_name(dim) for dim in dataset.dims], _attributes(dataset), dataset.parent, keys
    )
    if "OCTAVE_NEW_FORMAT" not in dataset.parent.attrs:
        return evidence
    # Octave too stores its axes in reverse, so its H(i, j) is [j, i] here.
    shape, link = dataset.shape, ("transmitter", "receiver")
    if len(shape) == 3:
        axes = ("realization", *link) if shape[1] == shape[2] else (*link, "realization")
        return replace(evidence, axes=axes, inferred=True)
    if len(shape) == 4:
        return replace(evidence, axes=(None, None, *link) if shape[2] == shape[3] else (*link, None, None))
    square = len(shape) == 2 and shape[0] == shape[1]
    return replace(evidence, axes=link if square else (), doubt_about_order=MATLAB_ORDER)


def _dim_name(dim: Any) -> str:
    return dim.label or (dim[0].name.rpartition("/")[2] if len(dim) else "")


def _attributes(dataset: h5py.Dataset) -> dict[str, Any]:
    return {name: dataset.attrs[name] for name in ATTRIBUTES if name in dataset.attrs}


def _not_numeric(dataset: h5py.Dataset) -> str | None:
    kind = text_of(dataset.attrs.get("MATLAB_class", ""))
    if "MATLAB_empty" in dataset.attrs or dataset.shape is None:
        return "empty"
    if "MATLAB_object_decode" in dataset.attrs:
        return "an object"
    if kind in ("char", "logical") or not (dataset.dtype.kind in "fiu" or _is_complex(dataset.dtype)):
        return kind or f"values of type {dataset.dtype}"
    return None


def _holds_references(item: h5py.HLObject) -> bool:
    return isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype) is not None


def _matlab_value(item: h5py.HLObject) -> Any:
    """Return the variable as `scipy.io.loadmat` returns it from an earlier version."""
    if "MATLAB_sparse" in item.attrs:
        shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
        if "data" not in item:
            return csc_array(shape)
        return csc_array((_joined(item["data"][()]), item["ir"][()], item["jc"][()]), shape=shape)
    if isinstance(item, h5py.Group):
        return np.array(
            [tuple(_matlab_value(field) for field in item.values())], [(name, object) for name in item]
        )
    if not _holds_references(item):
        return None if _not_numeric(item) else _joined(item[()]).T
    references = item[()].T
    cells = np.empty(references.shape, object)
    for at, reference in np.ndenumerate(references):
        cells[at] = _matlab_value(item.file[reference])
    return cells


def _load_matlab(path: Path, name: str) -> np.ndarray:
    with _open(path) as file:
        return find_array(name, _matlab_value(file[name.partition(".")[0]]))


def _joined(values: np.ndarray) -> np.ndarray:
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _is_complex(dtype: np.dtype) -> bool:
    return dtype.kind == "c" or dtype.names == _PARTS


def _open(path: Path) -> h5py.File:
    if is_compressed(path):
        return h5py.File(open_bytes(path), "r")
    # Many cluster file systems have no locks, and a reader needs none.
    try:
        return h5py.File(path, "r", locking=False)
    except OSError:
        # HDF5 insists on the same setting if this process has the file open already.
        return h5py.File(path, "r")
