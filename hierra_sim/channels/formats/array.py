"""An array in a file, and the choice of one among several."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from ...errors import InputError

Index = tuple[slice, ...]
Shape = tuple[int, ...]


@dataclass(frozen=True)
class FileArray(ABC):
    """Says where the numbers are. It holds neither them nor an open file."""

    path: Path
    # Such as "HDF5", for the user.
    format: str
    variable: str | None
    shape: Shape
    is_complex: bool

    @abstractmethod
    def read(self, index: Index) -> np.ndarray:
        """The part at one slice for each axis."""

    @property
    def from_matlab(self) -> bool:
        return self.format.startswith("MATLAB")

    @property
    def doubt_about_order(self) -> str | None:
        """Why a flattened matrix may run column by column, if there is a reason to think so."""
        return "which MATLAB and numpy order differently" if self.from_matlab else None

    def locate(self, index: Shape) -> str:
        """One entry's place, as its owner would look it up."""
        if self.from_matlab:
            return f"{self.variable}({', '.join(str(i + 1) for i in index)})"
        return f"{self.variable or 'index '}{list(index)}"


Loader = Callable[[Path, str], np.ndarray]


def load_whole(loader: Loader, path: Path, variable: str) -> np.ndarray:
    """For formats that cannot be read in parts: once a process, not once a tile."""
    return _last_loaded(loader, path, variable, stamp(path))


@lru_cache(maxsize=1)
def _last_loaded(loader: Loader, path: Path, variable: str, version: Shape) -> np.ndarray:
    return loader(path, variable)


def stamp(path: Path) -> Shape:
    """Changes whenever the file does."""
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def choose_variable(wanted: str | None, numeric: dict[str, Shape], other: dict[str, str]) -> str:
    """The one asked for, or the only one that can hold matrices. `other` says what the rest are."""
    matrices = [name for name, shape in numeric.items() if sum(size > 1 for size in shape) >= 2]
    candidates = matrices or list(numeric)
    if wanted is None and len(candidates) == 1:
        return candidates[0]
    if wanted is not None and wanted in numeric:
        return wanted

    contents = [f"{name} {numeric[name]}" for name in sorted(numeric, key=lambda name: name not in matrices)]
    contents += [f"{name} ({kind})" for name, kind in other.items()]
    listing = ", ".join(contents[:20]) + (", ..." if len(contents) > 20 else "") or "nothing"
    if wanted in other:
        raise InputError(f"scenario.variable={wanted} is no plain numeric array. The file holds {listing}")
    if wanted is not None:
        raise InputError(f"scenario.variable={wanted} is not in the file, which holds {listing}")
    if not numeric:
        raise InputError(f"it holds no plain numeric array, only {listing}. Save the gains as one")
    raise InputError(
        f"it holds several variables: {listing}. Choose one, such as scenario.variable={candidates[0]}"
    )
