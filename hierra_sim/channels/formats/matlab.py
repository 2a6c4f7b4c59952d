"""MATLAB files before v7.3."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat

from .array import Contents, Hints
from .compression import open_bytes
from .matlab_values import add_variable, find_array

_CONTAINERS = {"sparse", "cell", "struct"}
_NUMERIC = {"double", "single"} | {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}


def list_arrays(path: Path, hints: Hints) -> Contents:
    contents = Contents()
    with open_bytes(path) as file:
        variables = whosmat(file)
    # One at a time, and none is kept: a saved workspace may be far larger than its channels.
    for name, _, kind in variables:
        if kind in _NUMERIC or (kind in _CONTAINERS and not hints.passes_over(name)):
            add_variable(contents, path, "MATLAB v5", name, _variable(path, name), _load)
        else:
            contents.other[name] = kind
    return contents


def _variable(path: Path, name: str) -> Any:
    with open_bytes(path) as file:
        return loadmat(file, variable_names=[name])[name]


def _load(path: Path, name: str) -> np.ndarray:
    return find_array(name, _variable(path, name.partition(".")[0]))
