"""Solve what a tile lacks, in batches short enough to look up from, and pin a failure on its instance."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...channels.source import Channels
from ...checks import Floats
from ...status import Status
from ...store.schema import MANY_USERS, SOLVE_VARIABLES, VARIABLES
from ...store.tiles import Cause, TileData
from ...strategies import SolverOptions, Strategy
from .context import Solved
from .isolation import KILLED, LoadFailed, SolveFailed, Stuck

_BATCH_SECONDS = 1.0
_SHORT_BATCH_SECONDS = 0.01
_BATCH_GAINS = 2**22
_GROWTH = 80
# One death may be another's doing, such as the kernel's when a neighbour runs out of memory.
_DEATHS = 2


def limits_of(options: SolverOptions) -> dict[int, float]:
    return {
        Status.MEMORY_LIMIT: float(options.max_memory or math.inf),
        Status.TIME_LIMIT: float(options.max_seconds or math.inf),
        Status.NODE_LIMIT: float(options.max_nodes or math.inf),
    }


def batch_seconds(strategies: Sequence[Strategy], users: int) -> float:
    """How long a batch should take. With many users, a quick solve says little of the next."""
    short = users >= MANY_USERS and not any(strategy.batched for strategy in strategies)
    return _SHORT_BATCH_SECONDS if short else _BATCH_SECONDS


def unsolved(status: np.ndarray, causes: dict[int, Cause], options: SolverOptions) -> np.ndarray:
    """What a run takes on: pending solves, failed ones, and those stopped by a lower limit than its own."""
    # As plain integers, which numpy compares without widening the chunk.
    todo = (status == int(Status.PENDING)) | (status == int(Status.ERROR))
    for stop, limit in limits_of(options).items():
        for index in np.flatnonzero(status == int(stop)).tolist():
            earlier = causes.get(index)
            todo.flat[index] = not isinstance(earlier, float) or earlier < limit
    return todo


def _no_result(**known: float | None) -> dict[str, np.ndarray]:
    return {name: np.array([known.get(name, VARIABLES[name].fill)]) for name in SOLVE_VARIABLES}


@dataclass
class TileSolver:
    """Fills `data`. Its rows and columns index the chunks."""

    data: TileData
    dbm: Floats
    options: SolverOptions
    solve: Callable[[Sequence[int], Channels, Floats], list[Solved]]
    batch_seconds: float = _BATCH_SECONDS
    solved: int = 0

    def batches(self, todo: np.ndarray) -> Iterator[None]:
        """Solve all of `todo`, and yield after each batch."""
        largest = max(1, _BATCH_GAINS // self.data.arrays["gain"][0].size)
        left, by_budget = todo.any(axis=-1), np.argsort(-self.dbm)
        while left.any():
            # Instances that lack the same strategies go together, so that those share their first stage.
            lacking = todo[np.unravel_index(left.argmax(), left.shape)]
            alike = (todo == lacking).all(axis=-1)
            left &= ~alike
            # A realization's largest budget comes first: it is the slowest, and sets the next batch's size.
            rows, ranks = np.nonzero(alike[:, by_budget])
            instances, size = np.column_stack([rows, by_budget[ranks]]), 1
            while len(instances):
                started = time.monotonic()
                yield from self._bisect(instances[:size], np.flatnonzero(lacking).tolist())
                speed = size / max(time.monotonic() - started, 1e-6)
                instances = instances[size:]
                size = max(1, min(int(speed * self.batch_seconds), size * _GROWTH, largest))

    def _bisect(self, instances: np.ndarray, chosen: list[int], deaths: int = 0) -> Iterator[None]:
        rows, columns = instances.T
        arrays = self.data.arrays
        channels = Channels(**{name: arrays[name][rows] for name in Channels._fields if name in arrays})
        try:
            results = self.solve(chosen, channels, self.dbm[columns])
        except ChildProcessError:
            raise
        except LoadFailed as failure:
            raise failure.args[0] from None
        except Stuck:
            cause = None
        except (Exception, SystemExit) as error:
            cause = str(error if isinstance(error, SolveFailed) else SolveFailed.raised(error))
        else:
            for strategy, solved in zip(chosen, results, strict=True):
                self._keep(rows, columns, strategy, solved)
            yield
            return
        if len(chosen) > 1:
            for strategy in chosen:
                yield from self._bisect(instances, [strategy])
        elif len(instances) > 1:
            # Each halving would wait for a stuck instance once more.
            for part in np.array_split(instances, len(instances) if cause is None else 2):
                yield from self._bisect(part, chosen)
        elif cause is None:
            stopped = _no_result(status=Status.TIME_LIMIT, seconds=self.options.max_seconds)
            self._keep(rows, columns, chosen[0], Solved(stopped, {}))
            yield
        elif cause.startswith(KILLED) and deaths + 1 < _DEATHS:
            yield from self._bisect(instances, chosen, deaths + 1)
        else:
            self._keep(rows, columns, chosen[0], Solved(_no_result(status=Status.ERROR), {0: cause}))
            yield

    def _keep(self, rows: np.ndarray, columns: np.ndarray, strategy: int, solved: Solved) -> None:
        flat = np.ravel_multi_index((rows, columns, strategy), self.data.fresh.shape)
        for name, values in solved.values.items():
            chunk = self.data.arrays[name]
            chunk.reshape(-1, *chunk.shape[3:])[flat] = values
        causes = self.data.causes
        if causes:
            for index in flat.tolist():
                causes.pop(index, None)
        causes.update({int(flat[index]): cause for index, cause in solved.errors.items()})
        for stop, limit in limits_of(self.options).items():
            causes.update(dict.fromkeys(flat[solved.values["status"] == stop].tolist(), limit))
        self.data.fresh.reshape(-1)[flat] = True
        self.solved += len(flat)
