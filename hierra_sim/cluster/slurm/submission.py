"""Submit jobs, and tell from sbatch's words after a refusal when to try again, or that it is of no use."""

import asyncio
import logging
import os
import re
import time
from contextlib import suppress
from enum import Enum, auto

from ...errors import ClusterError
from .commands import SQUEUE, CommandFailed, run_async

LIST_OWN_JOBS = (*SQUEUE, "--format=%A")


class Refusal(Enum):
    # The controller is slow, away or full, or other people's jobs fill a limit that we share with them.
    BUSY = auto()
    # The user may have no more jobs in the queue.
    LIMIT = auto()
    # The partition or the cluster takes no jobs, for maintenance or for good.
    CLOSED = auto()
    OTHER = auto()

    @classmethod
    def of(cls, text: str) -> "Refusal":
        return next((kind for kind, pattern in _PATTERNS if re.search(pattern, text)), cls.OTHER)


# The first that matches counts. SLURM has one sentence for all its limits, and names the limit before it.
_PATTERNS = (
    (Refusal.BUSY, r"GrpSubmitJobs|SubmitJobsPerAccount"),
    (Refusal.LIMIT, r"MaxSubmitJob|(?i:too many (\w+ )?jobs)"),
    (Refusal.OTHER, r"\b(QOS|Assoc)(Max|Min|Grp)|\bMax\w+PerAccount"),
    (Refusal.LIMIT, r"job submit limit"),
    (
        Refusal.BUSY,
        r"(?i)unable to contact slurm controller|timed out|temporarily|rate limit|standby mode|zero bytes"
        r"|unable to create job record|connection (failure|refused|reset)|message (send|receive) failure"
        r"|unexpected message received|error writing script|try again later",
    ),
    (Refusal.CLOSED, r"partition not available|submissions disabled"),
)


def lists_other_jobs(listing: str) -> bool:
    """Tell whether the answer to LIST_OWN_JOBS has a job whose end would make room.

    One that we run in has not.
    """
    return bool(set(re.findall(r"^\d+", listing, re.MULTILINE)) - {os.environ.get("SLURM_JOB_ID")})


def memory_advice(text: str) -> str:
    if not re.search(r"(?i)--mem|\bmem(ory)?\b", text):
        return ""
    return "\ncluster.memory sets a worker's memory. If this site takes no --mem, set cluster.memory=none."


class Backoff:
    def __init__(self, longest: float) -> None:
        self._longest = longest
        self._seconds, self._end = 0.0, time.monotonic()

    @property
    def over(self) -> bool:
        return time.monotonic() >= self._end

    def extend(self, least: float = 0) -> None:
        """Begin a pause of twice the last one, and of at least a second and `least` seconds."""
        self._seconds = min(max(1, least, 2 * self._seconds), self._longest)
        self._end = time.monotonic() + self._seconds

    def restart(self, seconds: float) -> None:
        """End this pause within `seconds`, and go on from there."""
        self._seconds = min(self._seconds, seconds)
        self._end = min(self._end, time.monotonic() + seconds)


logger = logging.getLogger(__name__)

# A thousand sbatch at once would swamp the controller.
_CONCURRENT_SUBMISSIONS = 4
_LONGEST_PAUSE_SECONDS = 120
# With no job left, a refusal that waiting should not cure is tried so often: for 3 s, or for 31 s once
# SLURM has taken this very job before.
_TRIES, _TRIES_AFTER_SUCCESS = 3, 6
# A controller that has never taken a job may be the wrong one. Any other is awaited for as long as it takes.
_FIRST_JOB_SECONDS = 600


class Submissions:
    """`refusal` is sbatch's last word, if that was no. `pause` says when to ask again."""

    def __init__(self, script: str) -> None:
        self.refusal: str | None = None
        self.pause = Backoff(_LONGEST_PAUSE_SECONDS)
        self._script = script
        self._began, self._accepted, self._tries = time.monotonic(), False, 0
        self._alone = False
        self._reported: set[Refusal] = set()

    @property
    def kind(self) -> Refusal | None:
        return None if self.refusal is None else Refusal.of(self.refusal)

    async def submit(self, wanted: int) -> list[str]:
        """Submit some of the wanted jobs, and return their numbers."""
        count = min(wanted, _CONCURRENT_SUBMISSIONS) if self._accepted and not self.refusal else 1
        began = time.monotonic()
        answers = await asyncio.gather(*(self._submit_one() for _ in range(count)))
        numbers = [answer for answer in answers if isinstance(answer, str)]
        if numbers:
            self.note_success()
        if len(numbers) < count:
            text = next(str(answer) for answer in answers if not isinstance(answer, str))
            self._tries = self._tries + 1 if Refusal.of(text) is self.kind else 1
            self.refusal = text
            # A controller that was too slow to answer may still be taking the job, and lists it only then.
            self.pause.extend(least=2 * (time.monotonic() - began))
        return numbers

    def note_success(self) -> None:
        self.refusal, self._accepted = None, True
        self.note_room()

    def note_room(self) -> None:
        """A job has left the queue, so the next may be let in."""
        self._tries, self._alone = 0, False
        self.pause.restart(0)

    async def review_refusal(self, has_jobs: bool) -> None:
        """Raise ClusterError if the run has nothing to wait for. Else warn, once for each kind of refusal."""
        if (kind := self.kind) is None:
            return
        if not has_jobs and await self._is_final(kind):
            raise ClusterError(
                f"SLURM refused a worker job: {self.refusal}{memory_advice(str(self.refusal))}"
            )
        if kind not in self._reported and (
            has_jobs or self._accepted or kind in (Refusal.BUSY, Refusal.LIMIT)
        ):
            self._reported.add(kind)
            advice = " A larger cluster.workers_per_job needs fewer jobs." if kind is Refusal.LIMIT else ""
            logger.warning("sbatch failed: %s\nThe run goes on, and tries again.%s", self.refusal, advice)

    async def _is_final(self, kind: Refusal) -> bool:
        if kind is Refusal.BUSY or (kind is Refusal.CLOSED and self._accepted):
            return not self._accepted and time.monotonic() - self._began > _FIRST_JOB_SECONDS
        if self._tries < (_TRIES_AFTER_SUCCESS if self._accepted else _TRIES):
            return False
        if kind is not Refusal.LIMIT:
            return True
        # The jobs in the way may have ended since the refusal, so another try follows in any case.
        was_alone, self._alone = self._alone, False
        with suppress(CommandFailed):
            self._alone = not lists_other_jobs(await run_async(LIST_OWN_JOBS))
        return was_alone and self._alone

    async def _submit_one(self) -> str | CommandFailed:
        try:
            said = await run_async(["sbatch"], self._script)
        except CommandFailed as error:
            return error
        # Some sites' sbatch prints a banner with numbers in it first.
        number = re.search(r"Submitted batch job (\d+)", said)
        return number[1] if number else CommandFailed(f"sbatch gave no job's number: {said.strip()}")
