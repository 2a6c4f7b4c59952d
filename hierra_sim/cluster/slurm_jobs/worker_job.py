"""The job that Dask's cluster submits for each worker."""

import asyncio
import shlex
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from distributed.core import Status
from distributed.deploy import ProcessInterface

from .job_script import sbatch_command

# A thousand sbatch at once would swamp the controller.
_CONCURRENT_SUBMISSIONS = 4


@contextmanager
def worker_job_class(script: str, on_loop: Callable[..., Any]) -> Iterator[type]:
    """dask-jobqueue's job with our script, since its own passes paths and names to the shell unquoted."""
    turns = asyncio.Semaphore(_CONCURRENT_SUBMISSIONS)
    closing = threading.Event()

    class WorkerJob(_import_slurm_job()):  # type: ignore[misc]
        refusal: str | None = None
        submit_command = shlex.join(sbatch_command(script))
        # Some sites' sbatch prints a banner with numbers in it first.
        job_id_regexp = r"Submitted batch job (?P<job_id>\d+)"

        def __init__(self, scheduler: str, name: str) -> None:
            # Not the parent's, which only builds that script, from the user's settings for other programs.
            ProcessInterface.__init__(self)
            self.name, self.job_id = name, None

        def job_script(self) -> str:
            return script

        async def start(self) -> None:
            async with turns:
                try:
                    if not closing.is_set():
                        await super().start()
                except Exception as error:
                    # Raised here, it would reach nobody, and the run would wait for ever.
                    self.refusal = str(error).rpartition("stderr:\n")[2].strip()
            self.status = Status.running

        async def close(self) -> None:
            """`cancel_jobs_at_exit` cancels all jobs with one command."""
            self.status = Status.closed

    async def finish_submissions() -> None:
        for _ in range(_CONCURRENT_SUBMISSIONS):
            await turns.acquire()
        for _ in range(_CONCURRENT_SUBMISSIONS):
            turns.release()

    try:
        yield WorkerJob
    finally:
        closing.set()
        on_loop(finish_submissions)


def _import_slurm_job() -> type:
    """Importing dask_jobqueue makes Ctrl-C exit with 0, and fails outside the main thread."""
    from unittest.mock import patch

    with patch.object(signal, "signal"):
        from dask_jobqueue.slurm import SLURMJob
    return SLURMJob
