"""Keep a run's worker jobs in the queue: replace those that end, and notice those that cannot start.

All of it runs on the scheduler's event loop, so the driver never waits for a command of SLURM's.
"""

import asyncio
import logging
import re
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from distributed import SchedulerPlugin, SpecCluster

from ...errors import ClusterError
from .commands import SQUEUE, CommandFailed, run_async
from .job_script import CREDENTIALS_FILE
from .submission import Backoff, Refusal, Submissions

_TAKEN_AWAY = {"CANCELLED", "PREEMPTED", "NODE_FAIL", "BOOT_FAIL"}
_ENDED = _TAKEN_AWAY | {"COMPLETED", "FAILED", "TIMEOUT", "OUT_OF_MEMORY", "DEADLINE", "FORGOTTEN"}
# Reasons for which a job waits until somebody steps in, and what to change.
_STUCK = {
    r"PartitionTimeLimit|\w+MaxWallDurationPerJob\w*": "lower cluster.walltime",
    r"Partition(Config|NodeLimit|Inactive)|BadConstraints|MaxMemPerLimit|\w+Per(Job|Node)\w*|QOSMin\w+": (
        "check cluster.partition, cluster.workers_per_job, cluster.memory and cluster.directives"
    ),
    r"Invalid(Account|QOS)|(Account|QOS)NotAllowed|DependencyNeverSatisfied": (
        "check cluster.account and cluster.directives"
    ),
}
_MOST_REASONS = 2


class Job(NamedTuple):
    state: str
    reason: str = "None"

    @property
    def ended(self) -> bool:
        return self.state in _ENDED

    @property
    def taken_away(self) -> bool:
        """It ended through no fault of its own."""
        return self.state in _TAKEN_AWAY

    @property
    def remedy(self) -> str | None:
        """What to do, if waiting will not start it."""
        remedies = (remedy for pattern, remedy in _STUCK.items() if re.fullmatch(pattern, self.reason))
        return next(remedies, None) if self.state == "PENDING" else None


async def list_jobs(name: str) -> dict[str, Job]:
    """List them by number, with those that have ended lately."""
    listing = await run_async([*SQUEUE, "--states=all", f"--name={name}", "--format=%i %T %r"])
    rows = re.findall(r"^(\d+) ([A-Z_]+) ?(.*)", listing, re.MULTILINE)
    # Some reasons go on with a list of nodes.
    # Where squeue also lists the siblings of a federation, their word counts.
    rows.sort(key=lambda row: row[1] != "REVOKED")
    return {number: Job(state, reason.partition(",")[0].strip() or "None") for number, state, reason in rows}


def why_pending(jobs: Iterable[Job]) -> str:
    """Say why, as in "4 jobs pending: Priority, Resources"."""
    reasons = Counter(job.reason for job in jobs if job.state == "PENDING")
    if not (count := reasons.total()):
        return ""
    del reasons["None"]
    why = ", ".join(reason for reason, _ in reasons.most_common(_MOST_REASONS))
    return f"{count} job{'s' * (count > 1)} pending{': ' * bool(why)}{why}"


logger = logging.getLogger(__name__)

_TICK_SECONDS = 0.2
_LONGEST_POLL_SECONDS = 30
# The more jobs there are, the more often one ends, and the less it matters how soon that is seen.
_POLL_SECONDS_PER_JOB = 0.1
# Some sites' squeue answers from a cache, so a new job may be missing from it for a while.
_UNLISTED_SECONDS = 120
# Of jobs that end before they connect, and of calls to squeue.
_FAILURES_IN_A_ROW = 3
# In a federation, our controller shows a job as REVOKED once a sibling has started it, and says no more. So
# it counts as ended when it has had no worker for this long.
_REVOKED_SECONDS = 120
_LOG_LINES = 20


class _WorkerTracker(SchedulerPlugin):
    """Sees every worker, also one that came and went between two looks."""

    def __init__(self) -> None:
        # Of each job that has ever connected.
        self.workers: Counter[str] = Counter()
        self.job_fell_silent = False
        self._job_of: dict[str, str] = {}

    def add_worker(self, scheduler: Any, worker: str) -> None:
        job = self._job_of[worker] = str(scheduler.workers[worker].name).partition("/")[0]
        self.workers[job] += 1

    def remove_worker(self, scheduler: Any, worker: str, **_: Any) -> None:
        if (job := self._job_of.pop(worker, None)) is not None:
            self.workers[job] -= 1
            self.job_fell_silent |= not self.workers[job]


class JobQueue:
    """`size` jobs named `run`. Dask's own adaptive scaling never learns of a job that did not connect.

    squeue decides which jobs there are, since sbatch may time out on one that the controller has taken.
    """

    def __init__(self, script: str, size: int, run: str, folder: Path) -> None:
        self._size, self._run, self._folder = size, run, folder
        self._submissions, self._tracker = Submissions(script), _WorkerTracker()
        self._jobs: dict[str, Job] = {}
        self._ended: set[str] = set()
        self._unlisted_since: dict[str, float] = {}
        # Of jobs that a sibling cluster has taken: since when they have had no worker.
        self._silent_since: dict[str, float] = {}
        self._poll, self._failed_polls = Backoff(_LONGEST_POLL_SECONDS), 0
        self._arrivals = self._failures = 0
        self._last_failure = self._remark = ""
        self._stuck_reasons: set[str] = set()

    @contextmanager
    def kept_full(self, cluster: SpecCluster) -> Iterator[None]:
        async def start() -> None:
            self._scheduler = cluster.scheduler
            self._scheduler.add_plugin(self._tracker)
            self._task = asyncio.create_task(self._keep_full())

        async def stop() -> None:
            self._task.cancel()
            await asyncio.gather(self._task, return_exceptions=True)

        cluster.sync(start)
        try:
            yield
        finally:
            cluster.sync(stop)

    def watch(self) -> str:
        """Raise if the run cannot go on. Else say, in a few words, what keeps workers from it."""
        if self._task.done():
            self._task.result()
        return self._remark

    async def _keep_full(self) -> None:
        submissions = self._submissions
        self._poll.extend()
        while True:
            if self._arrivals != len(self._tracker.workers):
                self._arrivals, self._failures = len(self._tracker.workers), 0
                self._look_soon()
            if self._tracker.job_fell_silent:
                self._tracker.job_fell_silent = False
                self._look_soon()
            retrying = submissions.refusal and submissions.pause.over and self._wanted
            if self._poll.over or (retrying and not self._failed_polls):
                await self._look()
            if self._hopeless and not self._jobs:
                raise ClusterError(self._last_failure)
            if self._wanted and submissions.pause.over:
                await self._submit()
            self._remark = self._describe_queue()
            if not self._wanted or not submissions.pause.over:
                await asyncio.sleep(_TICK_SECONDS)

    @property
    def _hopeless(self) -> bool:
        """Jobs keep failing, so those in the queue get their turn and no more are submitted."""
        # If a job has connected, or a sibling cluster took one, another try may well end differently.
        by_chance = self._arrivals or self._silent_since
        allowed = _FAILURES_IN_A_ROW if by_chance else min(_FAILURES_IN_A_ROW, self._size)
        return self._failures >= allowed and not self._scheduler.workers

    @property
    def _wanted(self) -> int:
        return 0 if self._hopeless else max(0, self._size - len(self._jobs))

    async def _submit(self) -> None:
        submissions = self._submissions
        if not (self._folder / CREDENTIALS_FILE).exists():
            raise ClusterError(f"the run was cancelled, or its folder {self._folder} was removed")
        if submissions.kind is Refusal.BUSY and self._failed_polls:
            # The last job may have got through, and we cannot tell yet.
            submissions.pause.extend()
        else:
            for number in await submissions.submit(self._wanted):
                self._jobs[number], self._unlisted_since[number] = Job("PENDING"), time.monotonic()
        await submissions.review_refusal(has_jobs=bool(self._jobs or self._scheduler.workers))

    def _look_soon(self) -> None:
        if not self._failed_polls:
            self._poll.restart(max(1, _POLL_SECONDS_PER_JOB * self._size))

    async def _look(self) -> None:
        try:
            listed = await list_jobs(self._run)
        except CommandFailed as error:
            self._note_failed_poll(error)
        else:
            if self._failed_polls >= _FAILURES_IN_A_ROW:
                logger.warning("squeue answers again.")
            self._failed_polls = 0
            await self._end_silent_siblings(listed)
            self._update(listed)
            await self._cancel_surplus()
        self._poll.extend()

    def _note_failed_poll(self, error: CommandFailed) -> None:
        self._failed_polls += 1
        if self._failed_polls == _FAILURES_IN_A_ROW:
            logger.warning(
                "squeue keeps failing: %s\nThe run goes on, and asks again. Until it gets an answer, "
                "it cannot tell why jobs wait, or that one has ended before it connected.",
                error,
            )
        if self._failed_polls >= _FAILURES_IN_A_ROW:
            # A job whose workers have all gone has most likely ended. If not, the surplus is cancelled later.
            for number in self._jobs.keys() & self._tracker.workers.keys():
                if not self._tracker.workers[number]:
                    self._note_end(number, Job("FORGOTTEN"))

    async def _end_silent_siblings(self, listed: dict[str, Job]) -> None:
        """Cancel revoked jobs that have had no worker for long, and take them off the list."""
        now = time.monotonic()
        for number in [number for number, job in listed.items() if job.state == "REVOKED"]:
            if self._tracker.workers[number] or number not in self._silent_since:
                self._silent_since[number] = now
            elif number in self._ended:
                del listed[number]
            elif now - self._silent_since[number] >= _REVOKED_SECONDS:
                with suppress(CommandFailed):
                    await run_async(["scancel", "--quiet", number])
                self._note_end(number, listed.pop(number))

    def _update(self, listed: dict[str, Job]) -> None:
        for number in self._jobs.keys() - listed.keys():
            new = time.monotonic() < self._unlisted_since.get(number, -_UNLISTED_SECONDS) + _UNLISTED_SECONDS
            if not new and not self._tracker.workers[number]:
                self._note_end(number, Job("FORGOTTEN"))
        for number, job in listed.items():
            self._unlisted_since.pop(number, None)
            if number not in self._jobs and number not in self._ended:
                self._submissions.note_success()
            if not job.ended:
                self._jobs[number] = job
                self._ended.discard(number)
            elif number not in self._ended:
                self._note_end(number, job)
            if job.remedy and job.reason not in self._stuck_reasons:
                self._stuck_reasons.add(job.reason)
                logger.warning(
                    "worker job %s is pending for the reason %s, which waiting will hardly cure: %s.",
                    *(number, job.reason, job.remedy),
                )

    def _note_end(self, number: str, job: Job) -> None:
        self._jobs.pop(number, None)
        self._ended.add(number)
        self._submissions.note_room()
        if number in self._tracker.workers or job.taken_away:
            return
        self._failures += 1
        self._last_failure = _describe_failure(number, job, self._folder)
        if self._failures == 1 and not self._hopeless:
            logger.warning("%s\nThe run goes on with other jobs.", self._last_failure)

    async def _cancel_surplus(self) -> None:
        staying = [number for number, job in self._jobs.items() if job.state != "COMPLETING"]
        staying.sort(key=lambda number: (self._jobs[number].state == "PENDING", int(number)))
        if surplus := staying[self._size :]:
            with suppress(CommandFailed):
                await run_async(["scancel", "--quiet", *surplus])

    def _describe_queue(self) -> str:
        if self._failed_polls >= _FAILURES_IN_A_ROW:
            return "squeue keeps failing"
        waiting = why_pending(job for number, job in self._jobs.items() if not self._tracker.workers[number])
        refused = self._wanted if self._submissions.refusal else 0
        counts = {"refused by sbatch": refused, "failed to connect": self._failures * self._hopeless}
        return "; ".join(filter(None, [waiting, *(f"{n} {what}" for what, n in counts.items() if n)]))


def _describe_failure(number: str, job: Job, folder: Path) -> str:
    what = f"worker job {number} ended ({job.state}) before it connected"
    if job.state == "REVOKED":
        what = (
            f"worker job {number} went to another cluster of the federation (REVOKED). To keep jobs on "
            "this one, add its --cluster-constraint to cluster.directives. The job did not connect"
        )
    log = folder / f"{number}.log"
    try:
        lines = log.read_text(errors="replace").splitlines()[-_LOG_LINES:]
    except OSError:
        return f"{what}, and left no log in {folder}; compute nodes must see cluster.folder"
    return "\n".join([f"{what}. Its log, {log}, {'ends:' if lines else 'is empty.'}", *lines])
