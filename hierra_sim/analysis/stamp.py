"""Tell whether a report's files are those that these results would give. Imports neither xarray nor Dask.

A stamp beside the files holds a hash of all that they follow from, the hash of each, and the printed table.
"""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from ..store.files import Folder, open_files
from ..store.header import read_header
from ..store.schema import LEDGER, ROOT
from .output import output_file

_NAME = ".stamp"
_LIBRARIES = ("numpy", "scipy", "xarray", "matplotlib")


def inputs_hash(stores: Sequence[str]) -> str | None:
    """Changes whenever their report could. None where that cannot be told. Take it before reading them."""
    digest = hashlib.sha256()
    try:
        digest.update(code_hash().encode())
        for store in stores:
            files = open_files(store)
            # A URL has no times to go by, and a copy no checksums.
            if not isinstance(files, Folder) or LEDGER not in files.names():
                return None
            for fact in _state(files):
                digest.update(repr(fact).encode())
    except (OSError, ValueError, metadata.PackageNotFoundError):
        return None
    return digest.hexdigest()


def _state(files: Folder) -> Iterator[object]:
    yield files.read(ROOT)
    layout = read_header(files).layout
    for tile in layout.tiles():
        yield files.read(tile.record)
    # The checksums say what was written. These show what has since been lost, damaged or edited.
    for variable in layout.variables:
        for name in ["", *sorted(files.names(variable))]:
            found = os.stat(files.address(f"{variable}/{name}"))
            yield variable, name, found.st_size, found.st_mtime_ns, found.st_ctime_ns


@cache
def code_hash() -> str:
    """Kept from the first call, since a process goes on with the code that it has loaded."""
    package = Path(__file__).parents[1]
    sources = [_hash(path.read_bytes()) for path in sorted(package.rglob("*.py"))]
    if not sources:
        raise FileNotFoundError(f"{package} has no source files")
    return _hash(repr([sources, *map(metadata.version, _LIBRARIES)]).encode())


def write_stamp(folder: Path, inputs: str, files: Mapping[str, bytes], shown: Any) -> None:
    """`shown` is what `read_stamp` gives back, by way of JSON."""
    hashes = {name: _hash(content) for name, content in files.items()}
    body = json.dumps({"inputs": inputs, "files": hashes, "shown": shown}).encode()
    with output_file(folder / _NAME) as path:
        path.write_bytes(_hash(body).encode() + b"\n" + body)


def read_stamp(folder: Path, inputs: str | None) -> Any:
    """What was shown with the report in `folder`, if that is whole and follows from `inputs`. Else None."""
    try:
        checksum, _, body = (folder / _NAME).read_bytes().partition(b"\n")
        if checksum != _hash(body).encode() or (stamp := json.loads(body))["inputs"] != inputs:
            return None
        is_whole = all(_hash((folder / name).read_bytes()) == kept for name, kept in stamp["files"].items())
    except OSError:
        return None
    return stamp["shown"] if is_whole else None


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
