"""Take a run's jobs out of SLURM's queue, however the run ends."""

import os
import subprocess
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

# Waits for the end of its input, which comes even if we are killed, or for SIGTERM: then we are in a job
# that is being cancelled, and will not outlive it. Further rounds catch a job whose sbatch was still under
# way, and wait until the queue is empty.
_SCRIPT = """
trap '' INT HUP
trap : TERM
read -r spared_rounds
trap '' TERM
[ -z "$2" ] || rm -f -- "$2"
for round in $(seq 60); do
    [ "$round" -le "${spared_rounds:-0}" ] || scancel --quiet --name="$1"
    sleep 0.5
    jobs=$(squeue --all --noheader --name="$1" --format=%i) && [ -z "$jobs" ] && break
done
"""
_SPARED_ROUNDS = b"20\n"


def new_job_name(stem: str = "hierra") -> str:
    """Jobs are found and cancelled by their name, so no other run may have it."""
    # To squeue and scancel, a comma separates names.
    return f"{stem.replace(',', '_')}-{uuid.uuid4().hex[:10]}"


def unfiltered_environment() -> dict[str, str]:
    """Ours, without settings such as SQUEUE_PARTITION, which would hide our jobs from us."""
    return {key: value for key, value in os.environ.items() if not key.startswith(("SQUEUE_", "SCANCEL_"))}


@contextmanager
def cancel_jobs_at_exit(
    name: str, secret: Path | None = None, *, jobs_end_by_themselves: bool = False
) -> Iterator[None]:
    """When the block or this process ends, the jobs called `name` are cancelled and `secret` is deleted.

    Jobs that end by themselves get some seconds to do so, unless the block failed.
    """
    process = subprocess.Popen(
        ["sh", "-c", _SCRIPT, "hierra-cancel-jobs", name, str(secret or "")],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=unfiltered_environment(),
        start_new_session=True,
    )
    last_line = b"\n"
    try:
        yield
        if jobs_end_by_themselves:
            last_line = _SPARED_ROUNDS
    finally:
        # A line, since a forked child of the user's script may hold the pipe open.
        process.communicate(last_line)
