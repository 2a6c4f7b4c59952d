"""cluster=slurm: the scheduler in this process, and workers in jobs that dask-jobqueue submits."""

import asyncio
import re
import shlex
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from distributed.core import Status
from distributed.deploy import ProcessInterface

from ...errors import InputError
from ..config import SlurmCluster
from ..credentials import write_secret
from ..pool import Pool
from ..scheduler import dashboard_url, issue_ticket, open_scheduler, scheduler_host
from ..slurm_jobs.cleanup import janitor, new_job_name
from ..slurm_jobs.job_queue import JobQueue
from ..slurm_jobs.job_script import TICKET_FILE, job_script, run_folder, sbatch_command

# All that SLURM itself writes when we cancel a job. A time limit or a preemption adds its reason.
_SILENT_LOG = re.compile(rb"(.*\*\*\* JOB \d+ ON \S+ CANCELLED AT \S+( DUE to SIGNAL Terminated)? \*\*\*\n)?")
# A thousand sbatch at once would swamp the controller.
_CONCURRENT_SUBMISSIONS = 4


@contextmanager
def open_slurm(config: SlurmCluster, task_memory: int) -> Iterator[Pool]:
    run = new_job_name()
    script = job_script(config, task_memory, run)
    with (
        _private_folder(run_folder(config, run)) as folder,
        open_scheduler(scheduler_host(config), config.dashboard) as (cluster, client),
        janitor(run, folder / TICKET_FILE),
        _job_class(script, cluster.sync) as job_class,
    ):
        write_secret(folder / TICKET_FILE, issue_ticket(cluster, config.interface))
        cluster.new_spec = {"cls": job_class, "options": {}}
        job_queue = JobQueue(cluster, config.workers // config.workers_per_job, run, folder)
        yield Pool(client, watch=job_queue.watch, dashboard=dashboard_url(cluster))


@contextmanager
def _private_folder(folder: Path) -> Iterator[Path]:
    """It stays only if a job had something to say."""
    try:
        folder.mkdir(mode=0o700, parents=True)
    except OSError as error:
        raise InputError(f"cluster.folder: cannot create {folder}: {error.strerror}") from None
    try:
        yield folder
    finally:
        with suppress(OSError):
            for log in folder.glob("*.log"):
                if log.stat().st_size < 1000 and _SILENT_LOG.fullmatch(log.read_bytes()):
                    log.unlink()
            folder.rmdir()


@contextmanager
def _job_class(script: str, on_loop: Callable[..., Any]) -> Iterator[type]:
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
            """The janitor cancels all jobs with one command."""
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
