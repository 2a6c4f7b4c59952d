"""What a store shows of a tile, to every reader: a value only where the tile's state calls it solved."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..status import Status
from .files import Files, open_files
from .header import Header, parse_header
from .inventory import tile_state
from .schema import ROOT, SOLVE_VARIABLES, TILE_FILE, Tile
from .tiles import DamagedTile, read_chunk

# Variables by name, for some realizations.
Block = dict[str, np.ndarray]


class _Replaced(InputError):
    """The store's root is no longer that of the reader's header."""


@dataclass(frozen=True)
class Reader:
    """Reads the store that had this `header`, also after it has grown. It refuses any other."""

    url: str
    header: Header

    def __getstate__(self) -> dict[str, object]:
        return {"url": self.url, "header": self.header}

    @cached_property
    def files(self) -> Files:
        return open_files(self.url)

    def begun_tiles(self) -> list[Tile]:
        """List, in order, the tiles that may have a result. It takes no time for the others."""
        layout, matches = self.header.layout, map(TILE_FILE.fullmatch, self.files.names("status"))
        indices = (match[2].split(".") for match in matches if match and match[1] == layout.chunk_prefix)
        tiles = (Tile(int(index[0]), int(index[1])) for index in indices if len(index) == 3)
        if not self.is_current():
            return list(layout.tiles())
        return sorted(t for t in tiles if t.row < layout.rows_of_tiles and t.column < layout.tiles_per_row)

    def read(self, tile: Tile, names: Sequence[str]) -> Block:
        """Return `status` and the named variables."""
        try:
            status = self._status(tile)
            block = {name: self._values(tile, name, status) for name in names if name != "status"}
            self.check()
        except _Replaced:
            status = self.variable(tile, "status")
            block = {name: self.variable(tile, name, status) for name in names}
        return block | {"status": status}

    def variable(self, tile: Tile, name: str, status: np.ndarray | None = None) -> np.ndarray:
        """Return one variable. A writer ends with the status, so one of the solves needs that read before."""
        try:
            values = self._status(tile) if name == "status" else self._values(tile, name, status)
            self.check()
        except _Replaced:
            if (later := self._from_later_generation(tile, name)) is None:
                raise
            return later
        return values

    def _from_later_generation(self, tile: Tile, name: str) -> np.ndarray | None:
        """Return the values from a store that has grown since, or None if it is another store."""
        root, header = self.files.read(ROOT), self.header
        later = root and parse_header(self.url, root)
        if not later or (later.id, later.problem) != (header.id, header.problem):
            return None
        (rows, columns), variable = header.layout.span(tile), header.layout.variables[name]
        indices = later.indices(
            header.definition["power_dbm"][columns.start : columns.stop], header.strategies
        )
        if later.layout.generation <= header.layout.generation or min(map(min, indices)) < 0:
            return None
        reader, axes = Reader(self.url, later), 3 if name in SOLVE_VARIABLES else 1
        sizes = len(rows), len(columns), header.layout.strategies
        values = np.full(sizes[:axes] + header.layout.chunks(name)[axes:], variable.fill, variable.dtype)
        for other, here, there in later.layout.overlaps(rows, *indices):
            if axes == 1:
                here, there = (here[0].ravel(),), (there[0].ravel(),)
            values[here] = reader.read(other, [name])[name][there]
        return values

    def is_current(self) -> bool:
        try:
            self.check()
        except InputError:
            return False
        return True

    def check(self) -> None:
        root = self.files.read(ROOT)
        if root is None or root != vars(self).get("_checked"):
            if root is None or parse_header(self.url, root).identity != self.header.identity:
                raise _Replaced(
                    f"{self.url} has been removed or replaced since it was opened, so its results are gone. "
                    "To keep a dataset beyond its store, call .load() on it"
                )
            vars(self)["_checked"] = root

    def _status(self, tile: Tile) -> np.ndarray:
        layout = self.header.layout
        return tile_state(self.files, layout, tile, self.files.has_all).status[layout.inside(tile)].copy()

    def _values(self, tile: Tile, name: str, status: np.ndarray | None) -> np.ndarray:
        layout = self.header.layout
        if name not in SOLVE_VARIABLES:
            rows = len(layout.span(tile)[0])
            if not self.files.has_all([tile.chunk(name, layout)]):
                return np.full((rows, *layout.chunks(name)[1:]), np.nan)
            return self._chunk(tile, name)[:rows].copy()
        assert status is not None
        pending = status == int(Status.PENDING)
        if pending.all():
            return np.full(status.shape + layout.chunks(name)[status.ndim :], np.nan)
        values = self._chunk(tile, name)[layout.inside(tile)].copy()
        values[pending] = np.nan
        return values

    def _chunk(self, tile: Tile, name: str) -> np.ndarray:
        try:
            return read_chunk(self.files, self.header.layout, tile, name)
        except DamagedTile as damage:
            self.check()
            raise InputError(
                f"cannot read {self.url}: {damage}. `hierra-sim verify STORE` finds damaged tiles"
            ) from None
