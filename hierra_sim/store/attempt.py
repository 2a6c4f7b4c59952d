"""One worker's turn at a tile. Its marker makes it the only writer, even if the last one is still alive."""

import json
import re
import uuid
from contextlib import suppress

from .atomic import Fence, partial_beside
from .files import Files
from .schema import Layout, Tile


class Superseded(Exception):
    """Another attempt has replaced this one's marker."""


class Attempt:
    """It has `left` solves to do, and `earlier` is the marker that it found.

    `lost` says that this run has lost an earlier attempt, and `idle` how many in a row got nowhere.
    """

    def __init__(self, files: Files, tile: Tile, claim: str, earlier: bytes | None, left: int) -> None:
        self._files, self._tile, self._id = files, tile, uuid.uuid4().hex
        self.lost, self.idle = False, 0
        self._predecessors: list[str] = []
        with suppress(ValueError, KeyError, TypeError):
            last = json.loads(earlier or b"")
            if last["claim"] == claim:
                self.lost, self.idle = True, last["idle"] + 1 if last["left"] == left else 0
            # The last one may have died before it had stopped those before it.
            names = [*last.get("predecessors", []), last["id"]]
            self._predecessors = [name for name in names if re.fullmatch("[0-9a-f]{32}", name)]
        counts = {"left": left, "idle": self.idle, "predecessors": self._predecessors}
        self._marker = json.dumps({"id": self._id, "claim": claim, **counts}).encode()

    def begin(self, layout: Layout) -> None:
        """After this, no write of an earlier attempt takes effect."""
        self._files.write(self._tile.marker, self._marker)
        for name in self._predecessors:
            for key in self._tile.record, *(self._tile.chunk(each, layout) for each in layout.variables):
                self._files.delete(partial_beside(key, name))

    def check(self) -> None:
        if self._files.read(self._tile.marker) != self._marker:
            raise Superseded

    def write(self, key: str, content: bytes) -> None:
        try:
            self._files.write(key, content, Fence(self._id, self.check))
        except OSError:
            self.check()
            raise

    def end(self) -> None:
        with suppress(Superseded):
            self.check()
            self._files.delete(self._tile.marker)
