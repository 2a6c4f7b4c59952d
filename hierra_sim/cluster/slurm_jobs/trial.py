"""Ask SLURM whether it would take a worker job, before anything is written."""

import os
import time
from contextlib import suppress
from dataclasses import replace

from ...errors import InputError
from ..slurm_tools.commands import CommandFailed, run
from .job_script import JobKeys, worker_script
from .refusals import LIST_OWN_JOBS, Refusal, lists_other_jobs, memory_advice

PLACEHOLDER_NAME = "hierra-RUN"
# A sweep checks all its studies at once, and most have the same job.
_VALID_SECONDS = 60
_last_pass: tuple[object, float] = None, 0.0


def try_job(config: JobKeys, task_memory: int) -> None:
    """Raise InputError if waiting would not help. The run itself outwaits other refusals."""
    global _last_pass
    script = worker_script(config, task_memory, PLACEHOLDER_NAME)
    question = script, dict(os.environ)
    if _last_pass[0] == question and time.monotonic() < _last_pass[1]:
        return
    # Twice, since a site may have words of its own for a passing fault.
    if _lasting_refusal(script):
        time.sleep(1)
        if text := _lasting_refusal(script):
            advice = _advice(text, script, replace(config, memory="none"), task_memory)
            raise InputError(f"SLURM refuses the worker job (--job-script shows it): {text}{advice}")
    _last_pass = question, time.monotonic() + _VALID_SECONDS


def _refusal(script: str) -> str | None:
    try:
        run(["sbatch", "--test-only"], script)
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
