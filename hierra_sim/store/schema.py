"""The format: the variables, and how they are cut into tiles. Released stores depend on all of it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from ..status import Status

# Those that are read. The last is written.
FORMAT_VERSIONS = (1, 2, 3)
GENERATOR = "hierra_sim"
ROOT = "zarr.json"
# The subgroup for claims, checksums and the causes of errors. xarray does not look into it.
LEDGER = "_ledger"
# From here on solve times differ so much between draws that tiles and batches are kept small.
MANY_USERS = 16

_SOLVE = ("realization", "P", "strategy")
_USER = (*_SOLVE, "user")
_UNKNOWN = complex(np.nan, np.nan)
_LINK = ("realization", "receiver", "transmitter")


class Variable(NamedTuple):
    dims: tuple[str, ...]
    meaning: str
    units: str | None = None
    dtype: str = "<f8"
    fill: Any = np.nan
    # In a store with carriers, their axis comes before this one.
    carrier_before: str | None = None

    def with_carriers(self) -> "Variable":
        if self.carrier_before is None:
            return self
        at = self.dims.index(self.carrier_before)
        return self._replace(dims=(*self.dims[:at], "carrier", *self.dims[at:]))


VARIABLES = {
    "gain": Variable(_LINK, "power gain over noise power", "1/W", carrier_before="receiver"),
    "power": Variable(_USER, "transmit power", "W", carrier_before="user"),
    "rate": Variable(_USER, "rate", "bit/s"),
    "throughput": Variable(_SOLVE, "weighted sum of the rates", "bit/s"),
    "total_power": Variable(_SOLVE, "sum of the transmit powers", "W"),
    "gee": Variable(_SOLVE, "global energy efficiency", "bit/J"),
    "bound": Variable(_SOLVE, "bound on the strategy's last objective, in that objective's unit"),
    # A float, so that an unsolved instance reads NaN and not 0.
    "nodes": Variable(_SOLVE, "boxes examined"),
    "seconds": Variable(_SOLVE, "time spent solving", "s"),
    "status": Variable(_SOLVE, "how the solve ended", dtype="i1", fill=int(Status.PENDING)),
}
# A store with antennas has these in the place of the gains.
ANTENNA_VARIABLES = {
    "channel": Variable(
        ("realization", "user", "antenna"),
        "complex channel over the root of the noise",
        "W^-0.5",
        "<c16",
        _UNKNOWN,
    ),
    "beams": Variable((*_SOLVE, "antenna", "user"), "beams of unit norm", None, "<c16", _UNKNOWN),
}
# Only in the stores whose layout says so.
_EACH_USER = ("realization", "user")
OPTIONAL_VARIABLES = {
    "estimate": Variable(_LINK, "estimate of the gain", "1/W", carrier_before="receiver"),
    "self_interference": Variable(_EACH_USER, "self-interference gain over noise power", "1/W"),
    "p_max": Variable(_EACH_USER, "the most that the user can send, whatever P is", "W"),
    "min_rate": Variable(_EACH_USER, "minimum rate", "bit/s"),
    "weights": Variable(_EACH_USER, "weight of the rate in the throughput"),
    "mu": Variable(_EACH_USER, "power drawn for each W sent"),
    "max_sinr": Variable(_EACH_USER, "SINR above which the rate rises no further"),
    "p_circuit": Variable(_EACH_USER, "power that the user draws anyway", "W"),
}
# Only in a store that was laid out for a capped `htee`.
CAPPED_VARIABLES = {
    "kept_bound": Variable(
        _SOLVE, "share of the highest throughput that no allocation with less power exceeds"
    )
}
ALL_VARIABLES = OPTIONAL_VARIABLES | ANTENNA_VARIABLES | CAPPED_VARIABLES | VARIABLES
# The others describe the channels, and the tiles of a row share them.
SOLVE_VARIABLES = tuple(name for name, variable in ALL_VARIABLES.items() if "strategy" in variable.dims)
CHANNEL_VARIABLES = ("gain", "channel", *OPTIONAL_VARIABLES)
COORDINATES = ("realization", "P", "strategy", "omega", "user", "receiver", "transmitter")
ARRAYS = (*ALL_VARIABLES, *COORDINATES, "carrier", "antenna")


class Tile(NamedTuple):
    """A block of realizations (row) and power budgets (column): one chunk of each variable."""

    row: int
    column: int

    def __str__(self) -> str:
        return f"{self.row}.{self.column}"

    def chunk(self, variable: str, layout: "Layout") -> str:
        """Return its key."""
        # Keys separated by dots need no folders, which count against a file quota too.
        dims = layout.variables[variable].dims
        index = ({"realization": self.row, "P": self.column}.get(dim, 0) for dim in dims)
        return f"{variable}/{layout.chunk_prefix}{'.'.join(map(str, index))}"

    def record(self, layout: "Layout") -> str:
        """Return the key of its checksums, and of the causes of its errors and stops."""
        return f"{LEDGER}/{layout.ledger_prefix}{self}.json"

    def marker(self, layout: "Layout") -> str:
        """Return the key of a file that exists from the start of a task on this tile to its last write."""
        return f"{LEDGER}/{layout.ledger_prefix}{self}.begun"


class Selection(NamedTuple):
    """Some of a store's budgets and strategies, by their indices, in the order in which a run has asked."""

    budgets: tuple[int, ...]
    strategies: tuple[int, ...]


# The name of a chunk, or of a tile's file in the ledger. It starts with its generation's prefix.
TILE_FILE = re.compile(r"(c\.|\d+-|)(\d+(?:\.\d+)*)(\.json|\.begun|)")


@dataclass(frozen=True)
class Layout:
    """The sizes of a store and of its tiles."""

    realizations: int
    powers: int
    strategies: int
    users: int
    tile_realizations: int
    tile_powers: int
    # Those of `OPTIONAL_VARIABLES` that it has.
    optional: tuple[str, ...] = ()
    # None for one band, which has no such axis.
    carriers: int | None = None
    # How often it has been laid out anew, for more budgets or strategies.
    generation: int = 0
    # None where the channels are gains.
    antennas: int | None = None
    has_kept_bound: bool = False

    @property
    def chunk_prefix(self) -> str:
        """Generations take turns with Zarr's two ways to name chunks, so two can lie side by side."""
        return "" if self.generation % 2 else "c."

    @property
    def ledger_prefix(self) -> str:
        return f"{self.generation}-" if self.generation else ""

    @property
    def variables(self) -> dict[str, Variable]:
        """Those of this store. `status` is the last, as it is for a writer."""
        variables = {name: OPTIONAL_VARIABLES[name] for name in self.optional}
        variables |= CAPPED_VARIABLES if self.has_kept_bound else {}
        if self.antennas:
            return (
                variables | ANTENNA_VARIABLES | {name: v for name, v in VARIABLES.items() if name != "gain"}
            )
        variables |= VARIABLES
        return {name: v.with_carriers() for name, v in variables.items()} if self.carriers else variables

    @property
    def solve_variables(self) -> tuple[str, ...]:
        return tuple(name for name in self.variables if name in SOLVE_VARIABLES)

    @property
    def coordinates(self) -> tuple[str, ...]:
        if self.antennas:
            return (*COORDINATES[:-2], "antenna")
        return (*COORDINATES, "carrier") if self.carriers else COORDINATES

    def shape(self, variable: str) -> tuple[int, ...]:
        return self._sizes(variable, self.realizations, self.powers)

    def chunks(self, variable: str) -> tuple[int, ...]:
        return self._sizes(variable, self.tile_realizations, self.tile_powers)

    def _sizes(self, variable: str, realizations: int, powers: int) -> tuple[int, ...]:
        sizes = {"realization": realizations, "P": powers, "strategy": self.strategies}
        sizes |= {"carrier": self.carriers or 1, "antenna": self.antennas or 1}
        return tuple(sizes.get(dim, self.users) for dim in self.variables[variable].dims)

    @property
    def rows_of_tiles(self) -> int:
        return ceil(self.realizations / self.tile_realizations)

    @property
    def tiles_per_row(self) -> int:
        return ceil(self.powers / self.tile_powers)

    def tiles(self, start: int = 0) -> Iterator[Tile]:
        """Return the tiles that hold the realizations from `start` on."""
        for row in range(start // self.tile_realizations, self.rows_of_tiles):
            for column in range(self.tiles_per_row):
                yield Tile(row, column)

    def span(self, tile: Tile) -> tuple[range, range]:
        """Return the indices of a tile's realizations and powers. At the edge they do not fill its chunks."""
        first, left = tile.row * self.tile_realizations, tile.column * self.tile_powers
        return (
            range(first, min(first + self.tile_realizations, self.realizations)),
            range(left, min(left + self.tile_powers, self.powers)),
        )

    def overlaps(
        self, rows: range, budgets: np.ndarray, strategies: np.ndarray
    ) -> Iterator[tuple[Tile, tuple[np.ndarray, ...], tuple[np.ndarray, ...]]]:
        """Yield each tile with some of these solves, their index among them, and their index in its chunks.

        `budgets` and `strategies` are indices of this store, or -1 for one that it lacks.
        """
        numbers, held = (
            np.arange(rows.start, min(rows.stop, self.realizations)),
            np.flatnonzero(strategies >= 0),
        )
        for row in np.unique(numbers // self.tile_realizations).tolist():
            own = numbers[numbers // self.tile_realizations == row]
            for column in np.unique(budgets[budgets >= 0] // self.tile_powers).tolist():
                at = np.flatnonzero(budgets // self.tile_powers == column)
                inside = np.ix_(
                    own % self.tile_realizations, budgets[at] % self.tile_powers, strategies[held]
                )
                yield Tile(row, column), np.ix_(own - rows.start, at, held), inside

    def mask(self, tile: Tile, realizations: range, selection: Selection | None) -> np.ndarray:
        """Mark the solves of a tile's chunk that are of these realizations, and selected."""
        rows, columns = self.span(tile)
        first, stop = realizations.start - rows.start, min(realizations.stop, rows.stop) - rows.start
        mask = np.zeros(self.chunks("status"), bool)
        mask[max(first, 0) : max(stop, 0), : len(columns)] = True
        if selection:
            mask[:, : len(columns)] &= np.isin(columns, selection.budgets)[:, None]
            mask &= np.isin(range(self.strategies), selection.strategies)
        return mask

    def inside(self, tile: Tile) -> tuple[slice, slice]:
        """Return the part of a tile's chunks that its span fills."""
        rows, columns = self.span(tile)
        return slice(len(rows)), slice(len(columns))
