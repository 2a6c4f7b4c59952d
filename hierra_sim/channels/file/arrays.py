"""What every format yields: arrays, each with what the file says about it."""

import bz2
import gzip
import io
import lzma
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ...errors import InputError

Index = tuple[slice, ...]
Shape = tuple[int, ...]

_MOST_UNPACKED_BYTES = 2**31
_OPENERS: dict[bytes, Callable[[Path], Any]] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ\x00": lzma.open}
_OPENERS |= {b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)}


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
    # Why a flattened matrix may run column by column.
    doubt_about_order: str | None = None
    # Why either end of a link may come first.
    doubt_about_ends: str | None = None
    # The keys that choose it among the arrays that can be made of the same cells, such as "header=true".
    keys: tuple[str, ...] = ()
    # How it departs from the plain numbers in the file. These words are part of a store's name.
    departures: tuple[str, ...] = ()


@dataclass(frozen=True)
class FileArray(ABC):
    """Says where the numbers are. It holds neither them nor an open file, and so travels with every task."""

    path: Path
    # Such as "HDF5", for the user.
    format: str
    variable: str | None
    shape: Shape
    is_complex: bool
    evidence: Evidence = field(default=Evidence(), kw_only=True)

    @abstractmethod
    def read(self, index: Index) -> np.ndarray:
        """Return the part at one slice for each axis."""

    def verify(self) -> None:  # noqa: B027
        """Check what `read` does not: the format's own checksum, or the order of the labels."""

    @property
    def from_matlab(self) -> bool:
        return self.format.startswith("MATLAB")

    def locate(self, index: Shape) -> str:
        """Return one entry's place, as its owner would look it up."""
        if self.from_matlab:
            return f"{self.variable}({', '.join(str(i + 1) for i in index)})"
        return f"{self.variable or 'index '}{list(index)}"

    def corner(self, size: int) -> np.ndarray:
        """Return the first `size` entries along each axis."""
        return self.read((slice(0, size),) * len(self.shape))


@dataclass(frozen=True)
class LoadedArray(FileArray):
    """An array that cannot be read in parts, and is loaded once in each process."""

    loader: Callable[[Path, str], np.ndarray]

    def read(self, index: Index) -> np.ndarray:
        return load_once(self.loader, self.path, str(self.variable))[index]


@dataclass(frozen=True)
class View(FileArray):
    """Another array without some axes, or with only some columns."""

    base: FileArray
    # Axes of length 1, or one axis of real and imaginary parts.
    dropped: Shape
    columns: Shape

    @property
    def real_imag(self) -> int | None:
        return next((axis for axis in self.dropped if self.base.shape[axis] == 2), None)

    def read(self, index: Index) -> np.ndarray:
        if self.columns:
            return self.base.read((index[0], slice(None)))[:, self.columns[index[1]]]
        values = self.base.read(self._in_base(index, slice(None)))
        if self.real_imag is None:
            return values.squeeze(self.dropped)
        return values.take(0, self.real_imag) + 1j * values.take(1, self.real_imag)

    def verify(self) -> None:
        self.base.verify()

    def locate(self, index: Shape) -> str:
        return self.base.locate(
            (index[0], self.columns[index[1]]) if self.columns else self._in_base(index, 0)
        )

    def _in_base(self, index: tuple, filler: Any) -> tuple:
        own = iter(index)
        return tuple(filler if axis in self.dropped else next(own) for axis in range(len(self.base.shape)))


def view(base: FileArray, dropped: Shape = (), columns: Shape = ()) -> View:
    shape = tuple(size for axis, size in enumerate(base.shape) if axis not in dropped)
    axes = tuple(name for axis, name in enumerate(base.evidence.axes) if axis not in dropped)
    return View(
        base.path,
        base.format,
        base.variable,
        (shape[0], len(columns)) if columns else shape,
        base.is_complex or any(base.shape[axis] == 2 for axis in dropped),
        base,
        dropped,
        columns,
        evidence=replace(base.evidence, axes=axes),
    )


@dataclass
class Contents:
    # Several with one `variable` are rival ways to take the same cells.
    arrays: list[FileArray] = field(default_factory=list)
    # What the remaining variables are, by name.
    other: dict[str, str] = field(default_factory=dict)
    # Those of them that may be the gains, though they cannot be read.
    unread: list[str] = field(default_factory=list)


def load_once(loader: Callable[..., Any], path: Path, *arguments: Hashable) -> Any:
    return _loaded(loader, path, arguments, stamp(path))


# Room for a file's unpacked bytes, its gains and its self-interference.
@lru_cache(maxsize=3)
def _loaded(loader: Callable[..., Any], path: Path, arguments: tuple, version: Shape) -> Any:
    return loader(path, *arguments)


def stamp(path: Path) -> Shape:
    """Return numbers that change whenever the file does, or an entry of the folder."""
    entries = [entry.stat() for entry in (sorted(path.iterdir()) if path.is_dir() else [path])]
    return tuple(n for status in entries for n in (status.st_size, status.st_mtime_ns, status.st_ctime_ns))


def open_bytes(path: Path, stream: bool = False) -> BinaryIO:
    """Open a file, unpacked if it is compressed. `stream` is for one pass, which needs no memory."""
    opener = _opener(path)
    if opener is None:
        return path.open("rb")
    return opener(path) if stream else io.BytesIO(load_once(_unpack, path))


def is_compressed(path: Path) -> bool:
    return _opener(path) is not None


def _opener(path: Path) -> Callable[[Path], Any] | None:
    with path.open("rb") as file:
        head = file.read(10)
    return next((opener for magic, opener in _OPENERS.items() if head.startswith(magic)), None)


def _unpack(path: Path) -> bytes:
    unpacked = io.BytesIO()
    with open_bytes(path, stream=True) as file:
        while piece := file.read(1 << 24):
            unpacked.write(piece)
            if unpacked.tell() > _MOST_UNPACKED_BYTES:
                raise InputError("it unpacks to more than 2 GiB, the limit. Unpack it first, as with gunzip")
    return unpacked.getvalue()
