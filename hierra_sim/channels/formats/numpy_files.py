""".npy and .npz. Nothing is unpickled."""

import struct
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Literal

import numpy as np
from numpy.lib import format as npy

from ...errors import InputError
from .array import FileArray, Index, Shape, choose_variable, load_whole

Header = tuple[Shape, bool, np.dtype]


@dataclass(frozen=True)
class MappedArray(FileArray):
    """Raw numbers at an offset: an .npy file, or an uncompressed member of an .npz."""

    dtype: np.dtype
    offset: int
    order: Literal["C", "F"]

    def read(self, index: Index) -> np.ndarray:
        return np.array(np.memmap(self.path, self.dtype, "r", self.offset, self.shape, self.order)[index])


class CompressedArray(FileArray):
    def read(self, index: Index) -> np.ndarray:
        return load_whole(_load_member, self.path, str(self.variable))[index]


def open_npy(path: Path) -> FileArray:
    with path.open("rb") as file:
        return _mapped(path, "NumPy .npy", None, file)


def open_npz(path: Path, variable: str | None) -> FileArray:
    with zipfile.ZipFile(path) as archive:
        members = {m.filename[:-4]: m for m in archive.infolist() if m.filename.endswith(".npy")}
        if not members:
            raise InputError("it is a zip archive with no NumPy array in it. Save a spreadsheet as .csv")
        headers = {}
        for name, member in members.items():
            with archive.open(member) as file:
                headers[name] = _header(file)
        numeric = {name: shape for name, (shape, _, dtype) in headers.items() if dtype.kind in "fiuc"}
        other = {name: _kind(dtype) for name, (_, _, dtype) in headers.items() if name not in numeric}
        name = choose_variable(variable, numeric, other)
        if members[name].compress_type != zipfile.ZIP_STORED:
            shape, _, dtype = headers[name]
            return CompressedArray(path, "NumPy .npz, compressed", name, shape, dtype.kind == "c")
        # Reading to the end checks the member's CRC, which a memory map would pass by.
        with archive.open(members[name]) as file:
            while file.read(1 << 22):
                pass
    with path.open("rb") as file:
        # A zip member's data follows a 30-byte header, which ends in the lengths of two more fields.
        file.seek(members[name].header_offset + 26)
        file.seek(sum(struct.unpack("<HH", file.read(4))), 1)
        return _mapped(path, "NumPy .npz", name, file)


def _mapped(path: Path, format: str, variable: str | None, file: IO[bytes]) -> MappedArray:
    shape, fortran, dtype = _header(file)
    if dtype.kind not in "fiuc":
        raise InputError(f"it holds {_kind(dtype)}. Save the gains as a plain numeric array")
    if path.stat().st_size < file.tell() + np.prod(shape, dtype=float) * dtype.itemsize:
        raise InputError(f"it is too short for its shape {shape}. Was it copied completely?")
    order: Literal["C", "F"] = "F" if fortran else "C"
    return MappedArray(path, format, variable, shape, dtype.kind == "c", dtype, file.tell(), order)


def _header(file: IO[bytes]) -> Header:
    first_version = npy.read_magic(file) == (1, 0)
    return npy.read_array_header_1_0(file) if first_version else npy.read_array_header_2_0(file)


def _kind(dtype: np.dtype) -> str:
    return "pickled objects, which are never loaded" if dtype.hasobject else f"values of type {dtype}"


def _load_member(path: Path, variable: str) -> np.ndarray:
    with np.load(path, allow_pickle=False) as archive:
        return archive[variable]
