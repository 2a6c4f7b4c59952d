"""Run the studies of a sweep side by side on one cluster, each from a thread of its own."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing
from itertools import product

from ...errors import ClusterError, InputError, RunFailed
from ...processes import usable_cores
from ..config.plan import Study
from .execute import Finished, Observer, execute_on
from .siblings import Siblings, solve_key
from .workers import SharedCluster

# How many studies are under way: enough to give every worker one, even if each has a single tile.
_LEAST_AT_ONCE, _MOST_AT_ONCE = 8, 128


class _Stopped(Exception):
    """The sweep has been interrupted."""


class _Part(Observer):
    """Hears one study, and tells the sweep's observer the sum over all."""

    def __init__(self, sweep: "_Sweep", index: int) -> None:
        self._sweep, self._index = sweep, index
        self.warn, self.warn_of_long_search = sweep.warn, sweep.warn  # type: ignore[method-assign]

    def note(self, text: str) -> None:
        # The others would be the same for each study, or nearly.
        if text.startswith(("Dashboard", "Waiting")) or not self._index:
            self._sweep.once(self._sweep.observer.note, text)

    def progress(self, done: int, total: int, activity: str) -> None:
        self._sweep.count(self._index, done, total, activity.partition(",")[0])

    def idle(self) -> None:
        self._sweep.idle()


class _Sweep:
    def __init__(self, studies: Sequence[Study], observer: Observer) -> None:
        self.observer, self.stop = observer, threading.Event()
        self._counts = [(0, study.solves) for study in studies]
        self._done, self._total, self._ended = 0, sum(study.solves for study in studies), 0
        self._lock, self._said = threading.RLock(), set[str]()

    def once(self, say: Callable[[str], None], text: str) -> None:
        with self._lock:
            if text not in self._said:
                self._said.add(text)
                say(text)

    def idle(self) -> None:
        with self._lock:
            self.observer.idle()

    def warn(self, text: str) -> None:
        self.once(self.observer.warn, text)

    def count(self, index: int, done: int, total: int, activity: str) -> None:
        """A study calls this at least once a second, so here it learns of an interruption."""
        if self.stop.is_set():
            raise _Stopped
        with self._lock:
            self._done += done - self._counts[index][0]
            self._total += total - self._counts[index][1]
            self._counts[index] = done, total
            studies = f"{self._ended:,} of {len(self._counts):,} studies"
            if self._done < self._total or self._ended == len(self._counts):
                self.observer.progress(self._done, self._total, ", ".join(filter(None, [studies, activity])))

    def run(
        self, index: int, cluster: SharedCluster, study: Study, siblings: Siblings, before: list[Future]
    ) -> Finished | Exception:
        wait(before)
        self.count(index, *self._counts[index], "")
        try:
            result: Finished | Exception = execute_on(
                cluster, study, _Part(self, index), siblings if study.config.store is None else None
            )
        except (InputError, ClusterError, RunFailed, OSError) as error:
            result = error
        with self._lock:
            self._ended += 1
            solves = (
                int(result.inventory.counts.sum()) if isinstance(result, Finished) else self._counts[index][0]
            )
            self.count(index, solves, solves, "")
        return result


def execute_all(studies: Sequence[Study], observer: Observer) -> list[Finished | Exception]:
    """Return how each has ended. One that fails leaves the others to go on."""
    sweep, siblings, futures = _Sweep(studies, observer), Siblings(), dict[int, Future]()
    groups: dict[str, list[int]] = {}
    for index, study in enumerate(studies):
        groups.setdefault(repr(study.config.cluster), []).append(index)
    for group in groups.values():
        workers = getattr(studies[group[0]].config.cluster, "workers", _MOST_AT_ONCE) or usable_cores()
        at_once, first = min(max(2 * workers, _LEAST_AT_ONCE), _MOST_AT_ONCE), dict[object, int]()
        with (
            closing(
                SharedCluster([studies[index] for index in group], None, sweep.warn, is_shared=True)
            ) as cluster,
            ThreadPoolExecutor(at_once) as threads,
        ):
            try:
                for index in group:
                    before = [futures[other] for other in _earlier(studies[index], index, first)]
                    futures[index] = threads.submit(
                        sweep.run, index, cluster, studies[index], siblings, before
                    )
                for index in group:
                    futures[index].result()
            except BaseException:
                sweep.stop.set()
                raise
    return [futures[index].result() for index in range(len(studies))]


def _earlier(study: Study, index: int, first: dict[object, int]) -> set[int]:
    """Return those that it waits for: the last study in its store, and the first with each of its solves."""
    definition, last = study.header.definition, first.get(study.files.url, index)
    first[study.files.url] = index
    keys = [solve_key(definition, strategy) for strategy in study.strategies if study.config.store is None]
    return {last, *(first.setdefault(solve, index) for solve in product(keys, definition["power_dbm"]))} - {
        index
    }
