"""Check a store against its checksums, and its numbers against the stored gains and powers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..network import Network
from ..status import Status
from ..strategies import Strategy, strategy_from_label
from .claim import claim
from .dataset import network_at
from .files import Files
from .header import Header
from .inventory import map_tiles
from .metadata import wrong_coordinates
from .schema import COORDINATES, ROOT, VARIABLES, Tile
from .tiles import DamagedTile, erase_tile, read_tile

# Another CPU type may round the last digits differently.
_ROUNDING = 1e-9

Faults = Iterator[tuple[str, np.ndarray]]


@dataclass
class Finding:
    tile: Tile
    solves: int
    problems: list[str]


def verify(files: Files, header: Header) -> Iterator[Finding]:
    """What was checked and found in each tile. Pending solves are not a problem."""
    strategies = [strategy_from_label(label) for label in header.labels]

    def check(tile: Tile) -> Finding:
        finding = _check_tile(files, header, strategies, tile)
        # A run in progress may have written the tile between two of our reads.
        return _check_tile(files, header, strategies, tile) if finding.problems else finding

    return map_tiles(files, check, header.layout.tiles())


def check_metadata(files: Files, header: Header) -> list[str]:
    """What is missing or changed outside the tiles."""
    omegas = [strategy_from_label(label).omega for label in header.labels]
    keys = [f"{name}/{ROOT}" for name in (*VARIABLES, *COORDINATES)]
    missing = [key for key in keys if files.read(key) is None]
    return [*missing, *(f"the coordinate {name}" for name in wrong_coordinates(files, header, omegas))]


def make_pending(files: Files, tiles: list[Tile], note: Callable[[str], None]) -> None:
    """Erase tiles, so that the next run solves them again."""
    with claim(files, note):
        for tile in tiles:
            erase_tile(files, tile)


def _check_tile(files: Files, header: Header, strategies: list[Strategy], tile: Tile) -> Finding:
    begun = files.read(tile.marker) is not None
    if files.read(tile.chunk("status")) is None and (begun or files.read(tile.record) is None):
        return Finding(tile, 0, [])
    try:
        data, changed = read_tile(files, header.layout, tile)
    except DamagedTile as damage:
        return Finding(tile, 0, [str(damage)])
    # Between a task's first write and its last, the checksums are those of another state.
    problems = [] if begun else [f"{name} has changed since it was written" for name in changed]
    rows, columns = header.layout.span(tile)
    gain = data.arrays.pop("gain")[: len(rows)]
    stored = {name: array[header.layout.inside(tile)] for name, array in data.arrays.items()}
    solved = stored["status"] != Status.PENDING
    row, column = np.nonzero(solved.any(axis=-1))
    dbm = np.array(header.definition["power_dbm"])[columns.start + column]
    # In pieces, because each instance gets its own copy of the gains.
    step = max(1, 2**22 // header.layout.users**2)
    for start in range(0, len(row), step):
        piece = slice(start, start + step)
        try:
            net = network_at(header.definition, gain[row[piece]], dbm[piece])
        except InputError as error:
            problems.append(f"the stored {error}")
            break
        values = {name: array[row[piece], column[piece]] for name, array in stored.items()}
        for what, wrong in _faults(header, strategies, net, values):
            if wrong.any():
                first = start + int(wrong.argmax())
                where = f"realization {rows[row[first]]} at {dbm[first]:g} dBm"
                problems.append(f"{what}: {where}" + (f" and {n - 1} more" if (n := wrong.sum()) > 1 else ""))
    return Finding(tile, int(solved.sum()), problems)


def _faults(
    header: Header, strategies: list[Strategy], net: Network, values: dict[str, np.ndarray]
) -> Faults:
    best = np.zeros(net.shape)
    if "tp" in header.labels:
        tp = header.labels.index("tp")
        best = np.where(values["status"][:, tp] == Status.OPTIMAL, values["throughput"][:, tp], 0.0)
    for index, strategy in enumerate(strategies):
        own = {name: array[:, index] for name, array in values.items()}
        solved = own["status"] != Status.PENDING
        with np.errstate(all="ignore"):
            faults = [*_value_faults(net, own), *_claim_faults(header, strategy, net, own, best)]
        yield from ((f"{strategy.label}: {what}", wrong & solved) for what, wrong in faults)


def _value_faults(net: Network, own: dict[str, np.ndarray]) -> Faults:
    status, power = own["status"], own["power"]
    has_power = np.isfinite(power).all(axis=-1)
    yield "the status is unknown", (status < 0) | (status >= len(Status))
    yield "the allocation is missing", np.isin(status, (Status.OPTIMAL, Status.HEURISTIC)) & ~has_power
    yield (
        "there is an allocation, against the status",
        np.isin(status, (Status.INFEASIBLE, Status.ERROR)) & has_power,
    )
    recomputed = {
        "rate": net.rate(power),
        "throughput": net.throughput(power),
        "total_power": power.sum(axis=-1),
        "gee": net.gee(power),
    }
    for name, expected in recomputed.items():
        close = np.isclose(own[name], expected, rtol=_ROUNDING, atol=0, equal_nan=True)
        yield f"{name} does not follow from the powers", ~close.reshape(len(status), -1).all(axis=-1)


def _claim_faults(
    header: Header, strategy: Strategy, net: Network, own: dict[str, np.ndarray], best: np.ndarray
) -> Faults:
    """Faults in what a solve claims: that it is feasible, bounded and within tolerance."""
    has_power = np.isfinite(own["power"]).all(axis=-1)
    power = np.where(has_power[:, None], own["power"], 0.0)
    optimal = own["status"] == Status.OPTIMAL
    feasible = strategy.meets_constraints(net, power, np.where(optimal, best, 0.0))
    yield "the allocation is infeasible", has_power & ~feasible
    if not strategy.heuristic:
        value = strategy.value(net, power)
        gap = value - own["bound"] if strategy.minimises else own["bound"] - value
        rounding = _ROUNDING * abs(value)
        tolerance = np.maximum(
            header.definition["solver.atol"], header.definition["solver.rtol"] * abs(value)
        )
        yield "the value lies beyond its bound", has_power & (gap < -rounding)
        yield "the gap exceeds the tolerance", has_power & optimal & ~(gap <= tolerance + rounding)
