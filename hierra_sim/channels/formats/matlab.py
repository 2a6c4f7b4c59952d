"""MATLAB files before v7.3."""

from pathlib import Path

import numpy as np
from scipy.io import loadmat, whosmat

from .array import FileArray, Index, choose_variable, load_whole

_NUMERIC = {"double", "single"} | {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}


class MatlabArray(FileArray):
    def read(self, index: Index) -> np.ndarray:
        return load_whole(_load, self.path, str(self.variable))[index]


def open_matlab(path: Path, variable: str | None) -> FileArray:
    contents = whosmat(str(path), appendmat=False)
    numeric = {name: shape for name, shape, kind in contents if kind in _NUMERIC}
    other = {name: kind for name, _, kind in contents if kind not in _NUMERIC}
    name = choose_variable(variable, numeric, other)
    values = load_whole(_load, path, name)
    return MatlabArray(path, "MATLAB v5", name, values.shape, np.iscomplexobj(values))


def _load(path: Path, variable: str) -> np.ndarray:
    return loadmat(str(path), appendmat=False, variable_names=[variable])[variable]
