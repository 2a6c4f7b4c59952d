"""Make sure that a store was solved for the channels that its definition gives today.

The definition holds a file's hash or a model's keys. It cannot show that the file was read in another way.
"""

from contextlib import suppress

import numpy as np

from ...channels import ChannelSource
from ...errors import InputError
from ...status import Status
from ...store.files import Files
from ...store.schema import Layout, Tile
from ...store.tiles import DamagedTile, read_chunk, read_tile

_TILES_COMPARED = 8
# Another CPU's log and cos differ in the last bits. Any misreading differs by far more.
_ROUNDING = 1e-9
_ENTRIES = {
    "gain": "the gain from transmitter {transmitter} to receiver {receiver}",
    "self_interference": "the self-interference of user {user}",
}


def check_stored_gains(files: Files, layout: Layout, channels: ChannelSource) -> None:
    """Compare the first and last solved tiles, and some between them. Writes nothing."""
    if layout.users != channels.users:
        raise _refusal(files, f"it has {layout.users} users, and the channels have {channels.users}")
    if channels.count is not None and layout.realizations > channels.count:
        raise _refusal(files, f"it has {layout.realizations:,} realizations, and the file {channels.count:,}")
    present = {f"status/{name}" for name in files.names("status")}
    # Tiles of the same realizations share their gains.
    tiles = list(
        {layout.span(t)[0].start: t for t in layout.tiles() if t.chunk("status") in present}.values()
    )
    for index in np.linspace(0, len(tiles) - 1, min(len(tiles), _TILES_COMPARED)):
        # A damaged tile is solved again, or found by `verify`.
        with suppress(DamagedTile):
            _compare(files, layout, tiles[round(index)], channels)


def _compare(files: Files, layout: Layout, tile: Tile, channels: ChannelSource) -> None:
    rows = layout.span(tile)[0]
    solved = (read_chunk(files, layout, tile, "status")[: len(rows)] != Status.PENDING).any(axis=(1, 2))
    for name, given in channels.read(rows.start, rows.stop)._asdict().items():
        if given is None:
            continue
        stored = read_chunk(files, layout, tile, name)[: len(rows)]
        differs = ~np.isclose(stored, given, rtol=_ROUNDING, atol=0)
        differs[~solved] = False
        if differs.any() and name not in read_tile(files, layout, tile)[1]:
            at = tuple(np.argwhere(differs)[0])
            index = dict(zip(layout.variables[name].dims, at, strict=True))
            what = _ENTRIES[name].format(**index) + (f" on carrier {at[1]}" if "carrier" in index else "")
            values = f"{stored[at]:.10g} there and {given[at]:.10g} here"
            raise _refusal(files, f"in realization {rows[at[0]]}, {what} is {values}")


def _refusal(files: Files, difference: str) -> InputError:
    return InputError(
        f"{files.url} was solved for other channels than these keys give: {difference}. The version that "
        "wrote it read or drew them in another way, so do not take its results for those of these channels. "
        "It was left as it is. Move it away, or set store=NEW.zarr, to solve the study afresh."
    )
