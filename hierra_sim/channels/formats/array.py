"""What every format yields: arrays, each with what the file says about it."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

Index = tuple[slice, ...]
Shape = tuple[int, ...]


@dataclass(frozen=True)
class Evidence:
    """What a file says about one array. Formats collect it, and `reading` weighs it."""

    # For each axis, its name in `scenario.axes`, or None where the file is silent.
    axes: tuple[str | None, ...] = ()
    # Whether "realization" follows from the file's structure and not from a name, and so may be carriers.
    inferred: bool = False
    # How many there are, where labels count them.
    carriers: int | None = None
    # Names, titles and attributes that may state the quantity.
    captions: tuple[str, ...] = ()
    # Why these numbers are hardly all gains, such as a column that counts 0, 1, 2, ...
    objections: tuple[str, ...] = ()
    # Likewise, where gains might do the same by chance.
    doubts: tuple[str, ...] = ()
    # Why a flattened matrix may run column by column.
    doubt_about_order: str | None = None
    # Why either end of a link may come first.
    doubt_about_ends: str | None = None
    # The keys that tell it from the other arrays made of the same numbers, such as "header=true".
    keys: tuple[str, ...] = ()
    # How it departs from the plain numbers in the file. These words are part of a store's definition,
    # so that no store mixes two readings: changing one renames stores.
    departures: tuple[str, ...] = ()


@dataclass(frozen=True)
class FileArray(ABC):
    """Says where the numbers are. It holds neither them nor an open file."""

    path: Path
    # Such as "HDF5", for the user.
    format: str
    variable: str | None
    shape: Shape
    is_complex: bool
    evidence: Evidence = field(default=Evidence(), kw_only=True)

    @abstractmethod
    def read(self, index: Index) -> np.ndarray:
        """The part at one slice for each axis."""

    def verify(self) -> None:  # noqa: B027
        """Check the format's own checksum, where `read` does not."""

    @property
    def from_matlab(self) -> bool:
        return self.format.startswith("MATLAB")

    def locate(self, index: Shape) -> str:
        """One entry's place, as its owner would look it up."""
        if self.from_matlab:
            return f"{self.variable}({', '.join(str(i + 1) for i in index)})"
        return f"{self.variable or 'index '}{list(index)}"


@dataclass(frozen=True)
class LoadedArray(FileArray):
    """For what cannot be read in parts: loaded once a process, not once a tile."""

    loader: Callable[[Path, str], np.ndarray]

    def read(self, index: Index) -> np.ndarray:
        return load_once(self.loader, self.path, str(self.variable))[index]


@dataclass(frozen=True)
class Hints:
    """The keys that a format needs in order to list its arrays."""

    variable: str | None = None
    header: bool | None = None
    index: bool | None = None
    self_interference: str | None = None
    # Whether the keys speak of carriers.
    carriers: bool = False

    def passes_over(self, name: str) -> bool:
        """Whether a variable is not asked for, and so need not be unpacked."""
        asked = f"{self.variable} {self.self_interference or 'self_interference'}"
        return self.variable is not None and name.rpartition("/")[2] not in re.findall(r"\w+", asked)


@dataclass
class Contents:
    # Several with one `variable` are rival ways to take the same numbers, the plainest first.
    arrays: list[FileArray] = field(default_factory=list)
    # What the remaining variables are, by name.
    other: dict[str, str] = field(default_factory=dict)


def load_once(loader: Callable[..., Any], path: Path, *arguments: Hashable) -> Any:
    return _loaded(loader, path, arguments, stamp(path))


# Room for a file's unpacked bytes, its gains and its self-interference.
@lru_cache(maxsize=3)
def _loaded(loader: Callable[..., Any], path: Path, arguments: tuple, version: Shape) -> Any:
    return loader(path, *arguments)


def stamp(path: Path) -> Shape:
    """Changes whenever the file does, or an entry of the folder."""
    entries = [entry.stat() for entry in (sorted(path.iterdir()) if path.is_dir() else [path])]
    return tuple(n for status in entries for n in (status.st_size, status.st_mtime_ns, status.st_ctime_ns))
