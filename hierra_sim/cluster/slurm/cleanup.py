"""Take a run's jobs out of SLURM's queue, however the run ends."""

import logging
import shlex
import subprocess
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .commands import SQUEUE, environment

logger = logging.getLogger(__name__)

# Waits for the end of its input, which comes even if we are killed, or for SIGTERM: then we are in a job
# that is being cancelled, and will not outlive it. It then goes on until the queue is empty, for up to a
# quarter of an hour. The first round may miss a job whose sbatch is still under way, so a second follows.
# scancel gets numbers where it can: to find a name, it fetches every user's jobs.
_SCRIPT = f"""
trap '' INT HUP
trap : TERM
read -r spared_rounds
trap '' TERM
[ -z "$2" ] || rm -f -- "$2"
round=0
for pause in 0 0.5 0.5 1 2 3 3 5 10 15 30 60 120 120 240 300; do
    sleep "$pause"
    round=$((round + 1))
    if jobs=$({shlex.join(SQUEUE)} --name="$1" --format='%F %T'); then
        jobs=$(echo "$jobs" | grep -E '^[0-9]+ [A-Z_]+$')
        # A job that ran on a sibling cluster stays listed. By now it has been cancelled.
        [ "$round" -gt $((${{spared_rounds:-0}} + 1)) ] && jobs=$(echo "$jobs" | grep -v REVOKED)
        [ -z "$jobs" ] && [ "$round" -gt 1 ] && exit 0
        which=$(echo "$jobs" | grep -v COMPLETING | cut -d' ' -f1 | sort -u)
        [ "$round" -le "${{spared_rounds:-0}}" ] || [ -z "$which" ] || scancel --quiet $which
    else
        [ "$round" -le "${{spared_rounds:-0}}" ] || scancel --quiet --name="$1"
    fi
done
exit 1
"""
# Ten seconds.
_SPARED_ROUNDS = b"6\n"
_PATIENCE_SECONDS = 30


def new_job_name(stem: str = "hierra") -> str:
    """Jobs are found and cancelled by their name, so no other run may have it."""
    # To squeue and scancel, a comma separates names.
    return f"{stem.replace(',', '_')}-{uuid.uuid4().hex[:10]}"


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
        env=environment(),
        start_new_session=True,
    )
    last_line = b"\n"
    try:
        yield
        if jobs_end_by_themselves:
            last_line = _SPARED_ROUNDS
    finally:
        # A line, since a forked child of the user's script may hold the pipe open.
        try:
            process.communicate(last_line, timeout=_PATIENCE_SECONDS)
        except subprocess.TimeoutExpired:
            threading.Thread(target=process.wait, daemon=True).start()
            logger.warning(
                "SLURM has not confirmed that the run's jobs have ended. A process of the run keeps trying "
                "for a quarter of an hour; after that, use: scancel %s",
                shlex.quote(f"--name={name}"),
            )
