"""cluster=slurm: the scheduler in this process, and workers in jobs that dask-jobqueue submits."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ...errors import InputError
from ..credentials import write_secret
from ..file_limit import check_file_limit, raise_file_limit
from ..slurm_jobs.cleanup import cancel_jobs_at_exit, new_job_name
from ..slurm_jobs.job_script import CREDENTIALS_FILE, JobKeys, run_folder, worker_script
from ..slurm_jobs.trial import PLACEHOLDER_NAME, try_job

if TYPE_CHECKING:
    from ..pool import Pool

# All that SLURM itself writes when we cancel a job. A time limit or a preemption adds its reason.
_SILENT_LOG = re.compile(rb"(.*\*\*\* JOB \d+ ON \S+ CANCELLED AT \S+( DUE to SIGNAL Terminated)? \*\*\*\n)?")


@dataclass
class SlurmCluster(JobKeys):
    name: str = "slurm"

    def check(self, task_memory: int) -> None:
        super().check(task_memory)
        self.job_script(task_memory)
        check_file_limit(self.workers)
        self.require_slurm("sbatch", "squeue", "scancel")
        folder = run_folder(self, "")
        existing = next(path for path in (folder, *folder.parents) if os.path.exists(path))
        if not existing.is_dir() or not os.access(existing, os.W_OK):
            raise InputError(f"cluster.folder: cannot write to {folder}")
        try_job(self, task_memory)

    def job_script(self, task_memory: int) -> str:
        return worker_script(self, task_memory, PLACEHOLDER_NAME)

    @contextmanager
    def open(self, task_memory: int) -> Iterator["Pool"]:
        from ..pool import Pool
        from ..scheduler import dashboard_url, open_networked_scheduler
        from ..slurm_jobs.job_queue import JobQueue

        raise_file_limit(self.workers)
        run = new_job_name()
        script = worker_script(self, task_memory, run)
        with (
            _private_folder(run_folder(self, run)) as folder,
            open_networked_scheduler(self) as (cluster, client, credentials),
            cancel_jobs_at_exit(run, folder / CREDENTIALS_FILE),
        ):
            write_secret(folder / CREDENTIALS_FILE, credentials)
            job_queue = JobQueue(script, self.workers // self.workers_per_job, run, folder)
            with job_queue.kept_full(cluster):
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
