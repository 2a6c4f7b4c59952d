"""Carry out a study: hold the store, find what it lacks, and have workers solve that."""

import logging
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

from ... import __version__
from ...checks import Floats, check_jit_enabled
from ...errors import LongSearchWarning, RunFailed
from ...status import Status
from ...store.claim import check_claim
from ...store.header import Header
from ...store.inventory import Inventory, take_inventory
from ...store.reader import Reader
from ...store.writer import Writer, open_writer
from ...strategies import Strategy
from ..config.plan import Study
from ..config.tiling import misfit
from ..worker.context import Batch, long_search_topic
from ..worker.repeats import Comparison, compare
from .copying import Source, copy_solves
from .dispatch import dispatch
from .growth import make_room
from .progress import Progress
from .reuse import Reuse
from .siblings import Siblings, other_fingerprints
from .workers import SharedCluster, Workers

# For `precision`. Fewer say too little of the variance.
_FIRST_ROUND = 32
_LEAST_GROWTH, _MOST_GROWTH = 1.05, 4.0
# For so many seconds, the check of one study of a sweep serves the others.
_SHARED_CHECK = 0.5

log = logging.getLogger("hierra_sim")


class Observer:
    """Hears how a run goes. This one logs."""

    def note(self, text: str) -> None:
        log.info(text)

    def warn(self, text: str) -> None:
        log.warning(text)

    def warn_of_long_search(self, text: str) -> None:
        # With no registry, so that each run of a session warns.
        warnings.warn_explicit(text, LongSearchWarning, "hierra_sim.run", 0)

    def opened(self, store: str, is_new: bool) -> None:
        """The run holds this store."""

    def progress(self, done: int, total: int, activity: str) -> None:
        """Counts solves."""

    def idle(self) -> None:
        """The run only waits for its workers. It says so again and again, unless it has nothing to solve."""

    def solved(self, reader: Reader, map_on_workers: Callable[..., Iterator[Any]]) -> None:
        """The last tile is written, and the workers are still up."""


class Finished(NamedTuple):
    store: str
    # Both are of what the study has asked for.
    header: Header
    inventory: Inventory


def execute(study: Study, observer: Observer, client: Any = None) -> Finished:
    with closing(SharedCluster([study], client, observer.warn)) as cluster:
        return execute_on(cluster, study, observer, Siblings() if study.config.store is None else None)


def execute_on(
    cluster: SharedCluster, study: Study, observer: Observer, siblings: Siblings | None
) -> Finished:
    """Carry out a study, with what the `siblings` of its store have solved."""
    # Workers that we start inherit the variable.
    if cluster.is_ours and not all(strategy.code for strategy in study.strategies):
        check_jit_enabled()
    observer.note(study.channels.description)
    workers = Workers(cluster, study)
    reuse = Reuse(partial(_compare_on_a_worker, study, workers, observer), observer.warn)
    study = reuse.current(study)
    # The workers end before the claim does.
    with open_writer(study.files, study.header, observer.note) as writer, closing(workers):
        is_new = not writer.header.layout.realizations
        observer.opened(study.files.url, is_new)
        for note in other_fingerprints(study, siblings) if is_new and siblings else ():
            observer.note(note)
        make_room(study, writer, partial(observer.progress, 0, study.solves, "laying the store out anew"))
        _mention_differences(study, writer, observer, not cluster.is_shared)
        sources = reuse.sources(study, writer.header, siblings) if siblings else []
        run, realizations = _Run(study, writer, observer, workers, sources), study.header.layout.realizations
        if study.config.precision is None:
            run.solve(range(realizations))
        else:
            realizations = run.solve_until(study.config.precision, realizations)
        header = replace(writer.header, layout=replace(writer.header.layout, realizations=realizations))
        if run.pool:
            observer.solved(Reader(study.files.url, header), run.pool.results)
        workers.close()
        inventory = take_inventory(study.files, header)
    if siblings:
        siblings.add(study.files.url, writer.header)
    if pending := inventory.count(Status.PENDING):
        raise RunFailed(
            f"{pending:,} solves are still pending: the store changed while the run was writing it."
        )
    if kept := _kept(writer.header, header.selected):
        observer.note(f"The store keeps all of its {kept}.")
    return Finished(study.files.url, header, inventory)


def _kept(whole: Header, asked: Header) -> str:
    sizes = zip(whole.layout.shape("status"), asked.layout.shape("status"), strict=True)
    words = zip(sizes, ("realizations", "budgets", "strategies"), strict=True)
    return " and ".join(f"{count:,} {word}" for (count, wanted), word in words if count > wanted)


def _compare_on_a_worker(
    study: Study, workers: Workers, observer: Observer, strategy: Strategy, batch: Batch, stored: Floats
) -> Comparison:
    """Only there does an algorithm have the packages and devices with which it runs."""

    def waiting() -> None:
        pool = workers.pool
        pool.check(_SHARED_CHECK)
        activity = "comparing stored results" if pool.workers else "waiting for workers"
        observer.progress(0, study.solves, _remarked(activity, pool))

    for _ in range(3):
        if comparison := workers.call(compare, strategy, batch, stored, check=waiting):
            return comparison
    raise RunFailed("workers keep dying while they compare an algorithm with its stored results.")


def _remarked(activity: str, pool: Any) -> str:
    return f"{activity} ({pool.remark})" if pool.remark else activity


def _mention_differences(study: Study, writer: Writer, observer: Observer, is_alone: bool) -> None:
    layout, task = writer.header.layout, study.config.task
    tile = layout.tile_realizations, layout.tile_powers
    if (task.realizations or tile[0], min(task.powers or tile[1], layout.powers)) != tile:
        observer.note(f"The store keeps its tiles of {tile[0]} realizations and {tile[1]} powers.")
    workers = (is_alone and getattr(study.config.cluster, "workers", None)) or 1
    if advice := misfit(replace(layout, realizations=study.header.layout.realizations), workers):
        observer.warn(advice)
    if (earlier := writer.header.versions.get("hierra_sim")) != __version__:
        observer.warn(
            f"hierra_sim {earlier} began this store; {__version__} may differ within the tolerances."
        )


@dataclass
class _Run:
    study: Study
    writer: Writer
    observer: Observer
    workers: Workers
    sources: list[Source]
    pool: Any = field(default=None, init=False)
    warned: bool = field(default=False, init=False)

    def solve(self, realizations: range) -> None:
        if self.pool is None and realizations.stop > self.writer.header.layout.realizations:
            # There is likely to be work, and the workers can load while the store is laid out.
            self.workers.cluster.preload()
        self.writer.extend(realizations.stop)
        copy_solves(self.study, self.writer.header, self.writer.claim, self.sources)
        progress = Progress(self.study.files, self.writer.header, realizations, self.study.options)
        if realizations.start == 0 and progress.done:
            self.observer.note(f"{progress.done:,} of {progress.total:,} solves are in the store already.")
        if not (assignments := progress.assignments()):
            return
        if self.pool is None:
            self._start_workers(progress.done, progress.total, tiles=len(assignments))

        def advance(reports: list[Any]) -> None:
            self.observer.idle()
            progress.update(reports)
            count = self.pool.workers
            activity = f"{count} worker{'s' * (count > 1)}" if count else "waiting for workers"
            of_what = f", round to {realizations.stop:,} realizations" if self.study.config.precision else ""
            left = progress.time_left(self.pool.slots)
            self.observer.progress(
                progress.done, progress.total, _remarked(activity, self.pool) + of_what + left
            )

        dispatch(self.workers, assignments, self._check, advance)

    def solve_until(self, precision: float, most: int) -> int:
        """Add realizations in rounds until every mean throughput is known well enough, and return how many.

        Each round's size follows from the results before it alone, so workers, tiles and kills do not matter.
        """
        realizations = range(min(_FIRST_ROUND, most))
        while True:
            self.solve(realizations)
            done, widest = realizations.stop, self._widest_interval(realizations.stop)
            if widest <= precision:
                self.observer.note(
                    f"{done:,} realizations give every mean throughput to ±{100 * widest:.3g} %."
                )
                return done
            if done == most:
                reached = (
                    f"the widest interval is ±{100 * widest:.3g} %"
                    if widest < 1e9
                    else "too few are feasible"
                )
                self.observer.warn(
                    f"precision={precision:g} is not reached with {done:,} realizations: {reached}."
                )
                return done
            # A little under the estimate, not to overshoot.
            growth = min(max(0.9 * min(widest / precision, _MOST_GROWTH) ** 2, _LEAST_GROWTH), _MOST_GROWTH)
            realizations = range(done, min(math.ceil(done * growth), most))

    def _widest_interval(self, realizations: int) -> float:
        """Return the largest half-width among the report's means of throughput, as a share of its mean."""
        from ...analysis.summary import summarize_stores

        header = self.writer.header
        reader = Reader(
            self.study.files.url, replace(header, layout=replace(header.layout, realizations=realizations))
        )
        summary = summarize_stores([reader], self.study.config.unservable)
        # A budget at which nobody can be served has no mean.
        sampled = summary.isel(P=summary["used"].values > 0)
        mean, width = sampled["throughput"], sampled["throughput_ci"].fillna(math.inf)
        return float((width / mean.where(mean > 0, 1.0)).max()) if mean.size else math.inf

    def _start_workers(self, done: int, total: int, tiles: int) -> None:
        self.observer.progress(done, total, "starting workers")
        self.workers.write_to(
            self.study, self.writer, tiles if self.study.config.precision is None else math.inf
        )
        self.pool = self.workers.pool
        if self.pool.dashboard:
            self.observer.note(f"Dashboard: {self.pool.dashboard}")

        def waiting() -> None:
            self.observer.idle()
            self._check()
            activity = "loading kernels" if self.pool.workers else "waiting for workers"
            self.observer.progress(done, total, _remarked(activity, self.pool))

        self.workers.prepare(waiting)

    def _check(self) -> None:
        self.pool.check(_SHARED_CHECK)
        check_claim(self.study.files, self.writer.claim)
        if not self.warned and (texts := self.pool.events(long_search_topic(self.writer.claim))):
            self.warned = True
            self.observer.warn_of_long_search(_in_terms_of_keys(texts[0], self.study))


def _in_terms_of_keys(text: str, study: Study) -> str:
    """Reword a solver's warning: its first sentence says what happened, and the rest names arguments."""
    # Under a cap, only a solve that a user's algorithm has started is without one.
    if study.options.max_nodes or study.options.max_seconds:
        return f"in an algorithm of your own, {text}"
    return (
        f"{text.partition('. ')[0]}. Interrupt the run, and add a cap such as task.nodes=2000000 or "
        "task.seconds=60 to get the best allocation and a bound. What is solved is kept."
    )
