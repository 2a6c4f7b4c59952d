"""Find out, tile by tile and in bounded memory, what a store has solved."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import TypeVar

import numpy as np

from ..status import LIMITS, Status
from .files import Files, Folder
from .header import Header
from .schema import LEDGER, Layout, Tile
from .tiles import Cause, DamagedTile, read_chunk, read_record

T = TypeVar("T")

_REQUESTS = 16
_MOST_CAUSES = 100


@dataclass
class TileState:
    tile: Tile
    # A whole chunk. All of it is pending if the tile is damaged.
    status: np.ndarray
    causes: dict[int, Cause] = field(default_factory=dict)
    begun: bool = False
    damaged: bool = False


@dataclass
class Failure:
    """The solves of one strategy that failed for one cause, and the first of them."""

    strategy: str
    cause: str
    realization: int
    dbm: float
    count: int = 0


@dataclass
class Inventory:
    labels: list[str]
    # By strategy and status.
    counts: np.ndarray
    failures: list[Failure]
    damaged: list[Tile]

    def count(self, *statuses: Status) -> int:
        return int(self.counts[:, list(statuses)].sum())


def map_tiles(files: Files, function: Callable[[Tile], T], tiles: Iterable[Tile]) -> Iterator[T]:
    """`map`, with several requests under way where each has a long way to go."""
    if isinstance(files, Folder):
        yield from map(function, tiles)
        return
    remaining = iter(tiles)
    with ThreadPoolExecutor(_REQUESTS) as threads:
        while batch := list(islice(remaining, _REQUESTS)):
            yield from threads.map(function, batch)


def tile_state(
    files: Files, layout: Layout, tile: Tile, has_all: Callable[[Sequence[str]], bool]
) -> TileState:
    """Return what a tile has solved, for every reader: its status counts only if none of its files is
    missing.

    `has_all` tells whether files exist, by asking the file system or from a listing.
    """
    pending = np.zeros(layout.chunks("status"), np.int8)
    if not has_all([tile.chunk("status", layout)]):
        return TileState(tile, pending)
    try:
        if not has_all([tile.record(layout), *(tile.chunk(name, layout) for name in layout.variables)]):
            raise DamagedTile
        status = read_chunk(files, layout, tile, "status")
        if status.min() < 0 or (highest := status.max()) >= len(Status):
            raise DamagedTile
        has_causes = any((status == int(stop)).any() for stop in (*LIMITS, Status.ERROR) if stop <= highest)
        return TileState(tile, status, read_record(files, layout, tile).causes if has_causes else {})
    except DamagedTile:
        return TileState(tile, pending, damaged=True)


def survey(files: Files, layout: Layout, start: int = 0) -> Iterator[TileState]:
    """Return the state of each tile that holds realizations from `start` on."""
    # In the reverse of a writer's order, so that a tile that is being written does not look damaged.
    folders = *reversed(layout.variables), LEDGER
    present = {f"{folder}/{name}" for folder in folders for name in files.names(folder)}

    def state(tile: Tile) -> TileState:
        return replace(
            tile_state(files, layout, tile, present.issuperset), begun=tile.marker(layout) in present
        )

    return map_tiles(files, state, layout.tiles(start))


def take_inventory(files: Files, header: Header) -> Inventory:
    """Count the solves that the header selects."""
    layout, selection = header.layout, header.selection
    # The last column takes those that are not selected.
    counts = np.zeros((layout.strategies, len(Status) + 1), np.int64)
    failures: dict[tuple[int, Cause], Failure] = {}
    damaged = []
    for state in survey(files, layout):
        rows, columns = layout.span(state.tile)
        status = state.status[layout.inside(state.tile)]
        if selection:
            status = status.copy()
            status[~layout.mask(state.tile, rows, selection)[layout.inside(state.tile)]] = len(Status)
        if state.damaged:
            damaged.append(state.tile)
        # Most tiles have one status throughout.
        if (lowest := status.min()) == status.max():
            counts[:, lowest] += len(rows) * len(columns)
            if lowest != Status.ERROR:
                continue
        else:
            for strategy in range(layout.strategies):
                counts[strategy] += np.bincount(status[..., strategy].ravel(), minlength=len(Status) + 1)
        for row, column, strategy in np.argwhere(status == Status.ERROR).tolist():
            index = (row * layout.tile_powers + column) * layout.strategies + strategy
            key = strategy, state.causes.get(index, "the cause is not recorded")
            if key not in failures and len(failures) >= _MOST_CAUSES:
                key = strategy, "other causes"
            if key not in failures:
                dbm = header.definition["power_dbm"][columns[column]]
                failures[key] = Failure(header.labels[strategy], str(key[1]), rows[row], dbm)
            failures[key].count += 1
    counts = counts[list(selection.strategies) if selection else slice(None), :-1]
    return Inventory(
        header.selected.labels, counts, sorted(failures.values(), key=lambda f: -f.count), damaged
    )
