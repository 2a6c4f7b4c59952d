"""Check a store against its checksums, and its numbers against the stored gains and powers."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..antennas import AntennaNetwork, AnyNetwork, squared, with_unit_beams
from ..checks import Floats
from ..errors import InputError
from ..network import FEASIBILITY_SLACK, Network, budget_use, has_shared_budgets, user_power
from ..solvers.goals import OBJECTIVES
from ..status import LIMITS, Status
from ..strategies import Strategy
from ..strategies.strategy import optimum_columns
from .claim import claim
from .dataset import network_at
from .files import Files
from .header import Header, read_header
from .inventory import map_tiles
from .metadata import wrong_coordinates
from .schema import ROOT, Tile
from .tiles import DamagedTile, erase_tile, read_tile


@dataclass
class Finding:
    tile: Tile
    solves: int
    problems: list[str]


def verify(files: Files, header: Header) -> Iterator[Finding]:
    """Return what was checked and found in each tile. Pending solves are not a problem."""
    strategies = header.strategies

    def check(tile: Tile) -> Finding:
        finding = _check_tile(files, header, strategies, tile)
        # A run in progress may have written the tile between two of our reads.
        return _check_tile(files, header, strategies, tile) if finding.problems else finding

    return map_tiles(files, check, header.layout.tiles())


def check_metadata(files: Files, header: Header) -> list[str]:
    """Return what is missing or changed outside the tiles."""
    keys = [f"{name}/{ROOT}" for name in (*header.layout.variables, *header.layout.coordinates)]
    missing = [key for key in keys if files.read(key) is None]
    return [*missing, *(f"the coordinate {name}" for name in wrong_coordinates(files, header))]


def make_pending(files: Files, tiles: list[Tile], note: Callable[[str], None]) -> None:
    """Erase tiles, so that the next run solves them again."""
    with claim(files, note):
        layout = read_header(files).layout
        for tile in tiles:
            erase_tile(files, tile, layout)


def _check_tile(files: Files, header: Header, strategies: list[Strategy], tile: Tile) -> Finding:
    begun = files.read(tile.marker(header.layout)) is not None
    if files.read(tile.chunk("status", header.layout)) is None and (
        begun or files.read(tile.record(header.layout)) is None
    ):
        return Finding(tile, 0, [])
    try:
        data, changed = read_tile(files, header.layout, tile)
    except DamagedTile as damage:
        return Finding(tile, 0, [str(damage)])
    # Between a task's first write and its last, the checksums are those of another state.
    problems = [] if begun else [f"{name} has changed since it was written" for name in changed]
    rows, columns = header.layout.span(tile)
    stored = {
        name: data.arrays.pop(name)[header.layout.inside(tile)] for name in header.layout.solve_variables
    }
    solved = stored["status"] != Status.PENDING
    row, column = np.nonzero(solved.any(axis=-1))
    dbm = np.array(header.definition["power_dbm"])[columns.start + column]
    # In pieces, because each instance gets its own copy of the gains.
    step = max(1, 2**22 // max(array[0].size for array in data.arrays.values()))
    for start in range(0, len(row), step):
        piece = slice(start, start + step)
        channels = {name: array[row[piece]] for name, array in data.arrays.items()}
        try:
            net = network_at(header.definition, dbm=dbm[piece], **channels)
        except InputError as error:
            problems.append(f"the stored {error}")
            break
        values = {name: array[row[piece], column[piece]] for name, array in stored.items()}
        for what, wrong in faults(header.definition, strategies, net, values):
            if wrong.any():
                first = start + int(wrong.argmax())
                where = f"realization {rows[row[first]]} at {dbm[first]:g} dBm"
                problems.append(f"{what}: {where}" + (f" and {n - 1} more" if (n := wrong.sum()) > 1 else ""))
    return Finding(tile, int(solved.sum()), problems)


# Another CPU type may round the last digits differently.
_ROUNDING = 1e-9
# An allocation may use the slack of its constraints, which a bound does not allow for.
_SLACK = 1e-6

Values = dict[str, np.ndarray]
Faults = Iterator[tuple[str, np.ndarray]]


def faults(
    definition: Mapping[str, Any], strategies: list[Strategy], given: AnyNetwork, values: Values
) -> Faults:
    """Return each possible fault, and the instances that have it. `values` are by instance and strategy."""
    solves = [{name: array[:, index] for name, array in values.items()} for index in range(len(strategies))]
    optima = optimum_columns(strategies)
    best, nets = np.zeros(given.shape), [with_unit_beams(given, own.get("beams")) for own in solves]
    if "throughput" in optima:
        best = _first_stage_throughput(definition, solves[optima["throughput"]])
    for index, (strategy, net, own) in enumerate(zip(strategies, nets, solves, strict=True)):
        with np.errstate(all="ignore"):
            found = [*_value_faults(strategy, net, own), *_claim_faults(definition, strategy, net, own, best)]
            found += _beam_faults(given, own) if isinstance(given, AntennaNetwork) else ()
            if index in optima.values():
                found.append(
                    ("another strategy's allocation beats its bound", _beaten(strategy, nets, own, solves))
                )
            first = strategy.stages[0][0] if len(strategy.stages) > 1 else None
            # The share of the throughput is among a strategy's constraints.
            if first in optima and first != "throughput":
                short = _misses_share(
                    definition, strategy, (nets[optima[first]], solves[optima[first]]), (net, own)
                )
                found.append((f"it does not keep its share of the best {first}", short))
        solved = own["status"] != Status.PENDING
        yield from ((f"{strategy.label}: {what}", wrong & solved) for what, wrong in found)


def _tolerance(definition: Mapping[str, Any], value: Floats) -> Floats:
    return np.maximum(definition["solver.atol"], definition["solver.rtol"] * abs(value))


def _first_stage_throughput(definition: Mapping[str, Any], tp: Values) -> Floats:
    """Return the least that a certified first stage has found.

    It may lie a tolerance below a capped solve.
    """
    value = np.nan_to_num(tp["throughput"])
    capped = np.where(np.isin(tp["status"], LIMITS), value - _tolerance(definition, value), 0.0)
    return np.where(tp["status"] == Status.OPTIMAL, value, capped)


def _misses_share(
    definition: Mapping[str, Any],
    strategy: Strategy,
    alone: tuple[Network, Values],
    own: tuple[Network, Values],
) -> np.ndarray:
    """Return where a certified hierarchy keeps too little of what its first objective reaches `alone`."""
    name, share = strategy.stages[0]
    objective = OBJECTIVES[name]
    best, kept = (objective.value(net, solve["power"]) for net, solve in (alone, own))
    allowance = _tolerance(definition, best) + _SLACK * best
    short = kept * share > best + allowance if objective.minimised else kept < share * (best - allowance)
    return short & (own[1]["status"] == Status.OPTIMAL)


def _in_every_entry(holds: np.ndarray) -> np.ndarray:
    """Reduce over all users and carriers of each instance."""
    return np.asarray(holds.all(axis=tuple(range(1, holds.ndim))))


def _value_faults(strategy: Strategy, net: Network, own: Values) -> Faults:
    status, power = own["status"], own["power"]
    has_power = _in_every_entry(np.isfinite(power))
    yield "the status is unknown", (status < 0) | (status >= len(Status))
    yield "the allocation is missing", np.isin(status, (Status.OPTIMAL, Status.HEURISTIC)) & ~has_power
    is_miss = strategy.misses(net, power, status)
    is_without = np.isin(status, (Status.INFEASIBLE, Status.ERROR)) & ~is_miss
    yield "there is an allocation, against the status", is_without & has_power
    counts = np.where(is_miss, np.nan, 1.0)
    recomputed = {
        "rate": net.rate(power),
        "throughput": counts * net.throughput(power),
        "total_power": counts * user_power(net, power).sum(axis=-1),
        "gee": counts * net.gee(power),
    }
    for name, expected in recomputed.items():
        close = np.isclose(own[name], expected, rtol=_ROUNDING, atol=0, equal_nan=True)
        yield f"{name} does not follow from the powers", ~_in_every_entry(close)


def _beam_faults(net: AntennaNetwork, own: Values) -> Faults:
    has_power, beams = _in_every_entry(np.isfinite(own["power"])), own["beams"]
    yield (
        "a beam's norm is not 1",
        has_power & ~_in_every_entry(abs(squared(beams).sum(axis=-2) - 1) < _ROUNDING),
    )
    is_allowed = (beams == 0) | net.serves.swapaxes(-1, -2)
    yield "a beam uses an antenna that does not serve its user", has_power & ~_in_every_entry(is_allowed)


def _claim_faults(
    definition: Mapping[str, Any], strategy: Strategy, net: Network, own: Values, best: Floats
) -> Faults:
    """Faults in what a solve claims: that it is feasible, bounded and within tolerance."""
    has_power = _in_every_entry(np.isfinite(own["power"]))
    power = own["power"].copy()
    power[~has_power] = 0.0
    optimal = own["status"] == Status.OPTIMAL
    feasible = strategy.meets_constraints(net, power, np.where(optimal, best, 0.0))
    yield "the allocation is infeasible", has_power & ~feasible & ~strategy.misses(net, power, own["status"])
    yield (
        "a user sends more than its budget",
        ~_in_every_entry(user_power(net, power) <= net.p_max * (1 + FEASIBILITY_SLACK)),
    )
    spent = user_power(net, power)
    if has_shared_budgets(net):
        kept = budget_use(net, spent) <= net.budget_limits * (1 + FEASIBILITY_SLACK)
        yield "a group sends more than its shared budget", has_power & ~_in_every_entry(kept)
    if strategy.on_off:
        at_budget = np.isclose(spent, net.p_max, rtol=_ROUNDING, atol=0)
        yield "a link is neither off nor at full power", ~_in_every_entry((spent == 0) | at_budget)
    if not strategy.heuristic:
        value = strategy.value(net, power)
        gap = value - own["bound"] if strategy.minimises else own["bound"] - value
        rounding = _ROUNDING * abs(value)
        yield "the bound is missing", has_power & np.isnan(own["bound"])
        yield "the value lies beyond its bound", has_power & (gap < -rounding)
        yield (
            "the gap exceeds the tolerance",
            has_power & optimal & (gap > _tolerance(definition, value) + rounding),
        )


def _beaten(strategy: Strategy, nets: list[Network], own: Values, solves: list[Values]) -> np.ndarray:
    """Return where the bound on an objective alone, which holds for every feasible allocation, does not."""
    beaten = np.zeros(own["status"].shape, bool)
    for net, other in (pair for pair in zip(nets, solves, strict=True) if pair[1] is not own):
        value = strategy.value(net, other["power"])
        excess = own["bound"] - value if strategy.minimises else value - own["bound"]
        suspect = (other["status"] != Status.PENDING) & (excess > _SLACK * abs(value))
        if suspect.any():
            beaten |= suspect & net.is_feasible(other["power"])
    return beaten
