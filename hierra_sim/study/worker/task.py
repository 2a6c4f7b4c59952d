"""A worker solves what one tile lacks, and writes its chunks. That may be done any number of times."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from ...channels.source import Channels, ChannelSource
from ...status import Status
from ...store.claim import Attempt, Superseded, check_claim
from ...store.files import Files, open_files
from ...store.schema import Layout, Tile
from ...store.tiles import TileData, intact_tile, write_tile
from ...user_code import isolated
from .batches import KILLED, TileSolver, unsolved
from .context import Batch, Solved, Task, long_search_topic, long_searches_told_to, solve, unpack

# How often a long task saves, which with the write is within 20 s; and how often once it has lost a worker.
_SAVE_SECONDS = 15.0
_SAVE_SECONDS_AFTER_LOSS = 2.0
_CLAIM_SECONDS = 1.0
MOST_IDLE_LOSSES = 20


class Ending(Enum):
    DONE = auto()
    # Done, and one of its instances kills the process of a built-in strategy.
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
    # Those of the tile, where a worker cannot read them itself.
    channels: Channels | None = None


def solve_tile(
    pickled: bytes, assignment: Assignment, count: Callable[[int, int], None] = lambda solved, left: None
) -> Ending:
    """`count` hears how many solves are done and how many are left, at first and after each batch."""
    context = unpack(pickled)
    task = context.task
    files, layout, tile = open_files(context.store), assignment.layout, assignment.tile
    check_claim(files, context.claim)
    while True:
        earlier, status = files.read(tile.marker(layout)), files.read(tile.chunk("status", layout))
        data = load_tile(files, layout, tile, earlier is not None) if status is not None else None
        if data is None:
            data, status = TileData.blank(layout), None
        todo = unsolved(data.arrays["status"], data.causes, task.options)
        todo &= layout.mask(tile, assignment.realizations, context.selection)
        lacking = int(todo.sum())
        # Dask repeats a task whose worker dies just after it. No one would finish what that repeat began.
        if not lacking and earlier is None:
            count(0, 0)
            return _ending(data, task)
        attempt = Attempt(files, layout, tile, context.claim, earlier, lacking)
        if attempt.idle >= MOST_IDLE_LOSSES:
            return Ending.STALLED
        attempt.begin()
        # Until now, another attempt could still write.
        if files.read(tile.chunk("status", layout)) == status:
            break
    count(0, lacking)

    rows, columns = layout.span(tile)
    complete_channels(data.arrays, rows, assignment.channels or context.channels)
    dbm = np.array(task.definition["power_dbm"][columns.start : columns.stop])
    had_result = data.arrays["status"] != Status.PENDING
    is_suspect = assignment.isolate or attempt.lost or _has_crashes(data, task)
    failures: list[BaseException] = []

    def solve_batch(chosen: Sequence[int], batch: Batch) -> list[Solved]:
        if task.strategies[chosen[0]].user_defined:
            process = users
        elif is_suspect:
            process = built_in
        else:
            return solve(None, task, chosen, batch)
        if failures:
            raise ChildProcessError
        return process.run(solve, task, chosen, batch)

    def save() -> None:
        with solver.lock:
            check_claim(files, context.claim)
            attempt.check()
            if context.shipment:
                context.shipment.check_files()
            write_tile(attempt.write, layout, tile, data, had_result & data.fresh)
            data.fresh[...] = False

    def keep_up(done: threading.Event) -> None:
        """Run on a thread of its own, since the next solve may take hours."""
        interval, saved = _SAVE_SECONDS_AFTER_LOSS if attempt.lost else _SAVE_SECONDS, time.monotonic()
        try:
            while not done.wait(min(_CLAIM_SECONDS, interval)):
                # On a cluster that outlives the run, this is what ends the task.
                check_claim(files, context.claim)
                if time.monotonic() - saved >= interval and data.fresh.any():
                    saved = time.monotonic()
                    save()
        except BaseException as failure:
            failures.append(failure)
            users.interrupt()
            built_in.interrupt()

    def tell_driver(text: str) -> None:
        from distributed import get_worker

        get_worker().log_event(long_search_topic(context.claim), text)

    solver = TileSolver(data, task, rows.start, dbm, solve_batch)
    with isolated(context.shipment) as users, isolated(None) as built_in, suppress(Superseded):
        with long_searches_told_to(tell_driver), _beside(keep_up, failures):
            for _ in solver.batches(todo):
                if failures:
                    break
                count(solver.solved, lacking - solver.solved)
        save()
        attempt.end()
        return _ending(data, task)
    return Ending.SUPERSEDED


def complete_channels(chunks: dict[str, np.ndarray], rows: range, source: ChannelSource | Channels) -> None:
    """Fill in the realizations that the chunks lack. The others stay, as CPUs differ in the last bits."""
    stored = Channels.among(chunks).part(slice(len(rows))).arrays
    lacking = np.flatnonzero(
        np.any([np.isnan(a.reshape(len(rows), -1)[:, 0]) for a in stored.values()], axis=0)
    )
    if lacking.size:
        part = slice(int(lacking[0]), int(lacking[-1]) + 1)
        drawn = (
            source.part(part)
            if isinstance(source, Channels)
            else source.read(rows[part].start, rows[part].stop)
        )
        for name, values in drawn.arrays.items():
            np.copyto(stored[name][part], values, where=np.isnan(stored[name][part]))


@contextmanager
def _beside(work: Callable[[threading.Event], None], failures: list[BaseException]) -> Iterator[None]:
    """Run `work` on a thread until the block ends. Its failure comes before any that it has caused."""
    done = threading.Event()
    thread = threading.Thread(target=work, args=(done,), daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        if failures:
            raise failures[0] from None


def load_tile(files: Files, layout: Layout, tile: Tile, interrupted: bool) -> TileData | None:
    """Return what can be kept of a tile."""
    if data := intact_tile(files, layout, tile, interrupted):
        return data
    # Otherwise the old status could vouch for half-written chunks.
    files.delete(tile.chunk("status", layout))
    return None


def _ending(data: TileData, task: Task) -> Ending:
    return Ending.DONE_WITH_CRASHES if _has_crashes(data, task) else Ending.DONE


def _has_crashes(data: TileData, task: Task) -> bool:
    killed = (index for index, cause in data.causes.items() if str(cause).startswith(KILLED))
    return any(not task.strategies[index % len(task.strategies)].user_defined for index in killed)
