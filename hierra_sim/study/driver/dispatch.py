"""The run loop: keep a bounded window of tiles in flight until all are written."""

import asyncio
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ...store.errors import RunFailed
from ...store.schema import Tile
from ...strategies import AlgorithmMismatch
from ..worker.context import prepare
from ..worker.task import MOST_IDLE_LOSSES, Assignment, Ending, solve_tile
from .payload import Payload

if TYPE_CHECKING:
    from ...cluster.pool import Pool

# One task running on each slot and one waiting, so that no worker waits for the driver.
_WINDOW_PER_SLOT = 2
_CHECK_SECONDS = 1.0
_POLL_SECONDS = 0.25
# For a tile that never gets as far as counting its own losses.
_MOST_RESUBMISSIONS = 100


def load_kernels(pool: "Pool", payload: Payload, copies: int, check: Callable[[], None]) -> None:
    """Return when one worker has them. A worker compiles, since a login node may have another CPU type."""
    from distributed import KilledWorker

    pickled = payload.pickled
    tasks = [pool.submit(prepare, pickled) for _ in range(copies)]
    try:
        results = [_result_of(pool.client, task) for task in tasks]
        while not (done := wait(results, _CHECK_SECONDS, FIRST_COMPLETED).done):
            check()
        error = done.pop().exception()
        if isinstance(error, AlgorithmMismatch):
            payload.recover(pickled, error)
            load_kernels(pool, payload, copies, check)
        elif error and not isinstance(error, KilledWorker):
            check()
            raise error
    finally:
        for task in tasks:
            task.release()


def dispatch(
    pool: "Pool",
    payload: Payload,
    assignments: Iterable[Assignment],
    check: Callable[[], None],
    advance: Callable[[list[Tile]], None],
) -> None:
    """`check` may raise to end the run. `advance` hears of the finished tiles, several times a second."""
    from distributed import KilledWorker

    waiting = deque(assignments)
    in_flight: dict[Future, tuple[Assignment, Any, bytes]] = {}
    resubmissions: Counter[Tile] = Counter()
    stalled: list[Tile] = []
    isolate, checked = False, time.monotonic()
    try:
        while waiting or in_flight:
            while waiting and len(in_flight) < _WINDOW_PER_SLOT * pool.slots:
                assignment = replace(waiting.popleft(), isolate=isolate)
                task = pool.submit(solve_tile, payload.pickled, assignment)
                in_flight[_result_of(pool.client, task)] = assignment, task, payload.pickled
            finished = []
            for result in wait(in_flight, _POLL_SECONDS, FIRST_COMPLETED).done:
                assignment, task, pickled = in_flight.pop(result)
                # Dask would compute a task that is still held again whenever its worker leaves.
                task.release()
                ending, error = None, result.exception()
                if isinstance(error, AlgorithmMismatch):
                    payload.recover(pickled, error)
                elif not isinstance(error, KilledWorker | ChildProcessError):
                    if error:
                        check()
                    ending = result.result()
                if ending in (Ending.DONE, Ending.DONE_WITH_CRASHES):
                    # Where one instance kills its process others will, and workers are slow to replace.
                    isolate |= ending == Ending.DONE_WITH_CRASHES
                    finished.append(assignment.tile)
                elif ending == Ending.STALLED or resubmissions[assignment.tile] >= _MOST_RESUBMISSIONS:
                    stalled.append(assignment.tile)
                else:
                    resubmissions[assignment.tile] += 1
                    waiting.appendleft(assignment)
            advance(finished)
            if time.monotonic() - checked >= _CHECK_SECONDS:
                check()
                checked = time.monotonic()
    finally:
        for _, task, _ in in_flight.values():
            task.release()
    if stalled:
        raise RunFailed(
            f"{len(stalled)} tile(s), first {stalled[0]}, lost their worker {MOST_IDLE_LOSSES} times or more "
            "without getting further, and are still pending. If one solve outlasts a worker, raise "
            "cluster.walltime or set task.seconds; if it runs out of memory, raise cluster.memory."
        )


def _result_of(client: Any, task: Any) -> Future:
    """On the client's own loop: if the worker dies first, fetching lasts until another has redone it."""

    async def fetch() -> Ending:
        try:
            return await client.gather(task, asynchronous=True)
        except asyncio.CancelledError as error:
            raise RunFailed(f"the scheduler is gone, or has cancelled a task. {error}".strip()) from None

    return asyncio.run_coroutine_threadsafe(fetch(), client.loop.asyncio_loop)
