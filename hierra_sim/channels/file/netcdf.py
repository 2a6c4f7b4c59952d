"""What netCDF's attributes and dimensions say, and the files that xarray opens: netCDF-3 and Zarr groups."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import fsspec
import numpy as np
import xarray as xr

from ...axis_names import LINK_ENDS, check_same_order, role
from .arrays import Contents, Evidence, FileArray, Index, is_compressed, open_bytes
from .keys import Keys

_PACKING = {"scale_factor": 1, "add_offset": 0}
_FILLS = ("_FillValue", "missing_value")
_RANGE = ("valid_range", "valid_min", "valid_max")
_CAPTIONS = ("units", "unit", "Units", "Unit", "long_name")
_DIMENSIONS = ("dims", "dimensions", "axes")
ATTRIBUTES = (*_PACKING, *_FILLS, *_RANGE, *_CAPTIONS, *_DIMENSIONS, "coordinates", "_Unsigned")
# What netCDF leaves where nothing was written. Bytes have none that counts.
_DEFAULT_FILLS = {
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
    "i2": -32767,
    "i4": -2147483647,
    "i8": -9223372036854775806,
    "u2": 65535,
    "u4": 4294967295,
    "u8": 18446744073709551614,
}


class DatasetArray(FileArray):
    def read(self, index: Index) -> np.ndarray:
        with _open(self.path) as dataset:
            variable = dataset.variables[self.variable]
            return decode(np.array(variable[index]), variable.attrs, netcdf=not self.path.is_dir())

    def verify(self) -> None:
        with _open(self.path) as dataset:
            dims = [str(dim) for dim in dataset.variables[self.variable].dims]
            check_coordinates(dims, {dim: dataset[dim].values for dim in dims if dim in dataset.variables})


def list_arrays(path: Path, keys: Keys) -> Contents:
    contents = Contents()
    format = "Zarr" if path.is_dir() else "netCDF-3"
    with _open(path) as dataset:
        for name, variable in dataset.data_vars.items():
            kind = variable.dtype.kind
            evidence = evidence_of(
                [str(dim) for dim in variable.dims], variable.attrs, dataset.variables, keys
            )
            if kind in "fiuc":
                array = DatasetArray(path, format, str(name), variable.shape, kind == "c", evidence=evidence)
                contents.arrays.append(array)
            else:
                contents.other[str(name)] = f"values of type {variable.dtype}"
    return contents


@contextmanager
def _open(path: Path) -> Iterator[xr.Dataset]:
    """Open it undecoded: xarray knows neither netCDF's default fill values nor valid ranges."""
    if path.is_dir():
        # Zarr 3.4 takes a path for a URL, and so ends it at a # or ?.
        folder = fsspec.filesystem("file").get_mapper(str(path))
        dataset = xr.open_dataset(folder, engine="zarr", decode_cf=False, consolidated=False)
    else:
        source = open_bytes(path) if is_compressed(path) else path
        dataset = xr.open_dataset(source, engine="scipy", decode_cf=False)
    with dataset:
        yield dataset


def evidence_of(
    dims: Sequence[str], attrs: Mapping[str, Any], siblings: Mapping[Any, Any], keys: Keys
) -> Evidence:
    """`siblings` are the variables beside it, which hold its coordinates."""
    for name in _DIMENSIONS:
        listed = re.findall(r"\w+", " ".join(map(text_of, np.ravel(attrs.get(name, "")))))
        dims = listed if len(listed) == len(dims) and not any(dims) else dims
    axes = [keys.role(dim) for dim in dims]
    # xarray's stack leaves one dimension of links, with a coordinate for each end.
    coordinates = [name for name in text_of(attrs.get("coordinates", "")).split() if name in siblings]
    ends = {role(name): siblings[name] for name in coordinates if siblings[name].ndim == 1}
    if set(LINK_ENDS) <= ends.keys() and (len(axes) == 2 or "carrier" in axes) and axes.count(None) == 1:
        flat = "*".join(sorted(LINK_ENDS, key=lambda end: len(np.unique(ends[end][:2]))))
        axes = [axis or flat for axis in axes]
    return Evidence(
        axes=tuple(axes),
        captions=tuple(text_of(attrs[name]) for name in _CAPTIONS if name in attrs),
        departures=("unpacked",) * _is_packed(attrs),
    )


def check_coordinates(dims: Sequence[str], coordinates: Mapping[str, np.ndarray]) -> None:
    ends = [dim for dim in dims if dim in coordinates and role(dim) in LINK_ENDS]
    if len(ends) == 2:
        one, other = ([text_of(label) for label in coordinates[dim]] for dim in ends)
        check_same_order(one, other)


def decode(values: np.ndarray, attrs: Mapping[str, Any], netcdf: bool) -> np.ndarray:
    """Return the values unpacked, with NaN where one is missing."""
    fills = [fill for name in _FILLS if name in attrs for fill in np.ravel(attrs[name])]
    if netcdf and "_FillValue" not in attrs and values.dtype.str[1:] in _DEFAULT_FILLS:
        fills.append(values.dtype.type(_DEFAULT_FILLS[values.dtype.str[1:]]))
    # A float32 attribute of float64 values stands for its decimal digits too.
    fills += [float(str(fill)) for fill in fills if isinstance(fill, np.float32)]
    # A fill value of 0 marks an absent link, which is a gain of 0.
    missing = np.isin(values, _as_stored([fill for fill in fills if fill != 0 or _is_packed(attrs)], values))
    limits = {name: _as_stored(attrs[name], values) for name in _RANGE if name in attrs}
    if _is_unsigned(attrs):
        values = values.view(values.dtype.str.replace("i", "u"))
    for name, limit in limits.items():
        limit = limit.astype(values.dtype) if _is_unsigned(attrs) else limit
        missing |= (values < limit[0]) * (name != "valid_max") | (values > limit[-1]) * (name != "valid_min")
    if _is_packed(attrs):
        scale, offset = (float(np.ravel(attrs.get(name, plain))[0]) for name, plain in _PACKING.items())
        values = values.astype(np.result_type(values, float)) * scale + offset
    return np.where(missing, np.nan, values) if missing.any() else values


def text_of(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _as_stored(numbers: Any, values: np.ndarray) -> np.ndarray:
    """Round an attribute as the values were rounded: 1e20 in float64 is not 1e20 in float32."""
    with np.errstate(over="ignore"):
        return np.ravel(numbers).astype(values.dtype) if values.dtype.kind == "f" else np.ravel(numbers)


def _is_unsigned(attrs: Mapping[str, Any]) -> bool:
    return text_of(attrs.get("_Unsigned")) == "true"


def _is_packed(attrs: Mapping[str, Any]) -> bool:
    return _is_unsigned(attrs) or any(
        np.any(attrs.get(name, plain) != plain) for name, plain in _PACKING.items()
    )
