"""The run loop.

Keep a bounded window of tasks in flight, and hear their reports, until all tiles are written.
"""

import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Any

from ...errors import CANCELLED, RunFailed
from ...store.schema import Tile
from ...user_code import Shipment, VersionMismatch
from ..worker.bundle import TOPIC, Bundle, Report, solve_bundle
from ..worker.task import MOST_IDLE_LOSSES, Ending
from .backlog import TASKS_PER_SECOND, Backlog
from .workers import Workers

# A client has one handler for a topic, and may serve several runs at once.
_open: dict["Inbox", Any] = {}
_subscribing = threading.Lock()


class Inbox:
    def __init__(self) -> None:
        self._messages: SimpleQueue[tuple[str, list[Report] | None]] = SimpleQueue()

    def watch(self, name: str, task: Any) -> None:
        task.add_done_callback(lambda _: self._messages.put((name, None)))

    def wait(self, seconds: float) -> list[tuple[str, list[Report] | None]]:
        """Return all that has come, by the bundle's name.

        None is the end of its task, and follows its reports.
        """
        messages = []
        with suppress(Empty):
            messages.append(self._messages.get(timeout=seconds))
            while True:
                messages.append(self._messages.get_nowait())
        return messages


@contextmanager
def open_inbox(client: Any) -> Iterator[Inbox]:
    """It also gets the reports of other runs on the same scheduler."""
    inbox = Inbox()

    def deliver(event: tuple[float, Any]) -> None:
        name, reports = event[1]
        for other, its_client in _open.copy().items():
            if its_client is client:
                other._messages.put((name, [Report(*report) for report in reports]))

    try:
        with _subscribing:
            _open[inbox] = client
            client.subscribe_topic(TOPIC, deliver)
        yield inbox
    finally:
        with _subscribing:
            _open.pop(inbox, None)
            if client not in _open.values() and client.status == "running":
                client.unsubscribe_topic(TOPIC)


if TYPE_CHECKING:
    from ...cluster.pool import Pool

_CHECK_SECONDS = 1.0
_POLL_SECONDS = 0.25
_LEAST_REPORT_SECONDS = 0.1
# With many workers the loop pauses, since tasks cost less if they are submitted together.
_PAUSE_PER_SLOT, _MOST_PAUSE = 5e-5, 0.05
# Nor does it run ahead of the scheduler, so that later tasks are sized by what the first have cost.
_MOST_SUBMITTED, _PAUSE_PER_TASK = 50, 1e-3
# For a tile that never gets as far as counting its own losses.
_MOST_RESUBMISSIONS = 100


def dispatch(
    workers: Workers,
    backlog: Backlog,
    check: Callable[[], None],
    advance: Callable[[list[Report]], None],
) -> None:
    """`check` may raise to end the run. `advance` hears the workers' reports, several times a second."""
    pool = workers.pool
    with open_inbox(pool.client) as inbox:
        run, checked = _Dispatcher(pool, workers, backlog, inbox, check), time.monotonic()
        try:
            while backlog or run.in_flight:
                submitted = run.submit()
                time.sleep(max(min(_PAUSE_PER_SLOT * pool.slots, _MOST_PAUSE), _PAUSE_PER_TASK * submitted))
                advance(run.receive(0 if submitted == _MOST_SUBMITTED else _POLL_SECONDS))
                if time.monotonic() - checked >= _CHECK_SECONDS:
                    check()
                    checked = time.monotonic()
        finally:
            for task in run.in_flight.values():
                task.future.release()
    if stalled := run.stalled:
        raise RunFailed(
            f"{len(stalled)} tile(s), first {stalled[0]}, lost their worker {MOST_IDLE_LOSSES} times or more "
            "without getting further, and are still pending. If one solve outlasts a worker, raise "
            "cluster.walltime or set task.seconds; if it runs out of memory, raise cluster.memory."
        )


@dataclass
class _Task:
    bundle: Bundle
    future: Any
    shipment: Shipment | None
    # In the order of the bundle.
    endings: dict[Tile, Ending | None] = field(default_factory=dict)


@dataclass
class _Dispatcher:
    pool: "Pool"
    workers: Workers
    backlog: Backlog
    inbox: Inbox
    check: Callable[[], None]
    in_flight: dict[str, _Task] = field(default_factory=dict)
    resubmissions: Counter[Tile] = field(default_factory=Counter)
    stalled: list[Tile] = field(default_factory=list)
    isolate: bool = False

    def submit(self) -> int:
        """Return how many tasks have gone out."""
        slots, (pickled, shipment) = self.pool.slots, self.workers.parcel()
        report_seconds = max(_LEAST_REPORT_SECONDS, slots / TASKS_PER_SECOND)
        free = min(self.backlog.window(slots) - len(self.in_flight), _MOST_SUBMITTED)
        bundles: list[Bundle] = []
        while self.backlog and len(bundles) < free:
            assignments, seconds = self.backlog.take(slots)
            if self.isolate:
                assignments = [replace(assignment, isolate=True) for assignment in assignments]
            if (source := self.workers.channels).is_in_memory:
                spans = (each.layout.span(each.tile)[0] for each in assignments)
                own = (source.read(rows.start, rows.stop) for rows in spans)
                assignments = [replace(a, channels=c) for a, c in zip(assignments, own, strict=True)]
            bundles.append(Bundle(uuid.uuid4().hex, assignments, seconds, report_seconds))
        futures = self.pool.map(solve_bundle, [(pickled, bundle) for bundle in bundles]) if bundles else []
        for bundle, future in zip(bundles, futures, strict=True):
            self.in_flight[bundle.name] = _Task(bundle, future, shipment)
            self.inbox.watch(bundle.name, future)
        return len(bundles)

    def receive(self, seconds: float) -> list[Report]:
        heard: list[Report] = []
        for name, reports in self.inbox.wait(seconds):
            if name not in self.in_flight:
                continue
            if reports is None:
                self._end(self.in_flight.pop(name))
                continue
            for report in reports:
                self._record(self.in_flight[name], report)
            heard += reports
        return heard

    def _record(self, task: _Task, report: Report) -> None:
        self.backlog.record(report, task.bundle.report_seconds)
        ending = Ending(report.ending) if report.ending else None
        # Dask runs a bundle from its start again if its worker is lost. Only the last attempt counts.
        while report.tile in task.endings:
            task.endings.popitem()
        task.endings[report.tile] = ending
        # Where one instance kills its process others will, and workers are slow to replace.
        self.isolate |= ending == Ending.DONE_WITH_CRASHES

    def _end(self, task: _Task) -> None:
        """A tile goes back unless its task has both reported it and ended well."""
        from distributed import KilledWorker

        try:
            if (status := task.future.status) == "cancelled":
                raise RunFailed(CANCELLED)
            error = task.future.exception() if status == "error" else None
        finally:
            # Dask would compute a task that is still held again whenever its worker leaves.
            task.future.release()
        if isinstance(error, VersionMismatch):
            self.workers.cluster.recover(task.shipment, error)
        elif error and not isinstance(error, KilledWorker | ChildProcessError):
            self.check()
            raise error
        endings = task.endings if status == "finished" else {}
        self.stalled += [tile for tile, ending in endings.items() if ending == Ending.STALLED]
        assignments = task.bundle.assignments
        rest = [each for each in assignments if endings.get(each.tile) in (None, Ending.SUPERSEDED)]
        if len(rest) == len(assignments):
            self.resubmissions[rest[0].tile] += 1
            if self.resubmissions[rest[0].tile] > _MOST_RESUBMISSIONS:
                self.stalled.append(rest.pop(0).tile)
        self.backlog.put_back([replace(each, channels=None) for each in rest])
