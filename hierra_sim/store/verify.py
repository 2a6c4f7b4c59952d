"""Check a store against its checksums, and its numbers against the stored gains and powers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..status import Status
from ..strategies import Strategy, strategy_from_label
from .claim import claim
from .dataset import network_at
from .files import Files
from .header import Header, read_header
from .inventory import map_tiles
from .metadata import wrong_coordinates
from .recompute import faults
from .schema import ROOT, SOLVE_VARIABLES, Tile
from .tiles import DamagedTile, erase_tile, read_tile


@dataclass
class Finding:
    tile: Tile
    solves: int
    problems: list[str]


def verify(files: Files, header: Header) -> Iterator[Finding]:
    """What was checked and found in each tile. Pending solves are not a problem."""
    strategies = [strategy_from_label(label, header.definition) for label in header.labels]

    def check(tile: Tile) -> Finding:
        finding = _check_tile(files, header, strategies, tile)
        # A run in progress may have written the tile between two of our reads.
        return _check_tile(files, header, strategies, tile) if finding.problems else finding

    return map_tiles(files, check, header.layout.tiles())


def check_metadata(files: Files, header: Header) -> list[str]:
    """What is missing or changed outside the tiles."""
    omegas = [strategy_from_label(label).omega for label in header.labels]
    keys = [f"{name}/{ROOT}" for name in (*header.layout.variables, *header.layout.coordinates)]
    missing = [key for key in keys if files.read(key) is None]
    return [*missing, *(f"the coordinate {name}" for name in wrong_coordinates(files, header, omegas))]


def make_pending(files: Files, tiles: list[Tile], note: Callable[[str], None]) -> None:
    """Erase tiles, so that the next run solves them again."""
    with claim(files, note):
        layout = read_header(files).layout
        for tile in tiles:
            erase_tile(files, tile, layout)


def _check_tile(files: Files, header: Header, strategies: list[Strategy], tile: Tile) -> Finding:
    begun = files.read(tile.marker) is not None
    if files.read(tile.chunk("status")) is None and (begun or files.read(tile.record) is None):
        return Finding(tile, 0, [])
    try:
        data, changed = read_tile(files, header.layout, tile)
    except DamagedTile as damage:
        return Finding(tile, 0, [str(damage)])
    # Between a task's first write and its last, the checksums are those of another state.
    problems = [] if begun else [f"{name} has changed since it was written" for name in changed]
    rows, columns = header.layout.span(tile)
    stored = {name: data.arrays.pop(name)[header.layout.inside(tile)] for name in SOLVE_VARIABLES}
    solved = stored["status"] != Status.PENDING
    row, column = np.nonzero(solved.any(axis=-1))
    dbm = np.array(header.definition["power_dbm"])[columns.start + column]
    # In pieces, because each instance gets its own copy of the gains.
    step = max(1, 2**22 // data.arrays["gain"][0].size)
    for start in range(0, len(row), step):
        piece = slice(start, start + step)
        channels = {name: array[row[piece]] for name, array in data.arrays.items()}
        try:
            net = network_at(header.definition, dbm=dbm[piece], **channels)
        except InputError as error:
            problems.append(f"the stored {error}")
            break
        values = {name: array[row[piece], column[piece]] for name, array in stored.items()}
        for what, wrong in faults(header.definition, strategies, net, values):
            if wrong.any():
                first = start + int(wrong.argmax())
                where = f"realization {rows[row[first]]} at {dbm[first]:g} dBm"
                problems.append(f"{what}: {where}" + (f" and {n - 1} more" if (n := wrong.sum()) > 1 else ""))
    return Finding(tile, int(solved.sum()), problems)
