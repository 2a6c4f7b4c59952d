"""MATLAB files before v7.3, and the arrays in a variable: itself, its fields or its cells."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.io import loadmat, whosmat
from scipy.io.matlab import MatlabOpaque, matfile_version, varmats_from_mat
from scipy.sparse import issparse

from .arrays import Contents, Evidence, LoadedArray, open_bytes
from .keys import Keys

_CONTAINERS = {"sparse", "cell", "struct"}
_NUMERIC = {"double", "single"} | {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
MATLAB_ORDER = "which MATLAB and numpy order differently"
# A sparse matrix is made dense, in at most 2 GiB.
_MOST_ENTRIES = 2**28
# By the dimensions of a cell array and of its entries: H{n}(i, j), or H{i, j}(n).
_AXES = {(1, 2): ("realization", None, None), (2, 1): (None, None, "realization")}


class Part(NamedTuple):
    name: str
    # What it is, if it is no array of numbers.
    values: np.ndarray | str
    axes: tuple[str | None, ...] = ()
    # Whether it had to be taken out of a container.
    nested: bool = True


def list_arrays(path: Path, keys: Keys) -> Contents:
    contents = Contents()
    # One at a time, and none is kept: a saved workspace may be far larger than its channels.
    for name, kind in _variables(path):
        if kind in _NUMERIC or (kind in _CONTAINERS and not keys.passes_over(name)):
            add_variable(contents, path, "MATLAB v5", name, _variable(path, name), _load)
        else:
            contents.other[name] = kind
    return contents


def _variables(path: Path) -> Iterator[tuple[str, str]]:
    """Yield each variable's name and class."""
    with open_bytes(path) as file:
        # whosmat fails on a whole file for one string, table or datetime in it.
        pieces = varmats_from_mat(file) if matfile_version(file)[0] else [("all", file)]
        for name, piece in pieces:
            try:
                listed = whosmat(piece) if name else []
            except TypeError:
                # An object has no dimensions, and older releases of scipy do not read its name.
                listed = [("unnamed" if name == "None" else name, None, "an object")]
            yield from ((name, kind) for name, _, kind in listed)


def _variable(path: Path, name: str) -> Any:
    with open_bytes(path) as file:
        return loadmat(file, variable_names=[name], spmatrix=False)[name]


def _load(path: Path, name: str) -> np.ndarray:
    return find_array(name, _variable(path, name.partition(".")[0]))


def add_variable(
    contents: Contents,
    path: Path,
    format: str,
    name: str,
    value: Any,
    loader: Callable[[Path, str], np.ndarray],
) -> None:
    """List the arrays in `value`, which is as `scipy.io.loadmat` returns it."""
    for part in _parts(name, value):
        if isinstance(part.values, str):
            contents.other[part.name] = part.values
            contents.unread += [part.name] * part.values.startswith(("a cell array", "sparse"))
            continue
        nested = part.nested or part.name != name
        evidence = Evidence(
            part.axes, inferred=True, doubt_about_order=MATLAB_ORDER, departures=("nested",) * nested
        )
        shape, is_complex = part.values.shape, np.iscomplexobj(part.values)
        contents.arrays.append(
            LoadedArray(path, format, part.name, shape, is_complex, loader, evidence=evidence)
        )


def find_array(name: str, value: Any) -> np.ndarray:
    """Return the part called `name`, such as s.H, of the variable `value`."""
    return next(np.asarray(p.values) for p in _parts(name.partition(".")[0], value) if p.name == name)


def _parts(name: str, value: Any) -> Iterator[Part]:
    if issparse(value):
        small = value.shape[0] * value.shape[1] <= _MOST_ENTRIES
        yield Part(name, value.toarray() if small else f"sparse, of shape {value.shape}")
    elif isinstance(value, MatlabOpaque):
        yield Part(name, "an object")
    elif not isinstance(value, np.ndarray):
        yield Part(name, "no numbers")
    elif value.dtype.names:
        # A field of a struct array is a cell array of that field's values.
        for field in value.dtype.names:
            yield from _parts(f"{name}.{field}", value[field])
    elif value.dtype.hasobject:
        yield from _stack(name, value) if value.size != 1 else _nested(name, value.item())
    else:
        yield Part(name, value if value.dtype.kind in "fiuc" else "text", nested=False)


def _nested(name: str, value: Any) -> Iterator[Part]:
    return (part._replace(nested=True) for part in _parts(name, value))


def _stack(name: str, cells: np.ndarray) -> Iterator[Part]:
    """The cell array's axes come first, and axes of length 1 are dropped."""
    entries = [{part.name: part.values for part in _parts(name, cell)} for cell in cells.flat]
    outer = tuple(size for size in cells.shape if size > 1)
    for part_name in entries[0] if entries else ():
        found = [entry.get(part_name, "") for entry in entries]
        arrays = [values for values in found if not isinstance(values, str)]
        if not arrays:
            yield Part(part_name, "text")
        elif len(arrays) < len(found) or len({array.shape for array in arrays}) > 1:
            yield Part(part_name, "a cell array whose entries differ in size")
        else:
            inner = arrays[0].squeeze().shape
            axes = _AXES.get((len(outer), len(inner)), ())
            yield Part(part_name, np.stack(arrays).reshape(*outer, *inner), axes)
