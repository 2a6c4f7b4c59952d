"""Find the stored solves that a study can use, and make sure that they are those which it would give today.

A definition cannot show that a file is now read in another way, or that an algorithm's model was retrained.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...channels import ChannelSource
from ...channels.source import ROUNDING, Channels
from ...checks import Floats
from ...errors import InputError
from ...status import Status
from ...store.header import Header
from ...store.reader import Reader
from ...store.schema import Tile
from ...store.tiles import DamagedTile, read_record, read_tile
from ...store.writer import inspect
from ...strategies import Strategy
from ...strategies.algorithms import OVER_BUDGET
from ..config.plan import Study
from ..worker.context import Batch
from ..worker.repeats import Comparison, answer_in
from .copying import Source
from .siblings import Siblings

_TILES_COMPARED = _INSTANCES_COMPARED = 8
# Fewer instances are compared if their stored times add up to more.
_COMPARING_SECONDS = 10.0
_ENTRIES = {
    "gain": "the gain from transmitter {transmitter} to receiver {receiver}",
    "channel": "the channel of user {user} and antenna {antenna}",
    "estimate": "the estimate from transmitter {transmitter} to receiver {receiver}",
    "self_interference": "the self-interference of user {user}",
}


@dataclass
class Reuse:
    """`compare` calls an algorithm again on some stored instances."""

    compare: Callable[[Strategy, Batch, Floats], Comparison]
    warn: Callable[[str], None]

    def current(self, study: Study) -> Study:
        """Return the study with new versions of what has changed behind its fingerprint."""
        changes = []
        while (header := inspect(study.files, study.header)) and header.layout.realizations:
            reader, columns = Reader(study.files.url, header), header.indices([], study.strategies)[1]
            if difference := _other_channels(reader, study.channels):
                if study.config.store is not None or not study.channels.digest:
                    raise _refusal(reader, difference, bool(study.channels.digest))
                change, study = (
                    f"scenario {study.config.scenario.name!r}: {difference}",
                    study.with_next_version(None),
                )
            elif stale := next(self._stale(study, reader, columns), None):
                change, study = stale[1], study.with_next_version(stale[0])
            elif any(
                column < 0 and "." in s.digest for column, s in zip(columns, study.strategies, strict=True)
            ):
                break
            else:
                return study
            changes.append(f"{reader.url} holds the results of another version of {change}.")
        if changes:
            where = "in a new store" if study.config.store is None else "beside them"
            self.warn(f"{changes[-1]} They are kept, and this version is solved {where}.")
        return study

    def sources(self, study: Study, header: Header, siblings: Siblings) -> list[Source]:
        """List the other stores that may hold solves of the study, whose own store has this `header`."""
        own, sources = header.indices([], study.strategies)[1], dict[str, Source]()
        for column, strategy in zip(own, study.strategies, strict=True):
            for reader, index in siblings.holding(header.definition, strategy):
                if reader.url == study.files.url:
                    continue
                # Two versions of an algorithm in one store are two sources.
                name = reader.url if not strategy.digest else f"{reader.url} {index}"
                if name not in sources:
                    budgets = reader.header.indices(header.definition["power_dbm"], [])[0]
                    sources[name] = Source(reader, budgets, np.full(len(header.labels), -1))
                    sources[name].check = partial(self._up_to_date, study, own, sources[name])
                sources[name].strategies[column] = index
        return list(sources.values())

    def _up_to_date(self, study: Study, own: np.ndarray, source: Source) -> np.ndarray:
        columns = source.strategies.copy()
        with_estimate = any(
            columns[c] >= 0 for c, s in zip(own, study.strategies, strict=True) if s.sees_estimate
        )
        if not source.reader.is_current() or _other_channels(source.reader, study.channels, with_estimate):
            return np.full(len(columns), -1)
        for index, _ in self._stale(study, source.reader, columns[own]):
            columns[own[index]] = -1
        return columns

    def _stale(self, study: Study, reader: Reader, columns: Iterable[int]) -> Iterator[tuple[int, str]]:
        """Yield each algorithm that no longer gives its stored answers, by its index, with the difference."""
        for index, (strategy, column) in enumerate(zip(study.strategies, columns, strict=True)):
            if strategy.code and column >= 0 and (sample := _stored_answers(reader, column)):
                difference, is_random = self.compare(replace(strategy, code=None), *sample)
                if difference:
                    yield index, f"{strategy.code.name}: {difference}"
                elif is_random:
                    self.warn(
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
            names = ["power", "seconds", *channels, *["beams"] * bool(layout.antennas)]
            block, (rows, columns) = reader.read(tile, names), layout.span(tile)
            answered = np.isin(block["status"], (Status.HEURISTIC, Status.INFEASIBLE))
            for index, cause in read_record(reader.files, layout, tile).causes.items():
                at = np.unravel_index(index, layout.chunks("status"))
                if str(cause).startswith(OVER_BUDGET) and at[0] < len(rows) and block["status"][at]:
                    answered[at] = True
            each = -(-_INSTANCES_COMPARED // len(tiles))
            for row, column in rng.permutation(np.argwhere(answered[..., strategy]))[:each]:
                seconds, power = (block[name][row, column, strategy] for name in ("seconds", "power"))
                if layout.antennas:
                    power = answer_in(power, block["beams"][row, column, strategy], block["channel"][row])
                dbm = reader.header.definition["power_dbm"][columns[column]]
                found.append(
                    (seconds, power, rows[row], dbm, *(block[name][row].copy() for name in channels))
                )
        if len(found) >= _INSTANCES_COMPARED:
            break
    if not found:
        return None
    found = sorted(found[:_INSTANCES_COMPARED], key=lambda each: each[0])
    count = max(1, int((np.cumsum([each[0] for each in found]) <= _COMPARING_SECONDS).sum()))
    _, power, realizations, budgets, *arrays = map(np.array, zip(*found[:count], strict=True))
    return Batch(realizations, budgets, Channels(**dict(zip(channels, arrays, strict=True)))), power


def _other_channels(reader: Reader, channels: ChannelSource, with_estimate: bool = True) -> str | None:
    """Say where the stored channels differ from those of today, in a sample."""
    layout = reader.header.layout
    if layout.users != channels.users:
        return f"it has {layout.users} users, and the channels have {channels.users}"
    if channels.count is not None and layout.realizations > channels.count:
        return f"it has {layout.realizations:,} realizations, and the file {channels.count:,}"
    links = "channel" if channels.antennas else "gain"
    names = [name for name in (links, *channels.optional) if with_estimate or name != "estimate"]
    if (
        (layout.carriers, layout.antennas) != (channels.carriers, channels.antennas)
        or {*names} - {links, *layout.optional}
        or {*layout.optional} - {"estimate", *names}
    ):
        return "it has other variables or carriers"
    # Tiles of the same realizations share their gains.
    tiles = _spread(list({tile.row: tile for tile in reader.begun_tiles()}.values()), _TILES_COMPARED)
    # A user's function may be slow.
    each = -(-_INSTANCES_COMPARED // max(len(tiles), 1)) if channels.digest else None
    return next(filter(None, (_other_gains(reader, tile, channels, names, each) for tile in tiles)), None)


def _other_gains(
    reader: Reader, tile: Tile, channels: ChannelSource, names: list[str], count: int | None
) -> str | None:
    layout, rows = reader.header.layout, reader.header.layout.span(tile)[0][:count]
    given = channels.read(rows.start, rows.stop).arrays
    # A damaged tile is solved again, or found by `verify`.
    with suppress(InputError, DamagedTile):
        block = {name: values[:count] for name, values in reader.read(tile, names).items()}
        for name in names:
            differs = ~np.isclose(block[name], given[name], rtol=ROUNDING, atol=0)
            differs[(block["status"] == Status.PENDING).all(axis=(1, 2))] = False
            if differs.any() and name not in read_tile(reader.files, layout, tile)[1]:
                at = tuple(np.argwhere(differs)[0])
                index = dict(zip(layout.variables[name].dims, at, strict=True))
                what = _ENTRIES.get(name, f"{name} of user {{user}}").format(**index)
                both = f"{block[name][at]:.10g} there and {given[name][at]:.10g} here"
                what += f" on carrier {at[1]}" * ("carrier" in index)
                return f"in realization {rows[at[0]]}, {what} is {both}"
    return None


def _refusal(reader: Reader, difference: str, is_function: bool) -> InputError:
    cause = (
        "Your function has changed"
        if is_function
        else "The version that wrote it read or drew them in another way"
    )
    return InputError(
        f"{reader.url} was solved for other channels than these keys give: {difference}. {cause}, so do not "
        "take its results for those of these channels. It was left as it is. Move it away, or set "
        "store=NEW.zarr, to solve the study afresh."
    )
