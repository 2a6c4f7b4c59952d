"""A worker solves what one tile lacks, and writes its chunks. That may be done any number of times."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial

import numpy as np

from ...channels.source import Channels
from ...checks import Floats
from ...status import Status
from ...store.attempt import Attempt, Superseded
from ...store.claim import check_claim
from ...store.files import Files, open_files
from ...store.schema import Layout, Tile
from ...store.tiles import DamagedTile, TileData, read_tile, write_tile
from .batches import TileSolver, batch_seconds, unsolved
from .context import RunContext, Solved, unpack
from .isolation import KILLED, Isolated, isolated
from .long_search import long_searches_told_to, topic_of

# How often a long task saves, and how often once it has lost a worker.
_SAVE_SECONDS = 20.0
_SAVE_SECONDS_AFTER_LOSS = 2.0
_CLAIM_SECONDS = 1.0
MOST_IDLE_LOSSES = 20


class Ending(Enum):
    DONE = auto()
    # Done, and one of its instances kills its process.
    DONE_WITH_CRASHES = auto()
    # Dask has given the tile to another worker meanwhile.
    SUPERSEDED = auto()
    # Its workers keep dying before a single solve is saved.
    STALLED = auto()


@dataclass(frozen=True)
class Assignment:
    layout: Layout
    tile: Tile
    # Only these are solved, whatever else the tile holds.
    realizations: range
    isolate: bool = False

    def mask(self) -> np.ndarray:
        """The solves of the tile's chunk that are to be done."""
        rows, columns = self.layout.span(self.tile)
        first, stop = self.realizations.start - rows.start, self.realizations.stop - rows.start
        mask = np.zeros(self.layout.chunks("status"), bool)
        mask[max(first, 0) : max(stop, 0), : len(columns)] = True
        return mask


def solve_tile(
    pickled: bytes, assignment: Assignment, count: Callable[[int, int], None] = lambda solved, left: None
) -> Ending:
    """`count` hears how many solves are done and how many are left, at first and after each batch."""
    context = unpack(pickled)
    files, layout, tile = open_files(context.store), assignment.layout, assignment.tile
    check_claim(files, context.claim)
    while True:
        earlier, status = files.read(tile.marker), files.read(tile.chunk("status"))
        data = _load(files, layout, tile, earlier is not None) if status is not None else None
        if data is None:
            data, status = TileData.blank(layout), None
        todo = unsolved(data.arrays["status"], data.causes, context.options) & assignment.mask()
        lacking = int(todo.sum())
        # Dask repeats a task whose worker dies just after it. No one would finish what that repeat began.
        if not lacking and earlier is None:
            count(0, 0)
            return _ending(data)
        attempt = Attempt(files, tile, context.claim, earlier, lacking)
        if attempt.idle >= MOST_IDLE_LOSSES:
            return Ending.STALLED
        attempt.begin(layout)
        # Until now, another attempt could still write.
        if files.read(tile.chunk("status")) == status:
            break
    count(0, lacking)

    rows, columns = layout.span(tile)
    for name, values in context.channels.read(rows.start, rows.stop)._asdict().items():
        if values is not None:
            data.arrays[name][: len(rows)] = values
    dbm = np.array(context.definition["power_dbm"][columns.start : columns.stop])
    had_result = data.arrays["status"] != Status.PENDING

    def save() -> None:
        check_claim(files, context.claim)
        attempt.check()
        context.check_files()
        write_tile(attempt.write, layout, tile, data, had_result & data.fresh)
        data.fresh[...] = False

    def tell_driver(text: str) -> None:
        from distributed import get_worker

        get_worker().log_event(topic_of(context.claim), text)

    with isolated(pickled) as child, long_searches_told_to(tell_driver), suppress(Superseded):
        isolate = assignment.isolate or attempt.lost or _has_crashes(data)
        solve = child.solve if isolate else partial(_solve_within_limit, context, child)
        saved = checked = time.monotonic()
        solver = TileSolver(
            data, dbm, context.options, solve, batch_seconds(context.strategies, layout.users)
        )
        for _ in solver.batches(todo):
            count(solver.solved, lacking - solver.solved)
            if time.monotonic() - saved > (_SAVE_SECONDS_AFTER_LOSS if attempt.lost else _SAVE_SECONDS):
                save()
                saved = time.monotonic()
            elif time.monotonic() - checked > _CLAIM_SECONDS:
                # On a cluster that outlives the run, this is what ends the task.
                check_claim(files, context.claim)
                checked = time.monotonic()
        save()
        attempt.end()
        return _ending(data)
    return Ending.SUPERSEDED


def _solve_within_limit(
    context: RunContext, child: Isolated, chosen: Sequence[int], channels: Channels, dbm: Floats
) -> list[Solved]:
    """Our searches keep to a time limit by themselves. A user's algorithm runs where it can be stopped."""
    timed = [i for i in chosen if context.strategies[i].algorithm and context.options.max_seconds]
    solved = dict(zip(timed, child.solve(timed, channels, dbm), strict=True)) if timed else {}
    others = [i for i in chosen if i not in timed]
    solved.update(zip(others, context.solve(others, channels, dbm), strict=True))
    return [solved[i] for i in chosen]


def _load(files: Files, layout: Layout, tile: Tile, interrupted: bool) -> TileData | None:
    """What can be kept of a tile. After an interrupted write its checksums may be out of date."""
    with suppress(DamagedTile):
        data, changed = read_tile(files, layout, tile)
        if interrupted or not changed:
            return data
    # Otherwise the old status could vouch for half-written chunks.
    files.delete(tile.chunk("status"))
    return None


def _ending(data: TileData) -> Ending:
    return Ending.DONE_WITH_CRASHES if _has_crashes(data) else Ending.DONE


def _has_crashes(data: TileData) -> bool:
    return any(isinstance(cause, str) and cause.startswith(KILLED) for cause in data.causes.values())
