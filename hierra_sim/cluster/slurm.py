"""cluster=slurm: the scheduler in this process, and workers in jobs that dask-jobqueue submits."""

import asyncio
import signal
import subprocess
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from distributed.core import Status

from ..errors import InputError
from .config import SlurmCluster
from .fleet import Fleet
from .pool import Pool
from .scheduler import dashboard_url, issue_ticket, open_scheduler, scheduler_host
from .script import TICKET_FILE, job_script, run_folder
from .ticket import write_secret

# Waits for the end of its input, which comes even if we are killed. Further rounds catch a job whose
# sbatch was still under way, and wait until the queue is empty.
_JANITOR = """
trap '' INT TERM HUP
read -r _
rm -f -- "$2"
for _ in $(seq 60); do
    scancel --quiet --name="$1"
    sleep 0.5
    jobs=$(squeue --noheader --name="$1" --format=%i) && [ -z "$jobs" ] && break
done
"""
# A thousand sbatch at once would swamp the controller.
_CONCURRENT_SUBMISSIONS = 4


@contextmanager
def open_slurm(config: SlurmCluster, task_memory: int) -> Iterator[Pool]:
    run = f"hierra-{uuid.uuid4().hex[:10]}"
    folder = run_folder(config, run)
    try:
        folder.mkdir(mode=0o700, parents=True)
    except OSError as error:
        raise InputError(f"cluster.folder: cannot create {folder}: {error.strerror}") from None
    with (
        open_scheduler(scheduler_host(config), config.dashboard) as (cluster, client),
        _janitor(run, folder),
        _job_class(job_script(config, task_memory, run), cluster.sync) as job_class,
    ):
        write_secret(folder / TICKET_FILE, issue_ticket(cluster, config.interface))
        cluster.new_spec = {"cls": job_class, "options": {}}
        fleet = Fleet(cluster, config.workers // config.workers_per_job, run, folder)
        yield Pool(client, watch=fleet.watch, dashboard=dashboard_url(cluster))


@contextmanager
def _janitor(run: str, folder: Path) -> Iterator[None]:
    """However we end, the run's jobs leave the queue and its credentials are deleted."""
    command = ["sh", "-c", _JANITOR, "hierra-janitor", run, str(folder / TICKET_FILE)]
    janitor = subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    try:
        yield
    finally:
        janitor.communicate()
        with suppress(OSError):
            folder.rmdir()


@contextmanager
def _job_class(script: str, on_loop: Callable[..., Any]) -> Iterator[type]:
    """dask-jobqueue's job with our script, since its own passes paths and names to the shell unquoted."""
    turns = asyncio.Semaphore(_CONCURRENT_SUBMISSIONS)
    closing = threading.Event()

    class WorkerJob(_import_slurm_job()):  # type: ignore[misc]
        refusal: str | None = None
        # Some sites' sbatch prints a banner with numbers in it first.
        job_id_regexp = r"Submitted batch job (?P<job_id>\d+)"

        def __init__(self, scheduler: str, name: str) -> None:
            super().__init__(scheduler, name=name, cores=1, memory=1, log_directory=None)

        def job_script(self) -> str:
            return script

        async def start(self) -> None:
            async with turns:
                try:
                    if not closing.is_set():
                        await super().start()
                except (OSError, RuntimeError, ValueError) as error:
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
