"""What a store lacks, tile by tile, and how far a run has got with it."""

import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from ...store.files import Files
from ...store.inventory import survey
from ...store.schema import Layout, Tile
from ...store.tiles import Cause, DamagedTile, read_chunk, read_record
from ...strategies import SolverOptions
from ..worker.batches import unsolved
from ..worker.task import Assignment

_LOOK_SECONDS = 5.0
# With more workers than this, finished tiles alone keep the count moving.
_TILES_LOOKED_AT = 32


class Progress:
    """Counts the solves up to the last of `realizations`. Those before its first count as done."""

    def __init__(self, files: Files, layout: Layout, realizations: range, options: SolverOptions) -> None:
        self._files, self._layout, self._realizations, self._options = files, layout, realizations, options
        self._lacking: dict[Tile, int] = {}
        for state in survey(files, replace(layout, realizations=realizations.stop), realizations.start):
            if (count := self._count(state.tile, state.status, state.causes)) or state.begun:
                self._lacking[state.tile] = count
        self.total = realizations.stop * layout.powers * layout.strategies
        self.done = self.total - sum(self._lacking.values())
        self._looked = time.monotonic()

    def assignments(self) -> list[Assignment]:
        return [Assignment(self._layout, tile, self._realizations) for tile in self._lacking]

    def update(self, finished: Iterable[Tile]) -> None:
        """Count these tiles, and now and then what the oldest of the others have saved."""
        self.done += sum(self._lacking.pop(tile) for tile in finished)
        if time.monotonic() - self._looked < _LOOK_SECONDS:
            return
        for tile, before in list(islice(self._lacking.items(), _TILES_LOOKED_AT)):
            with suppress(DamagedTile, OSError):
                status = read_chunk(self._files, self._layout, tile, "status")
                self._lacking[tile] = min(
                    before, self._count(tile, status, read_record(self._files, tile).causes)
                )
                self.done += before - self._lacking[tile]
        self._looked = time.monotonic()

    def _count(self, tile: Tile, status: np.ndarray, causes: dict[int, Cause]) -> int:
        mask = Assignment(self._layout, tile, self._realizations).mask()
        return int(np.count_nonzero(unsolved(status, causes, self._options) & mask))
