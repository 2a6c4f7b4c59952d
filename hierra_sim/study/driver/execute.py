"""Carry out a study: hold the store, find what it lacks, and have workers solve that."""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ... import __version__
from ...checks import check_jit_enabled
from ...cluster import open_cluster
from ...errors import LongSearchWarning
from ...status import Status
from ...store import network_at
from ...store.claim import check_claim
from ...store.errors import RunFailed
from ...store.inventory import Inventory, take_inventory
from ...store.writer import Writer, open_writer
from ..config.plan import Study
from ..config.tiling import misfit
from ..worker.context import RunContext
from ..worker.long_search import topic_of
from ..worker.preload import preload
from .dispatch import dispatch, load_kernels
from .payload import Payload
from .precision import FIRST_ROUND, ThroughputMoments, next_round
from .progress import Progress
from .reuse import fingerprint_warnings, other_version
from .stored_gains import check_stored_gains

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

    def progress(self, done: int, total: int, activity: str) -> None:
        """Counts solves."""

    def idle(self) -> None:
        """The run only waits for its workers. It says so again and again, unless it has nothing to solve."""

    def solved(self, map_on_workers: Callable[..., Iterator[Any]]) -> None:
        """The last tile is written, and the workers are still up."""


def execute(study: Study, observer: Observer, client: Any = None) -> Inventory:
    """Run the study, and return the inventory of the realizations that it asked for."""
    # Workers that we start inherit the variable.
    if (
        client is None
        and study.config.cluster.name != "remote"
        and any(not s.algorithm for s in study.strategies)
    ):
        check_jit_enabled()
    observer.note(study.channels.description)
    for warning in fingerprint_warnings(study):
        observer.warn(warning)
    omegas = [strategy.omega for strategy in study.strategies]
    # The workers end before the claim does.
    with open_writer(study.files, study.header, omegas, observer.note) as writer, ExitStack() as workers:
        if writer.header.layout.realizations:
            check_stored_gains(study.files, writer.header.layout, study.channels)
        elif note := other_version(study):
            observer.note(note)
        _mention_differences(study, writer, observer)
        run = _Run(study, writer, observer, client, workers)
        realizations = study.header.layout.realizations
        if study.config.precision is None:
            run.solve(range(realizations))
        else:
            realizations = run.solve_until(study.config.precision, realizations)
        if run.pool:
            observer.solved(run.pool.results)
        workers.close()
        layout = replace(writer.header.layout, realizations=realizations)
        inventory = take_inventory(study.files, replace(writer.header, layout=layout))
    if pending := inventory.count(Status.PENDING):
        raise RunFailed(
            f"{pending:,} solves are still pending: the store changed while the run was writing it."
        )
    if writer.header.layout.realizations > realizations:
        observer.note(f"The store keeps all of its {writer.header.layout.realizations:,} realizations.")
    return inventory


def _mention_differences(study: Study, writer: Writer, observer: Observer) -> None:
    layout, task = writer.header.layout, study.config.task
    tile = layout.tile_realizations, layout.tile_powers
    if (task.realizations or tile[0], min(task.powers or tile[1], layout.powers)) != tile:
        observer.note(f"The store keeps its tiles of {tile[0]} realizations and {tile[1]} powers.")
    workers = getattr(study.config.cluster, "workers", None) or 1
    if advice := misfit(replace(layout, realizations=study.header.layout.realizations), workers):
        observer.warn(advice)
    if (earlier := writer.header.versions.get("hierra_sim")) != __version__:
        observer.warn(
            f"hierra_sim {earlier} began this store; {__version__} may differ within the tolerances."
        )


def _sized(study: Study, tiles: int) -> Any:
    """The study's cluster, without local workers that would only start and stop."""
    from dask.system import cpu_count

    cluster = study.config.cluster
    if cluster.name != "local" or cluster.workers or study.config.precision:
        return cluster
    return replace(cluster, workers=min(cpu_count(), tiles))


@dataclass
class _Run:
    study: Study
    writer: Writer
    observer: Observer
    client: Any
    workers: ExitStack
    pool: Any = field(default=None, init=False)
    warned: bool = field(default=False, init=False)

    def solve(self, realizations: range) -> None:
        if self.pool is None and realizations.stop > self.writer.header.layout.realizations:
            # There is work for sure, and the workers can load while the store is laid out.
            self._preload()
        self.writer.extend(realizations.stop)
        progress = Progress(self.study.files, self.writer.header.layout, realizations, self.study.options)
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
            self.observer.progress(progress.done, progress.total, self._remarked(activity) + of_what + left)

        dispatch(self.pool, self.payload, assignments, self._check, advance)

    def solve_until(self, precision: float, most: int) -> int:
        """Return the number of realizations that it took."""
        moments = ThroughputMoments(self.writer.header.layout)
        realizations = range(min(FIRST_ROUND, most))
        while True:
            self.solve(realizations)
            moments.add(self.study.files, self.writer.header.layout, realizations)
            done, widest = realizations.stop, moments.widest()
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
            realizations = range(done, min(next_round(done, widest, precision), most))

    def _preload(self) -> None:
        study = self.study
        if self.client is None:
            like = network_at(study.header.definition, np.zeros(study.channels.shape), dbm=0)
            # The search over carriers uses HiGHS, which may start threads.
            built_in = [s for s in study.strategies if not s.algorithm and not like.carriers]
            study.config.cluster.preload(
                partial(preload, built_in, study.options, None if like.carriers else like)
            )

    def _start_workers(self, done: int, total: int, tiles: int) -> None:
        study, claim = self.study, self.writer.claim
        context = RunContext(
            study.files.url, claim, study.header.definition, study.channels, study.strategies, study.options
        )
        self.payload = Payload(context, self.observer.warn)
        self.observer.progress(done, total, "starting workers")
        self._preload()
        cluster = open_cluster(_sized(study, tiles), task_memory=study.memory, client=self.client)
        self.pool = self.workers.enter_context(cluster)
        channel_file = [str(study.channels.path)] if hasattr(study.channels, "path") else []
        self.pool.preflight(study.files.url, [self.writer.leave_token(), *channel_file])
        if self.pool.dashboard:
            self.observer.note(f"Dashboard: {self.pool.dashboard}")

        def waiting() -> None:
            self.observer.idle()
            self._check()
            activity = "loading kernels" if self.pool.workers else "waiting for workers"
            self.observer.progress(done, total, self._remarked(activity))

        # Nodes must not all fill one cache at once. The processes of one machine take turns by its lock.
        one_machine = self.client is None and study.config.cluster.name == "local"
        load_kernels(self.pool, self.payload, self.pool.slots if one_machine else 1, waiting)
        self._check()

    def _remarked(self, activity: str) -> str:
        return f"{activity} ({self.pool.remark})" if self.pool.remark else activity

    def _check(self) -> None:
        self.pool.check()
        check_claim(self.study.files, self.writer.claim)
        if not self.warned and (texts := self.pool.events(topic_of(self.writer.claim))):
            self.warned = True
            self.observer.warn_of_long_search(_in_terms_of_keys(texts[0], self.study))


def _in_terms_of_keys(text: str, study: Study) -> str:
    """A solver's warning: its first sentence says what happened, and the rest names its own arguments."""
    # Under a cap, only a solve that a user's algorithm has started is without one.
    if study.options.max_nodes or study.options.max_seconds:
        return f"in an algorithm of your own, {text}"
    return (
        f"{text.partition('. ')[0]}. Interrupt the run, and add a cap such as task.nodes=2000000 or "
        "task.seconds=60 to get the best allocation and a bound. What is solved is kept."
    )
