"""dask-jobqueue's job, with our script: its own passes paths and names to the shell unquoted."""

import signal
from collections.abc import Awaitable, Callable

from distributed.deploy import ProcessInterface

from ..slurm_tools.commands import CommandFailed, run_async


def submitter(script: str) -> Callable[[], Awaitable[str]]:
    """A function that submits the script, and returns the job's number or raises CommandFailed."""

    class WorkerJob(_import_slurm_job()):  # type: ignore[misc]
        submit_command = "sbatch"
        # Some sites' sbatch prints a banner with numbers in it first.
        job_id_regexp = r"Submitted batch job (?P<job_id>\d+)"

        def __init__(self) -> None:
            # Not the parent's, which only builds that script, from the user's settings for other programs.
            ProcessInterface.__init__(self)
            self.name = self.job_id = None

        def job_script(self) -> str:
            return script

        async def _call(self, command: list[str]) -> str:
            return await run_async(command, script)

    async def submit() -> str:
        job = WorkerJob()
        try:
            await job.start()
        except (OSError, ValueError) as error:
            raise CommandFailed(str(error)) from None
        return str(job.job_id)

    return submit


def _import_slurm_job() -> type:
    """Importing dask_jobqueue makes Ctrl-C exit with 0, and fails outside the main thread."""
    from unittest.mock import patch

    with patch.object(signal, "signal"):
        from dask_jobqueue.slurm import SLURMJob
    return SLURMJob
