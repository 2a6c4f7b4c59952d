"""Read a store in parts, straight from its tiles: several times quicker than through xarray and Dask."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from math import ceil, prod

import numpy as np

from ..errors import InputError
from ..status import Status
from ..store.files import Files, open_files
from ..store.header import Header, read_header
from ..store.inventory import tile_state
from ..store.schema import LEDGER, Tile
from ..store.tiles import DamagedTile, read_chunk
from ..strategies import strategy_from_label
from .objectives import objective_values
from .reading import Block, Part

# A block fits a core's cache, and a part is worth a task.
_SOLVES_PER_BLOCK, _SOLVES_PER_PART = 1 << 15, 1 << 17
# A file costs about as much to read as this many solves.
_SOLVES_PER_TILE = 1 << 12
_PARTS_OF_A_LARGE_STORE = 8


@dataclass(frozen=True)
class TiledStore:
    url: str
    header: Header

    @property
    def is_large(self) -> bool:
        """Whether handing its parts to workers takes less time than reading them."""
        return len(self.parts(2 * _PARTS_OF_A_LARGE_STORE)) >= _PARTS_OF_A_LARGE_STORE

    def parts(self, most: int) -> list[Part]:
        """They follow from the store alone, not from who reads them."""
        layout = self.header.layout
        rows = range(layout.rows_of_tiles)
        cost = self._solves_per_row + _SOLVES_PER_TILE * layout.tiles_per_row
        step = max(ceil(len(rows) / most), ceil(_SOLVES_PER_PART / cost))
        return [partial(self._blocks, rows[first : first + step]) for first in rows[::step]]

    @property
    def _solves_per_row(self) -> int:
        layout = self.header.layout
        return layout.tile_realizations * prod(layout.shape("status")[1:])

    def _blocks(self, rows: range, names: Sequence[str]) -> Iterator[Block]:
        files, layout, definition = open_files(self.url), self.header.layout, self.header.definition
        _keep_freed_memory()
        derived = [name for name in names if name not in layout.variables]
        stored = dict.fromkeys([n for n in names if n not in derived] + ["rate", "power"] * bool(derived))
        strategies = [strategy_from_label(label, definition) for label in self.header.labels]
        columns = range(layout.tiles_per_row)
        step = max(1, _SOLVES_PER_BLOCK // self._solves_per_row)
        for first in range(0, len(rows), step):
            tiles = (
                [self._read(files, Tile(r, c), list(stored)) for c in columns] for r in rows[first:][:step]
            )
            block = _joined([_joined(row, axis=1) for row in tiles], axis=0)
            for name in derived:
                spent = block["power"].sum(axis=-2) if layout.carriers else block["power"]
                dbm = np.array(definition["power_dbm"])
                block[name] = objective_values(name, strategies, definition, block["rate"], spent, dbm)
            yield block

    def _read(self, files: Files, tile: Tile, names: Sequence[str]) -> Block:
        """What `open_results` shows of a tile. A writer ends with the status, so it is read first."""
        layout = self.header.layout
        status = tile_state(files, layout, tile, files.has_all).status[layout.inside(tile)]
        block, pending = {"status": status}, status == int(Status.PENDING)
        for name in names:
            if pending.all():
                block[name] = np.full(status.shape + layout.chunks(name)[status.ndim :], np.nan)
                continue
            try:
                block[name] = read_chunk(files, layout, tile, name)[layout.inside(tile)]
            except DamagedTile as damage:
                raise InputError(
                    f"cannot read {self.url}: {damage}. `hierra-sim verify STORE` finds damaged tiles"
                ) from None
            if pending.any():
                block[name] = block[name].copy()
                block[name][pending] = np.nan
        return block


def open_tiled(store: str) -> TiledStore | None:
    """None for a store without tiles, such as a copy that xarray has saved."""
    files = open_files(store)
    header = read_header(files, copies=True)
    return TiledStore(files.url, header) if LEDGER in files.names() and header.layout.realizations else None


def _keep_freed_memory() -> None:
    """glibc gives each block's memory back to the system, and a third of the time goes to page faults.

    Once it has seen a larger piece freed, it keeps twice as much. This one is never touched.
    """
    np.empty(1 << 24, np.uint8)


def _joined(blocks: list[Block], axis: int) -> Block:
    if len(blocks) == 1:
        return blocks[0]
    return {name: np.concatenate([block[name] for block in blocks], axis) for name in blocks[0]}
