"""A run's hold on its store: claim it, create or extend it, and tidy up."""

import os
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from .claim import check_claim, claim
from .files import PARTIAL, Files, Folder, Remote
from .header import ALGORITHM_VERSION, Header, check_definition, find_header
from .metadata import write_metadata
from .schema import ARRAYS, LEDGER, ROOT


@dataclass
class Writer:
    files: Files
    claim: str
    # What the store holds now, and what this run would have created.
    header: Header
    wanted: Header

    def extend(self, realizations: int) -> None:
        """Make room for so many realizations, and complete metadata that a killed run left half written."""
        if realizations > self.header.layout.realizations:
            layout = replace(self.header.layout, realizations=realizations)
            self.header = replace(self.header, layout=layout, config=self.wanted.config)
        check_claim(self.files, self.claim)
        write_metadata(self.files, self.header)

    def leave_token(self) -> str:
        """Return the address of a file that this run alone writes: no older copy of the store has it."""
        key = f"{LEDGER}/{uuid.uuid4().hex}{PARTIAL}"
        self.files.write(key, key.encode())
        return self.files.address(key)


def inspect(files: Files, wanted: Header) -> Header | None:
    """Return the store's header, if it exists.

    Raises InputError if this study cannot go there. Writes nothing.
    """
    if isinstance(files, Remote) and files.cached:
        raise InputError(f"a run cannot write through a cache, which hides what others write: {files.url}")
    header = find_header(files)
    if header is not None:
        check_definition(files.url, _identity(header), _identity(wanted))
    if isinstance(files, Folder):
        absent = _absent_folders(files)
        nearest = absent[-1].parent if absent else files.url
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"cannot write to the store {files.url}: {nearest} is not writable")
    return header


@contextmanager
def open_writer(files: Files, wanted: Header, note: Callable[[str], None]) -> Iterator[Writer]:
    """Hold the store. If bad input comes to light before anything is solved, a new store is removed again."""
    inspect(files, wanted)
    absent = _absent_folders(files)
    try:
        with claim(files, note) as key:
            # Once more, since another run may have come and gone meanwhile.
            found = inspect(files, wanted)
            _remove_partial_files(files)
            empty = replace(wanted, layout=replace(wanted.layout, realizations=0), id=uuid.uuid4().hex)
            try:
                yield Writer(files, key, found or empty, wanted)
            except InputError:
                if found is None:
                    _discard_if_unsolved(files)
                raise
            _remove_partial_files(files)
    except InputError:
        files.remove_folder(LEDGER)
        for folder in absent:
            with suppress(OSError):
                folder.rmdir()
        raise


def _identity(header: Header) -> dict[str, Any]:
    # How a file was read shows in its gains, which are compared before anything is reused.
    ignored = (ALGORITHM_VERSION, "scenario.reading")
    keys = {key: value for key, value in header.definition.items() if key not in ignored}
    return keys | {"self-interference by realization": header.layout.self_interference}


def _absent_folders(files: Files) -> list[Path]:
    """Return the folders that creating the store makes, innermost first."""
    if not isinstance(files, Folder):
        return []
    return [folder for folder in (Path(files.url), *Path(files.url).parents) if not os.path.lexists(folder)]


def _remove_partial_files(files: Files) -> None:
    """Delete what killed writers left behind."""
    for folder in ("", LEDGER, *ARRAYS):
        for name in files.names(folder):
            if name.endswith(PARTIAL):
                files.delete(f"{folder}/{name}".lstrip("/"))


def _discard_if_unsolved(files: Files) -> None:
    if any(name.startswith("c.") for name in files.names("status")):
        return
    files.delete(ROOT)
    for folder in (*ARRAYS, LEDGER):
        for name in files.names(folder):
            files.delete(f"{folder}/{name}")
        files.remove_folder(folder)
