"""What a file's format is told from."""

import zipfile
from pathlib import Path
from typing import NamedTuple

from .compression import open_bytes


class Signature(NamedTuple):
    path: Path
    # The first bytes, after unpacking. A folder has none.
    head: bytes
    # The names in a zip archive or a folder.
    members: tuple[str, ...]


def signature(path: Path) -> Signature:
    if path.is_dir():
        return Signature(path, b"", tuple(entry.name for entry in path.iterdir()))
    with open_bytes(path, stream=True) as file:
        head = file.read(4104)
    if not head.startswith(b"PK\x03\x04"):
        return Signature(path, head, ())
    with open_bytes(path) as file, zipfile.ZipFile(file) as archive:
        return Signature(path, head, tuple(archive.namelist()))
