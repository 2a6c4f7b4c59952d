"""Cut a store into parts, sum them up side by side on threads or on workers, and merge them."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from math import ceil, prod
from typing import Any

import numpy as np

from ..processes import usable_cores
from ..store.header import VARYING
from ..store.reader import Block, Reader
from ..store.schema import SOLVE_VARIABLES, Layout, Tile
from .objectives import objective_values
from .totals import Request, Totals

# It works as the built-in `map` does: results come in the order of the items, wherever they are computed.
Map = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]

# A block fits a core's cache, and a part is worth a task.
_SOLVES_PER_BLOCK, _SOLVES_PER_PART = 1 << 15, 1 << 17
# A file costs about as much to read as this many solves.
_SOLVES_PER_TILE = 1 << 12
_PARTS_OF_A_LARGE_STORE = 8
_MOST_PARTS, _MERGED_BYTES = 256, 1 << 28
# Each holds a block, and more would only wait for the GIL.
_MOST_THREADS = 4


def on_threads(function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
    """Map over the items. Few results wait at a time, so that memory does not grow with their number."""
    count = min(_MOST_THREADS, usable_cores())
    with ThreadPoolExecutor(count) as threads:
        begun: deque[Future] = deque()
        for item in items:
            begun.append(threads.submit(function, item))
            if len(begun) > count:
                yield begun.popleft().result()
        yield from (future.result() for future in begun)


def is_large(reader: Reader) -> bool:
    """Tell whether handing the store's parts to workers takes less time than reading them."""
    return len(_parts(reader, 2 * _PARTS_OF_A_LARGE_STORE)) >= _PARTS_OF_A_LARGE_STORE


def store_totals(request: Request, reader: Reader, map: Map) -> Totals:
    """Parts follow from the store alone and merge in their order, so no bit depends on who sums them up."""
    totals = Totals(request)
    # One process merges them all, so there are fewer where heuristics' histograms make them large.
    size = sum(4 * gap.to_best.counts.nbytes for gaps in totals.gaps.values() for gap in gaps)
    parts = _parts(reader, min(_MOST_PARTS, max(8, _MERGED_BYTES // max(size, 1))))
    for other in map(partial(_sum_part, request, reader), parts):
        totals.merge(other, follows=True)
    return totals


def _parts(reader: Reader, most: int) -> list[list[int]]:
    """Return rows of tiles. Of those that have not begun only the first is read, as it ends the sample."""
    layout, begun = reader.header.layout, {tile.row for tile in reader.begun_tiles()}
    rows = sorted(begun | {next((row for row in range(layout.rows_of_tiles) if row not in begun), 0)})
    cost = _solves_per_row(layout) + _SOLVES_PER_TILE * layout.tiles_per_row
    step = max(ceil(len(rows) / most), ceil(_SOLVES_PER_PART / cost))
    return [rows[first : first + step] for first in range(0, len(rows), step)]


def _solves_per_row(layout: Layout) -> int:
    return layout.tile_realizations * prod(layout.shape("status")[1:])


def _sum_part(request: Request, reader: Reader, rows: list[int]) -> Totals:
    totals, layout = Totals(request), reader.header.layout
    # glibc would give each block's memory back to the system, and a third of the time would go to page
    # faults. Once it has seen a larger piece freed, it keeps twice as much. This one is never touched.
    np.empty(1 << 24, np.uint8)
    names = [name for name in request.variables if name in layout.variables]
    names = list(
        dict.fromkeys(
            names + ["rate", "power", *request.definition.get(VARYING, ())] * bool(request.objectives)
        )
    )
    step = max(1, _SOLVES_PER_BLOCK // _solves_per_row(layout))
    for first in range(0, len(rows), step):
        block = _joined([_read_row(reader, row, names) for row in rows[first : first + step]], axis=0)
        for name in request.objectives:
            spent = block["power"].sum(axis=-2) if layout.carriers else block["power"]
            arguments = totals.strategies, request.definition, block["rate"], spent, request.dbm
            varying = (block[own] for own in request.definition.get(VARYING, ()))
            block[name] = objective_values(name, *arguments, *varying)
        totals.add(block)
    return totals


def _read_row(reader: Reader, row: int, names: Sequence[str]) -> Block:
    of_solves, columns = [n for n in names if n in SOLVE_VARIABLES], range(reader.header.layout.tiles_per_row)
    block = _joined([reader.read(Tile(row, column), of_solves) for column in columns], axis=1)
    if selection := reader.header.selection:
        block = {
            name: values.take(selection.budgets, 1).take(selection.strategies, 2)
            for name, values in block.items()
        }
    return block | {name: reader.variable(Tile(row, 0), name) for name in names if name not in block}


def _joined(blocks: list[Block], axis: int) -> Block:
    if len(blocks) == 1:
        return blocks[0]
    return {name: np.concatenate([block[name] for block in blocks], axis) for name in blocks[0]}
