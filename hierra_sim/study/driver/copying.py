"""Copy solves from other stores, or from a store's last generation, into the tiles that lack them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from ...channels.source import Channels
from ...status import Status
from ...store.claim import Attempt, check_claim
from ...store.header import Header
from ...store.inventory import TileState, survey
from ...store.reader import Reader
from ...store.schema import Tile
from ...store.tiles import TileData, intact_tile, write_tile
from ..config.plan import Study
from ..worker.batches import unsolved
from ..worker.task import complete_channels, load_tile

_TILES_KEPT = 4


@dataclass(eq=False)
class Source:
    """A store to copy from."""

    reader: Reader
    # For each budget and each strategy of the new store: its index in this one, or -1.
    budgets: np.ndarray
    strategies: np.ndarray
    # Whether it is the same store, of which errors and solves under a lower cap are kept too.
    is_own: bool = False
    # Returns `strategies` without those whose results are out of date. That may take seconds, so it waits
    # until the store has something to give.
    check: Callable[[], np.ndarray] | None = None

    @cached_property
    def begun(self) -> set[Tile]:
        return set(self.reader.begun_tiles())


def copy_solves(study: Study, header: Header, claim: str, sources: Sequence[Source]) -> int:
    """Fill the tiles of `header` in the study's store, and return how many solves that has given."""
    copier = _Copier(study, header, claim, sources)
    return sum(map(copier.fill, survey(study.files, header.layout))) if sources else 0


class _Copier:
    def __init__(self, study: Study, header: Header, claim: str, sources: Sequence[Source]) -> None:
        self.study, self.header, self.claim, self.sources = study, header, claim, sources
        self.layout, self.files = header.layout, study.files
        self._read = lru_cache(_TILES_KEPT)(self._read_source)
        self._channels = lru_cache(1)(self._channels_of_row)

    def fill(self, state: TileState) -> int:
        tile, (rows, columns) = state.tile, self.layout.span(state.tile)
        wanted = range(self.study.header.layout.realizations)
        lacking = unsolved(state.status, state.causes, self.study.options)
        data = None
        for source in self.sources:
            if not source.is_own:
                lacking &= self.layout.mask(tile, wanted, self.header.selection)
            budgets = source.budgets[columns.start : columns.stop]
            if source.check and any(
                other in source.begun and lacking[here].any()
                for other, here, _ in source.reader.header.layout.overlaps(rows, budgets, source.strategies)
            ):
                source.strategies, source.check = source.check(), None
            for other, here, there in source.reader.header.layout.overlaps(rows, budgets, source.strategies):
                if other in source.begun and lacking[here].any() and (found := self._read(source, other)):
                    taken = lacking[here] & found[1][there]
                    if taken.any():
                        data = data or self._load(state)
                        here, there = (
                            tuple(np.broadcast_to(i, taken.shape)[taken] for i in at) for at in (here, there)
                        )
                        self._take(data, here, source, found[0], there)
                        lacking[here] = False
        if data is None:
            return 0
        self._write(tile, data, state.status != int(Status.PENDING))
        return int(data.fresh.sum())

    def _read_source(self, source: Source, tile: Tile) -> tuple[TileData, np.ndarray] | None:
        """Return a tile, and the solves in it that are worth copying."""
        files, layout = source.reader.files, source.reader.header.layout
        before = files.read(tile.chunk("status", layout))
        data = intact_tile(files, layout, tile, files.read(tile.marker(layout)) is not None)
        # Another run may be writing it, or laying the store out anew.
        if (
            data is None
            or files.read(tile.chunk("status", layout)) != before
            or not source.reader.is_current()
        ):
            return None
        status = data.arrays["status"]
        if source.is_own:
            return data, status != int(Status.PENDING)
        return data, ~unsolved(status, data.causes, self.study.options)

    def _channels_of_row(self, row: int) -> dict[str, np.ndarray]:
        """Return the chunks that the tiles of a row share, with what any of them has stored."""
        for tile in (Tile(row, column) for column in range(self.layout.tiles_per_row)):
            is_begun = self.files.read(tile.marker(self.layout)) is not None
            if data := intact_tile(self.files, self.layout, tile, is_begun):
                return Channels.among(data.arrays).arrays
        return Channels.among(TileData.blank(self.layout).arrays).arrays

    def _load(self, state: TileState) -> TileData:
        channels = self._channels(state.tile.row)
        data = load_tile(self.files, self.layout, state.tile, state.begun) or TileData.blank(self.layout)
        data.arrays |= channels
        return data

    def _take(self, data: TileData, here: tuple, source: Source, other: TileData, there: tuple) -> None:
        for name in self.layout.solve_variables:
            data.arrays[name][here] = other.arrays[name][there] if name in other.arrays else np.nan
        data.fresh[here] = True
        if data.causes or other.causes:
            flat = (
                np.ravel_multi_index(at, d.fresh.shape).tolist() for at, d in ((here, data), (there, other))
            )
            for ours, theirs in zip(*flat, strict=True):
                data.causes.pop(ours, None)
                data.causes |= {ours: other.causes[theirs]} if theirs in other.causes else {}
        key, first = "network.estimate_error_db", np.unique(here[0], return_index=True)[1]
        has_our_estimate = source.reader.header.definition.get(key) == self.header.definition.get(key)
        for name, chunk in Channels.among(data.arrays).arrays.items():
            if name != "estimate" or has_our_estimate:
                rows = here[0][first]
                chunk[rows] = np.where(
                    np.isnan(chunk[rows]), other.arrays[name][there[0][first]], chunk[rows]
                )

    def _write(self, tile: Tile, data: TileData, had_result: np.ndarray) -> None:
        # The checksums end with the last solved realization, so that they hold when others are drawn.
        count = int(np.flatnonzero(data.arrays["status"].any(axis=(1, 2)))[-1]) + 1
        rows = self.layout.span(tile)[0][:count]
        complete_channels(data.arrays, rows, self.study.channels)
        check_claim(self.files, self.claim)
        attempt = Attempt(
            self.files, self.layout, tile, self.claim, self.files.read(tile.marker(self.layout)), -1
        )
        attempt.begin()
        write_tile(
            attempt.write, replace(self.layout, realizations=rows.stop), tile, data, had_result & data.fresh
        )
        attempt.end()
