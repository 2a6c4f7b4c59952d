"""A run's hold on its store: claim it, create or extend it, and tidy up."""

import os
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from ..errors import InputError
from .claim import check_claim, claim
from .files import PARTIAL, Files, Folder, Remote
from .header import Header, check_definition, find_header, has_results
from .metadata import write_metadata
from .schema import ARRAYS, LEDGER, ROOT, TILE_FILE, Layout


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

    def grow(self, header: Header, fill: Callable[[Header], object]) -> None:
        """Lay the store out anew, for more budgets or strategies. `fill` writes the tiles of the new header.

        They lie beside the old ones, and writing the root makes the whole change.
        """
        layout = replace(header.layout, generation=self.header.layout.generation + 1)
        header = replace(header, layout=layout, id=self.header.id, versions=self.header.versions)
        for name in layout.variables:
            self.files.make_folder(name)
        fill(header)
        self.header = header
        self.extend(0)
        _tidy_up(self.files, layout)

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
        check_definition(files.url, header.problem, wanted.problem)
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
            _tidy_up(files, found.layout if found else None)
            empty = replace(wanted, layout=replace(wanted.layout, realizations=0), id=uuid.uuid4().hex)
            try:
                yield Writer(files, key, found or empty, wanted)
            except InputError:
                if found is None:
                    _discard_if_unsolved(files)
                raise
            _tidy_up(files, None)
    except InputError:
        files.remove_folder(LEDGER)
        for folder in absent:
            with suppress(OSError):
                folder.rmdir()
        raise


def _absent_folders(files: Files) -> list[Path]:
    """Return the folders that creating the store makes, innermost first."""
    if not isinstance(files, Folder):
        return []
    return [folder for folder in (Path(files.url), *Path(files.url).parents) if not os.path.lexists(folder)]


def _tidy_up(files: Files, layout: Layout | None) -> None:
    """Delete what killed writers left behind, and with a `layout` the tiles of any other generation."""
    present = files.names()
    listed = {folder: files.names(folder) for folder in (*ARRAYS, LEDGER) if folder in present} | {
        "": present
    }

    def is_stale(folder: str, name: str) -> bool:
        match = folder and TILE_FILE.fullmatch(name)
        return bool(
            layout
            and match
            and match[1] != (layout.ledger_prefix if folder == LEDGER else layout.chunk_prefix)
        )

    has_later = layout and any(
        name.startswith(f"{layout.generation + 1}-") for name in listed.get(LEDGER, ())
    )
    statuses = filter(TILE_FILE.fullmatch, listed.get("status", ()))
    if has_later and {is_stale("status", name) for name in statuses} == {True}:
        raise InputError(
            f"{files.url}/{ROOT} is older than the store's results, as in a copy that was made during "
            "a run. It was left as it is: copy the store again"
        )
    for folder, names in listed.items():
        for name in names:
            if name.endswith(PARTIAL) or is_stale(folder, name):
                files.delete(f"{folder}/{name}".lstrip("/"))


def _discard_if_unsolved(files: Files) -> None:
    if has_results(files):
        return
    files.delete(ROOT)
    for folder in (*ARRAYS, LEDGER):
        for name in files.names(folder):
            files.delete(f"{folder}/{name}")
        files.remove_folder(folder)
