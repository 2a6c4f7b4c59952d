"""Make sure that stored results are those which the study would give today, before a run builds on them.

A definition cannot show that a file is now read in another way, or that an algorithm's model was retrained.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ...channels import ChannelSource
from ...channels.source import ROUNDING, Channels
from ...checks import Floats
from ...errors import InputError
from ...status import Status
from ...store.files import Files, open_files
from ...store.header import ALGORITHM_VERSION, Header, find_header
from ...store.reader import Reader
from ...store.schema import Tile
from ...store.tiles import DamagedTile, read_record, read_tile
from ...store.writer import inspect
from ...strategies.algorithms import OVER_BUDGET
from ..config.plan import Study
from ..worker.context import Batch
from ..worker.repeats import Comparison

_TILES_COMPARED = _INSTANCES_COMPARED = 8
# Fewer instances are compared if their stored times add up to more.
_COMPARING_SECONDS = 10.0
_ENTRIES = {
    "gain": "the gain from transmitter {transmitter} to receiver {receiver}",
    "self_interference": "the self-interference of user {user}",
}
_STORES_LOOKED_AT = 50


def reusable(
    study: Study, compare: Callable[[int, Batch, Floats], Comparison], warn: Callable[[str], None]
) -> Study:
    """Return the study, with a store that is new or that holds its results. Nothing is written or deleted.

    Where an algorithm has changed behind its fingerprint, each version has a store of its own.
    """
    version, changes = 1, []
    while (header := inspect(study.files, study.header)) and header.layout.realizations:
        reader = Reader(study.files.url, header)
        _check_gains(reader, study.channels)
        if not (change := next(_changes(study, reader, compare, warn), None)):
            return study
        if study.config.store is not None:
            raise InputError(
                f"{study.files.url} holds the results of another version of {change}. It was left as it is. "
                "Choose another store, or go back to the files, packages and settings that it was run with"
            )
        changes.append(f"{study.files.url} holds the results of another version of {change}.")
        study = study.with_algorithm_version(version := version + 1)
    if changes:
        warn(f"{changes[-1]} It was left as it is, and this run has a new store.")
    return study


def _changes(
    study: Study,
    reader: Reader,
    compare: Callable[[int, Batch, Floats], Comparison],
    warn: Callable[[str], None],
) -> Iterator[str]:
    for index, strategy in enumerate(study.strategies):
        if strategy.code and (sample := _stored_answers(reader, index)):
            difference, is_random = compare(index, *sample)
            if difference:
                yield f"{strategy.code.name}: {difference}"
            elif is_random:
                warn(
                    f"{strategy.code.name} gives other answers in each call, so its stored results are "
                    "reused unless they clearly differ. If it draws from `rng`, any change is noticed."
                )


def _spread(items: list[Any], count: int) -> list[Any]:
    """Return the first and the last, and some between them."""
    return [items[round(index)] for index in np.linspace(0, len(items) - 1, min(len(items), count))]


def _stored_answers(reader: Reader, strategy: int) -> tuple[Batch, Floats] | None:
    """Return a few instances that the algorithm has answered, all over the store, and its powers."""
    layout, found, rng = reader.header.layout, [], np.random.default_rng(0)
    tiles, channels = reader.begun_tiles(), [name for name in Channels._fields if name in layout.variables]
    for tile in (tiles[index] for index in rng.permutation(len(tiles))):
        # A damaged tile is solved again, or found by `verify`.
        with suppress(InputError, DamagedTile):
            block, (rows, columns) = reader.read(tile, ["power", "seconds", *channels]), layout.span(tile)
            answered = np.isin(block["status"], (Status.HEURISTIC, Status.INFEASIBLE))
            for index, cause in read_record(reader.files, tile).causes.items():
                at = np.unravel_index(index, layout.chunks("status"))
                if str(cause).startswith(OVER_BUDGET) and at[0] < len(rows) and block["status"][at]:
                    answered[at] = True
            each = -(-_INSTANCES_COMPARED // len(tiles))
            for row, column in rng.permutation(np.argwhere(answered[..., strategy]))[:each]:
                solve = (block[name][row, column, strategy] for name in ("seconds", "power"))
                dbm = reader.header.definition["power_dbm"][columns[column]]
                found.append((*solve, rows[row], dbm, *(block[name][row].copy() for name in channels)))
        if len(found) >= _INSTANCES_COMPARED:
            break
    if not found:
        return None
    found = sorted(found[:_INSTANCES_COMPARED], key=lambda each: each[0])
    count = max(1, int((np.cumsum([each[0] for each in found]) <= _COMPARING_SECONDS).sum()))
    _, power, realizations, budgets, *arrays = map(np.array, zip(*found[:count], strict=True))
    return Batch(realizations, budgets, Channels(*arrays)), power


def _check_gains(reader: Reader, channels: ChannelSource) -> None:
    files, layout = reader.files, reader.header.layout
    if layout.users != channels.users:
        raise _refusal(files, f"it has {layout.users} users, and the channels have {channels.users}")
    if channels.count is not None and layout.realizations > channels.count:
        raise _refusal(files, f"it has {layout.realizations:,} realizations, and the file {channels.count:,}")
    # Tiles of the same realizations share their gains.
    for tile in _spread(list({tile.row: tile for tile in reader.begun_tiles()}.values()), _TILES_COMPARED):
        if difference := _other_gains(reader, tile, channels):
            raise _refusal(files, difference)


def _other_gains(reader: Reader, tile: Tile, channels: ChannelSource) -> str | None:
    layout, rows = reader.header.layout, reader.header.layout.span(tile)[0]
    given = {name: v for name, v in channels.read(rows.start, rows.stop)._asdict().items() if v is not None}
    # A damaged tile is solved again, or found by `verify`.
    with suppress(InputError, DamagedTile):
        block = reader.read(tile, list(given))
        for name, values in given.items():
            differs = ~np.isclose(block[name], values, rtol=ROUNDING, atol=0)
            differs[(block["status"] == Status.PENDING).all(axis=(1, 2))] = False
            if differs.any() and name not in read_tile(reader.files, layout, tile)[1]:
                at = tuple(np.argwhere(differs)[0])
                index = dict(zip(layout.variables[name].dims, at, strict=True))
                what = _ENTRIES[name].format(**index) + (f" on carrier {at[1]}" if "carrier" in index else "")
                both = f"{block[name][at]:.10g} there and {values[at]:.10g} here"
                return f"in realization {rows[at[0]]}, {what} is {both}"
    return None


def _refusal(files: Files, difference: str) -> InputError:
    return InputError(
        f"{files.url} was solved for other channels than these keys give: {difference}. The version that "
        "wrote it read or drew them in another way, so do not take its results for those of these channels. "
        "It was left as it is. Move it away, or set store=NEW.zarr, to solve the study afresh."
    )


def other_fingerprint(study: Study) -> str | None:
    """Return a note on the latest store beside a new one that differs in a fingerprint alone."""
    wanted = study.header.definition
    if (
        study.config.store is not None
        or ALGORITHM_VERSION in wanted
        or not any(s.code for s in study.strategies)
    ):
        return None
    with suppress(OSError):
        stores = sorted(Path(study.files.url).parent.glob("*.zarr"), key=lambda path: -path.stat().st_mtime)
        for store in islice(stores, _STORES_LOOKED_AT):
            with suppress(InputError):
                header = find_header(open_files(str(store)))
                if header and _without_digests(header) == _without_digests(study.header):
                    changed = [
                        name for name in wanted["strategies"] if name not in header.definition["strategies"]
                    ]
                    return (
                        f"This is a new store. {store} has another fingerprint of "
                        f"{', '.join(name.rpartition('#')[0] for name in changed)}: of its code, or of the "
                        "settings, data or files that it uses."
                    )
    return None


def _without_digests(header: Header) -> dict[str, Any]:
    return header.definition | {
        "strategies": [name.partition("#")[0] for name in header.definition["strategies"]]
    }
