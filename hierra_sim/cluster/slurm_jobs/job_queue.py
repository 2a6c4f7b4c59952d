"""Keep a run's worker jobs in the queue: replace those that end, and notice those that cannot start."""

import logging
import subprocess
import time
from pathlib import Path
from typing import Any

from distributed import SchedulerPlugin, SpecCluster

from ..errors import ClusterError
from .cleanup import unfiltered_environment
from .job_script import CREDENTIALS_FILE

logger = logging.getLogger(__name__)

# squeue is asked often just after something has happened, and then ever more rarely.
_FIRST_POLL_SECONDS, _LAST_POLL_SECONDS = 1.0, 30.0
_FAILURES_IN_A_ROW = 3
_LOG_LINES = 20
_TAKEN_AWAY = {"CANCELLED", "PREEMPTED", "NODE_FAIL", "BOOT_FAIL"}
_ENDED = _TAKEN_AWAY | {"COMPLETED", "FAILED", "TIMEOUT", "OUT_OF_MEMORY", "DEADLINE", "FORGOTTEN"}


class _WorkerTracker(SchedulerPlugin):
    """Sees every worker, also one that came and went between two looks."""

    def __init__(self) -> None:
        self.jobs: set[str] = set()
        self.departures = 0

    def add_worker(self, scheduler: Any, worker: str) -> None:
        self.jobs.add(scheduler.workers[worker].name.partition("/")[0])

    def remove_worker(self, scheduler: Any, worker: str, **_: Any) -> None:
        self.departures += 1


class JobQueue:
    """`size` jobs named `run`. Dask's own adaptive scaling never learns of a job that did not connect."""

    def __init__(self, cluster: SpecCluster, size: int, run: str, folder: Path) -> None:
        self._cluster, self._size, self._run, self._folder = cluster, size, run, folder
        self._tracker = _WorkerTracker()
        self._departures = self._arrivals = self._failures = 0
        self._interval, self._last_poll = _FIRST_POLL_SECONDS, time.monotonic()
        cluster.scheduler.add_plugin(self._tracker)
        cluster.sync(self._replace, [])

    def watch(self) -> None:
        if self._departures != self._tracker.departures:
            self._departures, self._interval = self._tracker.departures, _FIRST_POLL_SECONDS
        if time.monotonic() < self._last_poll + self._interval:
            return
        self._interval, self._last_poll = min(1.5 * self._interval, _LAST_POLL_SECONDS), time.monotonic()

        # In this order, so that a job submitted meanwhile is not taken for one that SLURM has forgotten.
        jobs = self._cluster.sync(self._jobs)
        if (states := self._states()) is None:
            return
        if self._arrivals != len(self._tracker.jobs):
            self._arrivals, self._failures = len(self._tracker.jobs), 0
        ended = {name: job for name, job in jobs.items() if states.get(job.job_id, "FORGOTTEN") in _ENDED}
        for job in ended.values():
            state = states.get(job.job_id, "FORGOTTEN")
            if job.job_id not in self._tracker.jobs and state not in _TAKEN_AWAY:
                self._note_failure(job, state)
        if ended:
            if not (self._folder / CREDENTIALS_FILE).exists():
                raise ClusterError(f"the run was cancelled, or its folder {self._folder} was removed")
            self._cluster.sync(self._replace, list(ended))

    def _note_failure(self, job: Any, state: str) -> None:
        """One bad node, or a limit on submitted jobs, must not end a run that has workers."""
        self._failures += 1
        if self._failures >= min(_FAILURES_IN_A_ROW, self._size) and not self._cluster.scheduler.workers:
            raise ClusterError(self._describe(job, state))
        if self._failures == 1 and self._cluster.scheduler.workers:
            logger.warning("%s\nThe run goes on, and submits the job again.", self._describe(job, state))

    def _describe(self, job: Any, state: str) -> str:
        if job.refusal:
            return f"SLURM refused a worker job: {job.refusal}"
        what = f"worker job {job.job_id} ended ({state}) before it connected"
        log = self._folder / f"{job.job_id}.log"
        try:
            lines = log.read_text(errors="replace").splitlines()[-_LOG_LINES:]
        except OSError:
            return f"{what}, and left no log in {self._folder}; compute nodes must see cluster.folder"
        return "\n".join([f"{what}. Its log, {log}, {'ends:' if lines else 'is empty.'}", *lines])

    def _states(self) -> dict[str, str] | None:
        """The state of each of our jobs, or None if the controller is too busy to say."""
        command = ["squeue", "--all", "--noheader", "--states=all", f"--name={self._run}", "--format=%i %T"]
        try:
            answer = subprocess.run(
                command, capture_output=True, text=True, timeout=60, check=True, env=unfiltered_environment()
            )
        except (OSError, subprocess.SubprocessError):
            return None
        return {words[0]: words[1] for words in map(str.split, answer.stdout.splitlines()) if len(words) == 2}

    async def _jobs(self) -> dict[Any, Any]:
        return {name: job for name, job in self._cluster.workers.items() if name in self._cluster.worker_spec}

    async def _replace(self, names: list[Any]) -> None:
        for name in names:
            await self._cluster.workers.pop(name).close()
            del self._cluster.worker_spec[name]
        self._cluster.scale(self._size)
