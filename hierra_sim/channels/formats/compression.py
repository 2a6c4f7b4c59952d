"""A file's bytes, unpacked if it is compressed."""

import bz2
import gzip
import io
import lzma
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

from ...errors import InputError
from .array import load_once

MOST_UNPACKED_BYTES = 2**31
_OPENERS: dict[bytes, Callable[[Path], Any]] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ\x00": lzma.open}
_OPENERS |= {b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)}


def open_bytes(path: Path, stream: bool = False) -> BinaryIO:
    """`stream` is for one pass from the start, which needs no memory."""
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
    """Into memory, since a compressed stream can only be read from its start."""
    unpacked = io.BytesIO()
    with open_bytes(path, stream=True) as file:
        while piece := file.read(1 << 24):
            unpacked.write(piece)
            if unpacked.tell() > MOST_UNPACKED_BYTES:
                raise InputError("it unpacks to more than 2 GiB, the limit. Unpack it first, as with gunzip")
    return unpacked.getvalue()
