"""cluster=slurm: the scheduler in this process, and workers in jobs that it submits."""

import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from ...errors import InputError
from ..credentials import write_secret
from ..limits import check_file_limit, raise_file_limit
from .cleanup import cancel_jobs_at_exit, new_job_name
from .commands import CommandFailed, run
from .job_script import CREDENTIALS_FILE, JobKeys, run_folder, worker_script
from .submission import LIST_OWN_JOBS, Refusal, lists_other_jobs, memory_advice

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
        from ..scheduler import dashboard_url
        from .job_queue import JobQueue

        raise_file_limit(self.workers)
        run = new_job_name()
        script = worker_script(self, task_memory, run)
        with (
            _private_folder(run_folder(self, run)) as folder,
            self.open_scheduler() as (cluster, client, credentials),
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


PLACEHOLDER_NAME = "hierra-RUN"
# --test-only asks when the job would start, and so also fails during maintenance, when a real one would wait.
_NOT_NOW = re.compile(r"(?i)not available|unavailable|drain|reserv|nodes are busy")
# A sweep checks all its studies at once, and most have the same job.
_VALID_SECONDS = 60
_last_pass: tuple[object, float] = None, 0.0


def try_job(config: JobKeys, task_memory: int) -> None:
    """Raise InputError if waiting would not help. The run itself outwaits other refusals."""
    global _last_pass
    script = worker_script(config, task_memory, PLACEHOLDER_NAME)
    trial = script, dict(os.environ)
    if _last_pass[0] == trial and time.monotonic() < _last_pass[1]:
        return
    # Twice, since a site may have words of its own for a passing fault.
    if _lasting_refusal(script):
        time.sleep(1)
        if text := _lasting_refusal(script):
            advice = _advice(text, script, replace(config, memory="none"), task_memory)
            raise InputError(f"SLURM refuses the worker job (--job-script shows it): {text}{advice}")
    _last_pass = trial, time.monotonic() + _VALID_SECONDS


def _refusal(script: str) -> str | None:
    try:
        run(["sbatch", "--test-only"], script)
    except CommandFailed as error:
        return _refusal_of_held_job(script) if _NOT_NOW.search(str(error)) else str(error)
    return None


def _refusal_of_held_job(script: str) -> str | None:
    name = new_job_name()
    with cancel_jobs_at_exit(name):
        try:
            run(["sbatch", "--hold", f"--job-name={name}"], script)
        except CommandFailed as error:
            return str(error)
    return None


def _lasting_refusal(script: str) -> str | None:
    text = _refusal(script)
    if text is None or Refusal.of(text) is Refusal.BUSY:
        return None
    if Refusal.of(text) is Refusal.LIMIT:
        with suppress(CommandFailed):
            if not lists_other_jobs(run(LIST_OWN_JOBS)):
                return text
        return None
    return text


def _advice(text: str, script: str, without_memory: JobKeys, task_memory: int) -> str:
    other = worker_script(without_memory, task_memory, PLACEHOLDER_NAME)
    if other != script and not _refusal(other):
        return "\nIt takes the job without --mem: set cluster.memory=none, or to a size that the site allows."
    return memory_advice(text) if other != script else ""
