"""Solve what a tile lacks, in batches short enough to look up from, and pin a failure on its instance."""

import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...antennas import with_unit_beams
from ...channels.source import Channels
from ...checks import Floats
from ...errors import InputError
from ...status import LIMITS, Status
from ...store.schema import ALL_VARIABLES, MANY_USERS, SOLVE_VARIABLES
from ...store.tiles import Cause, Stop, TileData
from ...strategies import SolverOptions
from ...strategies.algorithms import OVER_BUDGET
from ...user_code import Died, Stuck
from ...user_code.calls import describe
from .context import Batch, Solved, Task

KILLED = "it killed its worker process"

_BATCH_SECONDS = 1.0
# With many users, a quick solve says little of the next.
_SHORT_BATCH_SECONDS = 0.01
_BATCH_GAINS = 2**20
_GROWTH = 80
# One death may be another's doing, such as the kernel's when a neighbour runs out of memory.
_DEATHS = 2


def stops_of(options: SolverOptions) -> dict[int, Stop]:
    """Return what to record of a solve that ends with each status of a limit."""
    limits = options.max_memory, options.max_seconds, options.max_nodes
    memory = float(options.max_memory or math.inf)
    return {
        status: Stop(float(limit or math.inf), memory) for status, limit in zip(LIMITS, limits, strict=True)
    }


def unsolved(status: np.ndarray, causes: dict[int, Cause], options: SolverOptions) -> np.ndarray:
    """Mark what a run takes on: pending solves, those that raised, and those stopped under lower limits.

    An answer is never asked for again, or each run would keep a random algorithm's luck.
    """
    # As plain integers, which numpy compares without widening the chunk.
    todo = status == int(Status.PENDING)
    for index in np.flatnonzero(status == int(Status.ERROR)).tolist():
        todo.flat[index] = not str(causes.get(index)).startswith(OVER_BUDGET)
    for stopped, now in stops_of(options).items():
        for index in np.flatnonzero(status == int(stopped)).tolist():
            then = causes.get(index)
            # More memory gives a long search a finer relaxation, whatever stops it.
            todo.flat[index] = (
                not isinstance(then, Stop) or then.limit < now.limit or then.memory < now.memory
            )
    return todo


def _no_result(**known: float | None) -> dict[str, np.ndarray]:
    return {name: np.array([known.get(name, ALL_VARIABLES[name].fill)]) for name in SOLVE_VARIABLES}


@dataclass
class TileSolver:
    """Fills `data`, under `lock`. Its rows and columns index the chunks."""

    data: TileData
    task: Task
    first_realization: int
    dbm: Floats
    solve: Callable[[Sequence[int], Batch], list[Solved]]
    lock: threading.Lock = field(default_factory=threading.Lock)
    solved: int = 0
    # The strategies whose stored results are first stages of the current batch.
    _stored: list[int] = field(default_factory=list)

    def batches(self, todo: np.ndarray) -> Iterator[None]:
        """Solve all of `todo`, and yield after each batch."""
        strategies, gain = self.task.strategies, Channels.among(self.data.arrays).links
        largest = max(1, _BATCH_GAINS // gain[0].size)
        is_short = gain.shape[-2] >= MANY_USERS and not any(strategy.batched for strategy in strategies)
        seconds = _SHORT_BATCH_SECONDS if is_short else _BATCH_SECONDS
        left, by_budget = todo.any(axis=-1), np.argsort(-self.dbm)
        states = np.concatenate([todo, self._has_first_stage()], axis=-1)
        while left.any():
            # Instances that lack the same strategies go together, so that those share their first stage.
            state = states[np.unravel_index(left.argmax(), left.shape)]
            alike = (states == state).all(axis=-1)
            left &= ~alike
            chosen, self._stored = (np.flatnonzero(half).tolist() for half in np.split(state, 2))
            built_in = [index for index in chosen if not strategies[index].user_defined]
            groups = [built_in] * bool(built_in) + [[index] for index in chosen if index not in built_in]
            # A realization's largest budget comes first: it is the slowest, and sets the next batch's size.
            rows, ranks = np.nonzero(alike[:, by_budget])
            instances, size = np.column_stack([rows, by_budget[ranks]]), 1
            while len(instances):
                started = time.monotonic()
                for group in groups:
                    yield from self._bisect(instances[:size], group)
                speed = size / max(time.monotonic() - started, 1e-6)
                instances = instances[size:]
                size = max(1, min(int(speed * seconds), size * _GROWTH, largest))

    @property
    def _names(self) -> list[str]:
        return [name for name in SOLVE_VARIABLES if name in self.data.arrays]

    def _has_first_stage(self) -> np.ndarray:
        """Mark the stored solves that other strategies can go on from."""
        status = self.data.arrays["status"]
        is_settled = ~unsolved(status, self.data.causes, self.task.options) & (status != int(Status.ERROR))
        return is_settled & [strategy.is_first_stage for strategy in self.task.strategies]

    def _batch(self, rows: np.ndarray, columns: np.ndarray) -> Batch:
        arrays = self.data.arrays
        # A slice, since the gains of one instance on many carriers are too large to copy lightly.
        index = rows if len(rows) > 1 else slice(rows[0], rows[0] + 1)
        stored = {s: {name: arrays[name][rows, columns, s] for name in self._names} for s in self._stored}
        return Batch(
            self.first_realization + rows, self.dbm[columns], Channels.among(arrays).part(index), stored
        )

    def _bisect(self, instances: np.ndarray, chosen: list[int], deaths: int = 0) -> Iterator[None]:
        rows, columns = instances.T
        try:
            results = self.solve(chosen, self._batch(rows, columns))
        except (ChildProcessError, InputError):
            # The process could not start, or not load the algorithms, which is no instance's fault.
            raise
        except Stuck:
            cause = None
        except Died as death:
            cause = f"{KILLED} ({death})"
        except Exception as error:
            cause = describe(error)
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
            stopped = _no_result(status=Status.TIME_LIMIT, seconds=self.task.options.max_seconds)
            self._keep(rows, columns, chosen[0], Solved(stopped, {}))
            yield
        elif cause.startswith(KILLED) and deaths + 1 < _DEATHS:
            yield from self._bisect(instances, chosen, deaths + 1)
        else:
            self._keep(rows, columns, chosen[0], Solved(_no_result(status=Status.ERROR), {0: cause}))
            yield

    def _keep(self, rows: np.ndarray, columns: np.ndarray, strategy: int, solved: Solved) -> None:
        flat = np.ravel_multi_index((rows, columns, strategy), self.data.fresh.shape)
        chunks = {name: self.data.arrays[name] for name in self._names}
        chunks = {name: chunk.reshape(-1, *chunk.shape[3:]) for name, chunk in chunks.items()}
        causes, status = self.data.causes, solved.values["status"]
        was_capped = np.isin(chunks["status"][flat], LIMITS)
        # A failure leaves what an earlier cap has given.
        if solved.errors and was_capped.any() and not self.task.strategies[strategy].user_defined:
            self.solved += len(flat)
            return
        again = np.flatnonzero(was_capped & np.isin(status, LIMITS))
        earlier = {name: chunk[flat[again]] for name, chunk in chunks.items()}
        with self.lock:
            for name, chunk in chunks.items():
                chunk[flat] = solved.values[name]
            if len(again):
                later = {name: chunk[flat[again]] for name, chunk in chunks.items()}
                for name, values in self._best_of(
                    strategy, rows[again], columns[again], earlier, later
                ).items():
                    chunks[name][flat[again]] = values
            for index in flat.tolist() if causes else ():
                causes.pop(index, None)
            causes.update({int(flat[index]): cause for index, cause in solved.errors.items()})
            for stopped, stop in stops_of(self.task.options).items():
                causes.update(dict.fromkeys(flat[status == int(stopped)].tolist(), stop))
            self.data.fresh.reshape(-1)[flat] = True
        self.solved += len(flat)

    def _best_of(
        self, index: int, rows: np.ndarray, columns: np.ndarray, earlier: dict, later: dict
    ) -> dict[str, np.ndarray]:
        """Return the better allocation and the tighter bound of two capped solves."""
        strategy, net = self.task.strategies[index], self.task.networks(self._batch(rows, columns))
        sign = -1.0 if strategy.minimises else 1.0
        if len(strategy.stages) > 1 or strategy.heuristic:
            # A later stage's value and bound hold only beside its own first stage, and a heuristic must not
            # choose by the true gains. So the solve that got further along the same search is kept whole.
            is_better = earlier["nodes"] > later["nodes"]
            bound = np.where(is_better, earlier["bound"], later["bound"])
        else:
            before, now = (
                sign * strategy.value(with_unit_beams(net, solve.get("beams")), solve["power"])
                for solve in (earlier, later)
            )
            is_better = (before > now) | np.isnan(now)
            bound = sign * np.fmin(sign * earlier["bound"], sign * later["bound"])
        best = {
            name: np.where(is_better, earlier[name].T, later[name].T).T
            for name in _OF_THE_ALLOCATION
            if name in later
        }
        return best | {"bound": bound, "nodes": np.fmax(earlier["nodes"], later["nodes"])}


_OF_THE_ALLOCATION = ("power", "beams", "rate", "throughput", "total_power", "gee", "kept_bound")
