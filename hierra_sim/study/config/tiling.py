"""Choose a study's tile. Results do not depend on it; the balance of work and the number of files do."""

from collections.abc import Sequence
from math import ceil, prod

from ...antennas import AnyNetwork, link_numbers
from ...errors import InputError
from ...network import allocation_shape
from ...store.schema import MANY_USERS, Layout
from ...strategies import SolverOptions, Strategy
from .schema import TaskConfig

# Enough for the kernels to outweigh the writes; and 44,000 files if extended to a million realizations.
_CHEAP_ROWS = 250
_MOST_TILES, _FILES_PER_TILE, _FILE_QUOTA = 8000, 11, 100_000
_TILES_OF_SLOW_STUDIES = 1000
_TILE_SECONDS, _SHORT_TILE_SECONDS = 2.0, 0.25
_DEFAULT_BYTES = 64e6
_MOST_BYTES = 2e9
# The tile, a network's copy of its gains, and what is written or sent to a child process.
_COPIES_OF_A_TILE = 3


def choose_layout(
    realizations: int,
    powers: int,
    net: AnyNetwork,
    strategies: Sequence[Strategy],
    options: SolverOptions,
    task: TaskConfig,
    has_own_model: bool = False,
    studies: int = 1,
) -> Layout:
    """Return the layout of a new store for networks like `net`, among so many `studies` of a sweep."""
    users, carriers = net.users, allocation_shape(net)[0] if net.carriers else None
    antennas = getattr(net, "antennas", None)
    for key, size in (("realizations", task.realizations), ("powers", task.powers)):
        if size is not None and size < 1:
            raise InputError(f"task.{key} must be at least 1, got {size}")
    seconds = sum(strategy.guess_seconds(net, options) for strategy in strategies)
    instances = _TILE_SECONDS / seconds
    if users >= MANY_USERS:
        # One draw may take a thousand times as long as another, and holds up the rest of its tile.
        unknown = any(strategy.user_defined and not strategy.batched for strategy in strategies)
        fewest = 1 if unknown else _SHORT_TILE_SECONDS / seconds
        if unknown or not any(strategy.batched for strategy in strategies):
            instances = min(instances, max(realizations * powers / _TILES_OF_SLOW_STUDIES, fewest))
    instance_bytes = 8 * len(strategies) * (((carriers or 1) + 1 + 2 * (antennas or 0)) * users + 7)

    # A realization is split only if it is slow, and while that does not make too many tiles.
    columns = max(ceil(instances), ceil(realizations * powers / _TILES_OF_SLOW_STUDIES))
    columns = min(task.powers or min(columns, ceil(_DEFAULT_BYTES / instance_bytes)), powers)
    row_bytes = columns * instance_bytes + 8 * link_numbers(net)

    rows = min(int(instances / columns), _CHEAP_ROWS)
    if has_own_model or any(strategy.user_defined for strategy in strategies):
        # Nothing is known of its cost, so even a small study is spread over the workers.
        rows = min(rows, realizations, ceil(realizations * studies / 16))
    rows = max(rows, ceil(realizations * ceil(powers / columns) / _MOST_TILES))
    rows = task.realizations or max(1, min(rows, int(_DEFAULT_BYTES / row_bytes)))
    if rows * row_bytes > _MOST_BYTES:
        raise InputError(
            f"a tile of {rows:,} realizations and {columns} powers takes {rows * row_bytes / 1e9:.1f} GB, "
            f"and the limit is {_MOST_BYTES / 1e9:g} GB: lower task.realizations or task.powers"
        )
    return Layout(
        realizations, powers, len(strategies), users, rows, columns, carriers=carriers, antennas=antennas
    )


def extra_memory(layout: Layout) -> int:
    """Return the bytes by which a tile, with its copies, exceeds what every worker has room for."""
    size = sum(8 * prod(layout.chunks(name)) for name in layout.variables)
    return max(0, int(_COPIES_OF_A_TILE * (size - 1.25 * _DEFAULT_BYTES)))


def misfit(layout: Layout, workers: int) -> str | None:
    """Return advice on tiles that are too many for a file quota, or far too few for the workers."""
    tiles = layout.rows_of_tiles * layout.tiles_per_row
    if (files := tiles * _FILES_PER_TILE) > _FILE_QUOTA:
        return f"the store may grow to {files:,} files; a new one with a higher task.realizations has fewer."
    if workers > 2 * tiles:
        return (
            f"{workers} workers share {tiles} tile(s); a new store with a lower task.realizations has more."
        )
    return None
