"""Read and write one tile: a whole chunk of each variable, and the tile's record.

Chunks are encoded here, not through Zarr's arrays, which neither sync their files nor order their writes.
"""

import json
import math
import zlib
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numcodecs import Zstd

from ..status import Status
from .files import Files
from .schema import SOLVE_VARIABLES, Layout, Tile

# Entropy coding would save 4 % of the bytes, and cost a third more time.
ZSTD = Zstd(level=-1, checksum=True)


class Stop(NamedTuple):
    """The limit at which a solve has stopped, in bytes, seconds or nodes, and the memory that it had."""

    limit: float
    memory: float


# For an error, it says what happened.
Cause = str | Stop


class DamagedTile(Exception):
    """A tile's file is missing or unreadable, or does not hold what was written."""


@dataclass
class Record:
    rows: int
    checksums: dict[str, int]
    # By the solve's flat index in a chunk of `status`.
    causes: dict[int, Cause]

    def matches(self, variable: str, chunk: np.ndarray) -> bool:
        return _checksum(chunk, self.rows) == self.checksums.get(variable)


@dataclass
class TileData:
    arrays: dict[str, np.ndarray]
    causes: dict[int, Cause] = field(default_factory=dict)
    # The solves that have been done since the tile was read or last written.
    fresh: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        self.fresh = np.zeros(self.arrays["status"].shape, bool)

    @classmethod
    def blank(cls, layout: Layout) -> "TileData":
        variables = layout.variables.items()
        return cls({name: np.full(layout.chunks(name), v.fill, v.dtype) for name, v in variables})


def read_chunk(files: Files, layout: Layout, tile: Tile, variable: str) -> np.ndarray:
    key = tile.chunk(variable, layout)
    content = files.read(key)
    if content is None:
        raise DamagedTile(f"the chunk {key} is missing")
    try:
        values = np.frombuffer(ZSTD.decode(content), layout.variables[variable].dtype)
        return values.reshape(layout.chunks(variable))
    except (RuntimeError, ValueError, MemoryError, OverflowError):
        raise DamagedTile(f"the chunk {key} is truncated or corrupt") from None


def read_record(files: Files, layout: Layout, tile: Tile) -> Record:
    content = files.read(tile.record(layout))
    if content is None:
        raise DamagedTile(f"the record {tile.record(layout)} is missing")
    try:
        record = json.loads(content)
        causes = {index: _cause_in(group) for group in record["causes"] for index in group["solves"]}
        return Record(int(record["rows"]), dict(record["checksums"]), causes)
    except (ValueError, KeyError, TypeError):
        raise DamagedTile(f"the record {tile.record(layout)} is truncated or corrupt") from None


def _cause_in(group: dict[str, Any]) -> Cause:
    cause = group["cause"]
    return cause if isinstance(cause, str) else Stop(float(cause), float(group.get("memory", math.inf)))


def read_tile(files: Files, layout: Layout, tile: Tile) -> tuple[TileData, list[str]]:
    """Return the tile, and the variables that do not match their checksums."""
    # A writer ends with the status, so whatever it calls solved is in the chunks that are read after it.
    arrays = {name: read_chunk(files, layout, tile, name).copy() for name in reversed(layout.variables)}
    record = read_record(files, layout, tile)
    changed = [
        name
        for name in layout.variables
        if not record.matches(name, arrays[name])
        and not _written_by_neighbour(files, layout, tile, name, arrays[name], record.rows)
    ]
    return TileData(arrays, record.causes), changed


def intact_tile(files: Files, layout: Layout, tile: Tile, was_interrupted: bool) -> TileData | None:
    """Return a tile unless it is damaged. After an interrupted write its checksums may be out of date."""
    with suppress(DamagedTile):
        data, changed = read_tile(files, layout, tile)
        if was_interrupted or not changed:
            return data
    return None


def _written_by_neighbour(
    files: Files, layout: Layout, tile: Tile, variable: str, chunk: np.ndarray, rows: int
) -> bool:
    """Each tile of a row writes the row's channels, whose last bits vary with the type of CPU."""
    if variable in SOLVE_VARIABLES:
        return False
    for column in range(layout.tiles_per_row):
        with suppress(DamagedTile):
            record = read_record(files, layout, Tile(tile.row, column))
            if record.rows >= rows and record.matches(variable, chunk):
                return True
    return False


def write_tile(
    write: Callable[[str, bytes], None], layout: Layout, tile: Tile, data: TileData, replaced: np.ndarray
) -> None:
    """Write in an order that a kill may cut short anywhere: `status` comes last, and vouches for the rest.

    `replaced` marks the solves whose earlier result is overwritten. They are pending meanwhile.
    """
    status = data.arrays["status"]
    if replaced.any():
        write(tile.chunk("status", layout), ZSTD.encode(np.where(replaced, np.int8(Status.PENDING), status)))
    # Side by side, since a write is mostly a wait for a disk or a server.
    with ThreadPoolExecutor(len(data.arrays)) as threads:
        writes = [
            threads.submit(write, tile.chunk(name, layout), ZSTD.encode(array))
            for name, array in data.arrays.items()
            if name != "status"
        ]
        write(tile.record(layout), _encode_record(layout, tile, data))
    for written in writes:
        written.result()
    write(tile.chunk("status", layout), ZSTD.encode(status))


def erase_tile(files: Files, tile: Tile, layout: Layout) -> None:
    """Make all of a tile pending. Its channels stay, since the tiles beside it share them."""
    chunks = [tile.chunk(name, layout) for name in reversed(layout.solve_variables)]
    for key in (*chunks, tile.record(layout)):
        files.delete(key)


def _encode_record(layout: Layout, tile: Tile, data: TileData) -> bytes:
    rows = len(layout.span(tile)[0])
    solves = defaultdict(list)
    for index, cause in sorted(data.causes.items()):
        solves[cause].append(index)
    record = {
        "rows": rows,
        "checksums": {name: _checksum(data.arrays[name], rows) for name in layout.variables},
        "causes": [
            {"cause": cause.limit, "memory": cause.memory, "solves": indices}
            if isinstance(cause, Stop)
            else {"cause": cause, "solves": indices}
            for cause, indices in solves.items()
        ],
    }
    return json.dumps(record, separators=(",", ":")).encode()


def _checksum(chunk: np.ndarray, rows: int) -> int:
    return zlib.crc32(chunk[:rows].data)
