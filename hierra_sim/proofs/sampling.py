"""Draw solves from a store, and prove them one by one."""

import io
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..antennas import AnyNetwork
from ..solvers import Solution
from ..solvers.options import SolverOptions
from ..solvers.problems import solve_stages
from ..solvers.solution import solution_from
from ..status import LIMITS, Status
from ..store import network_at
from ..store.reader import Reader
from ..store.schema import CHANNEL_VARIABLES, Tile
from ..strategies import Strategy
from ..strategies.strategy import optimum_columns
from .writing import is_provable, proof_of

_WITH_A_CLAIM = (Status.OPTIMAL, Status.INFEASIBLE, *LIMITS)


@dataclass(frozen=True)
class StoredSolve:
    tile: Tile
    realization: int
    dbm: float
    net: AnyNetwork
    strategy: Strategy
    solution: Solution
    # Of a hierarchy of two, if the store has it.
    first_stage: Solution | None
    options: SolverOptions

    def __str__(self) -> str:
        return f"{self.strategy.label}, realization {self.realization} at {self.dbm:g} dBm"


class CheckedSolve(NamedTuple):
    """A checker's verdict, with the content of the proof's file if it is proved."""

    status: str
    text: str
    content: bytes


class Sample:
    """Up to `size` of the solves that claim a bound, each as likely as any other. With None, all.

    A sample's tiles come in the order of its draw, so that one which is cut short favours no realization.
    """

    def __init__(
        self, reader: Reader, size: int | None, seed: int = 0, without: Collection[Tile] = ()
    ) -> None:
        self._reader, self._strategies = reader, reader.header.strategies
        self._is_provable = np.array([is_provable(strategy) for strategy in self._strategies])
        self._tiles = [tile for tile in reader.begun_tiles() if tile not in without] * bool(
            self._is_provable.any()
        )
        self._ends = np.cumsum([0, *(len(self._places(reader.variable(t, "status"))) for t in self._tiles)])
        self.available = int(self._ends[-1])
        self._ranks = None
        if size is not None and size < self.available:
            self._ranks = np.random.default_rng(seed).choice(self.available, size, replace=False)

    def __len__(self) -> int:
        return self.available if self._ranks is None else len(self._ranks)

    def __iter__(self) -> Iterator[StoredSolve]:
        order: Iterable[int] = range(len(self._tiles))
        if self._ranks is not None:
            order = dict.fromkeys((np.searchsorted(self._ends, self._ranks, side="right") - 1).tolist())
        for index in order:
            start, stop = self._ends[index : index + 2]
            ranks = np.arange(start, stop) if self._ranks is None else self._ranks
            if len(chosen := ranks[(ranks >= start) & (ranks < stop)] - start):
                yield from self._of_tile(self._tiles[index], chosen)

    def _places(self, status: np.ndarray) -> np.ndarray:
        return np.argwhere(np.isin(status, _WITH_A_CLAIM) & self._is_provable)

    def _of_tile(self, tile: Tile, chosen: np.ndarray) -> Iterator[StoredSolve]:
        reader, header = self._reader, self._reader.header
        layout, definition, firsts = header.layout, header.definition, optimum_columns(self._strategies)
        block = reader.read(
            tile, [name for name in ("power", "rate", "bound", "beams") if name in layout.variables]
        )
        channels = {
            name: reader.variable(tile, name) for name in CHANNEL_VARIABLES if name in layout.variables
        }
        options = SolverOptions(
            rtol=definition["solver.rtol"],
            atol=definition["solver.atol"],
            max_nodes=header.config.get("task", {}).get("nodes"),
        )

        def solution_at(*place: int) -> Solution:
            power, rate, bound, beams = (
                block[n][place] if n in block else None for n in ("power", "rate", "bound", "beams")
            )
            return Solution(np.array(power), np.array(rate), np.nan, bound, "", 0, beams=beams)

        (rows, columns), places = layout.span(tile), self._places(block["status"])
        # A run may have erased the tile since it was counted.
        for row, column, index in places[chosen[chosen < len(places)]].tolist():
            strategy, dbm = self._strategies[index], definition["power_dbm"][columns[column]]
            net = network_at(definition, dbm=dbm, **{name: array[row] for name, array in channels.items()})
            first = firsts.get(strategy.stages[0][0]) if len(strategy.stages) == 2 else None
            is_stored = first is not None and block["status"][row, column, first] in _WITH_A_CLAIM
            stage = solution_at(row, column, first or 0) if is_stored else None
            yield StoredSolve(
                tile, rows[row], dbm, net, strategy, solution_at(row, column, index), stage, options
            )


def prove_stored(solves: Sequence[StoredSolve], seconds: float) -> list[CheckedSolve]:
    """Prove each within so many seconds. A hierarchy's stages that the store lacks are solved again."""
    outcomes = []
    for solve in solves:
        net, stages = solve.net, solve.strategy.stages
        earlier = [solve.first_stage] if solve.first_stage else []
        if len(stages) > 1 and not earlier:
            options = replace(solve.options, max_seconds=seconds / len(stages))
            earlier = [solution_from(own, net) for own in solve_stages(net, stages[:-1], options, {})]
        proof = proof_of(net, solve.strategy, [*earlier, solve.solution], solve.options.rtol, seconds, True)
        content = io.BytesIO()
        if proof.status == "proved":
            np.savez_compressed(content, **proof.arrays)
        outcomes.append(CheckedSolve(proof.status, proof.text, content.getvalue()))
    return outcomes
