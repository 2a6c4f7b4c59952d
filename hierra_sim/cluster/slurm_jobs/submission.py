"""Submit jobs, and after a refusal say when to try again, or that it is of no use."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

from ..errors import ClusterError
from ..slurm_tools.commands import CommandFailed, run_async
from .backoff import Backoff
from .refusals import LIST_OWN_JOBS, Refusal, lists_other_jobs, memory_advice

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

    def __init__(self, submit: Callable[[], Awaitable[str]]) -> None:
        self.refusal: str | None = None
        self.pause = Backoff(_LONGEST_PAUSE_SECONDS)
        self._submit = submit
        self._began, self._accepted, self._tries = time.monotonic(), False, 0
        self._alone = False
        self._reported: set[Refusal] = set()

    @property
    def kind(self) -> Refusal | None:
        return None if self.refusal is None else Refusal.of(self.refusal)

    async def submit(self, wanted: int) -> list[str]:
        """Submit some of the wanted jobs, and return their numbers."""
        count = min(wanted, _CONCURRENT_SUBMISSIONS) if self._accepted and not self.refusal else 1
        answers = await asyncio.gather(*(self._submit_one() for _ in range(count)))
        numbers = [answer for answer in answers if isinstance(answer, str)]
        if numbers:
            self.note_success()
        if len(numbers) < count:
            text = next(str(answer) for answer in answers if not isinstance(answer, str))
            self._tries = self._tries + 1 if Refusal.of(text) is self.kind else 1
            self.refusal = text
            self.pause.extend()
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
            return await self._submit()
        except CommandFailed as error:
            return error
