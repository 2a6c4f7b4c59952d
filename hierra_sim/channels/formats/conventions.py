"""What netCDF's attributes and dimensions say, in whichever container they are kept."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..names import LINK_ENDS, check_same_order, is_carrier, role
from .array import Evidence

_PACKING = {"scale_factor": 1, "add_offset": 0}
_FILLS = ("_FillValue", "missing_value")
_CAPTIONS = ("units", "unit", "Units", "Unit", "long_name")
_DIMENSIONS = ("dims", "dimensions", "axes")
ATTRIBUTES = (*_PACKING, *_FILLS, *_CAPTIONS, *_DIMENSIONS, "coordinates", "_Unsigned")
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


def evidence_of(dims: Sequence[str], attrs: Mapping[str, Any], siblings: Mapping[Any, Any]) -> Evidence:
    """`siblings` are the variables beside it, which hold its coordinates."""
    for name in _DIMENSIONS:
        listed = re.findall(r"\w+", " ".join(map(text_of, np.ravel(attrs.get(name, "")))))
        dims = listed if len(listed) == len(dims) and not any(dims) else dims
    axes = ["carrier" if is_carrier(dim) else role(dim) for dim in dims]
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
        check_same_order(*([text_of(label) for label in coordinates[dim]] for dim in ends))


def decode(values: np.ndarray, attrs: Mapping[str, Any], netcdf: bool) -> np.ndarray:
    """Unpacked, with NaN where a value is missing."""
    fills = [fill for name in _FILLS if name in attrs for fill in np.ravel(attrs[name])]
    if netcdf and "_FillValue" not in attrs and values.dtype.str[1:] in _DEFAULT_FILLS:
        fills.append(values.dtype.type(_DEFAULT_FILLS[values.dtype.str[1:]]))
    # A fill value of 0 marks an absent link, which is a gain of 0.
    missing = np.isin(values, [fill for fill in fills if fill != 0 or _is_packed(attrs)])
    if _is_packed(attrs):
        if _is_unsigned(attrs):
            values = values.view(values.dtype.str.replace("i", "u"))
        scale, offset = (float(np.ravel(attrs.get(name, plain))[0]) for name, plain in _PACKING.items())
        values = values.astype(np.result_type(values, float)) * scale + offset
    return np.where(missing, np.nan, values) if missing.any() else values


def text_of(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _is_unsigned(attrs: Mapping[str, Any]) -> bool:
    return text_of(attrs.get("_Unsigned")) == "true"


def _is_packed(attrs: Mapping[str, Any]) -> bool:
    return _is_unsigned(attrs) or any(
        np.any(attrs.get(name, plain) != plain) for name, plain in _PACKING.items()
    )
