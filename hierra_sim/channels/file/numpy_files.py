""".npy and .npz. Nothing is unpickled."""

import struct
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Literal

import numpy as np
from numpy.lib import format as npy

from ...errors import InputError
from .arrays import Contents, FileArray, Index, LoadedArray, Shape, is_compressed, open_bytes
from .keys import Keys

Header = tuple[Shape, bool, np.dtype]


@dataclass(frozen=True)
class MappedArray(FileArray):
    """Raw numbers at an offset: an .npy file, or an uncompressed member of an .npz."""

    dtype: np.dtype
    offset: int
    order: Literal["C", "F"]

    def read(self, index: Index) -> np.ndarray:
        return np.array(np.memmap(self.path, self.dtype, "r", self.offset, self.shape, self.order)[index])

    def verify(self) -> None:
        if self.variable is not None:
            # Reading to the end checks the member's CRC, which a memory map would pass by.
            with zipfile.ZipFile(self.path) as archive, archive.open(f"{self.variable}.npy") as file:
                while file.read(1 << 22):
                    pass


def list_arrays(path: Path, keys: Keys) -> Contents:
    with open_bytes(path) as file:
        if file.read(2) == b"PK":
            return _list_members(path, file)
        file.seek(0)
        shape, _, dtype = header = _header(file)
        if dtype.kind not in "fiuc":
            raise InputError(f"it holds {_kind(dtype)}. Save the gains as a plain numeric array")
        if is_compressed(path):
            return Contents(
                [LoadedArray(path, "NumPy .npy, compressed", None, shape, dtype.kind == "c", _load)]
            )
        return Contents([_mapped(path, "NumPy .npy", None, header, file.tell())])


def _list_members(path: Path, file: IO[bytes]) -> Contents:
    contents = Contents()
    with zipfile.ZipFile(file) as archive:
        members = {m.filename[:-4]: m for m in archive.infolist() if m.filename.endswith(".npy")}
        if {"format", "shape", "data"} <= members.keys():
            raise InputError(
                "it is a SciPy sparse matrix. "
                "Convert it with numpy.save('gains.npy', scipy.sparse.load_npz(FILE).toarray())"
            )
        for name, member in members.items():
            with archive.open(member) as stream:
                shape, _, dtype = header = _header(stream)
                start = stream.tell()
            if dtype.kind not in "fiuc":
                contents.other[name] = _kind(dtype)
                # One pickled object is a dict of settings, and several may be ragged matrices.
                contents.unread += [name] * (dtype.hasobject and max(shape, default=1) > 1)
            elif member.compress_type != zipfile.ZIP_STORED or is_compressed(path):
                format = "NumPy .npz, compressed"
                contents.arrays.append(LoadedArray(path, format, name, shape, dtype.kind == "c", _load))
            else:
                # A zip member's data follows a 30-byte header, which ends in the lengths of two more fields.
                file.seek(member.header_offset + 26)
                start += member.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))
                contents.arrays.append(_mapped(path, "NumPy .npz", name, header, start))
    return contents


def _mapped(path: Path, format: str, variable: str | None, header: Header, offset: int) -> MappedArray:
    shape, fortran, dtype = header
    if path.stat().st_size < offset + np.prod(shape, dtype=float) * dtype.itemsize:
        raise InputError(f"it is too short for its shape {shape}. Was it copied completely?")
    return MappedArray(
        path, format, variable, shape, dtype.kind == "c", dtype, offset, "F" if fortran else "C"
    )


def _header(file: IO[bytes]) -> Header:
    first_version = npy.read_magic(file) == (1, 0)
    return npy.read_array_header_1_0(file) if first_version else npy.read_array_header_2_0(file)


def _kind(dtype: np.dtype) -> str:
    return "pickled objects, which are never loaded" if dtype.hasobject else f"values of type {dtype}"


def _load(path: Path, variable: str) -> np.ndarray:
    with open_bytes(path) as file:
        loaded = np.load(file, allow_pickle=False)
        return loaded if isinstance(loaded, np.ndarray) else loaded[variable]
