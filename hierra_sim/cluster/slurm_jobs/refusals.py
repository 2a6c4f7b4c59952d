"""Tell from sbatch's words whether waiting can help."""

import os
import re
from enum import Enum, auto

from ..slurm_tools.commands import SQUEUE

LIST_OWN_JOBS = (*SQUEUE, "--format=%A")


class Refusal(Enum):
    # The controller is slow, away or full, or other people's jobs fill a limit that we share with them.
    BUSY = auto()
    # The user may have no more jobs in the queue.
    LIMIT = auto()
    # The partition or the cluster takes no jobs, for maintenance or for good.
    CLOSED = auto()
    OTHER = auto()

    @classmethod
    def of(cls, text: str) -> "Refusal":
        return next((kind for kind, pattern in _PATTERNS if re.search(pattern, text)), cls.OTHER)


# The first that matches counts. SLURM has one sentence for all its limits, and names the limit before it.
_PATTERNS = (
    (Refusal.BUSY, r"GrpSubmitJobs|SubmitJobsPerAccount"),
    (Refusal.LIMIT, r"MaxSubmitJob|(?i:too many (\w+ )?jobs)"),
    (Refusal.OTHER, r"\b(QOS|Assoc)(Max|Min|Grp)|\bMax\w+PerAccount"),
    (Refusal.LIMIT, r"job submit limit"),
    (
        Refusal.BUSY,
        r"(?i)unable to contact slurm controller|timed out|temporarily|rate limit|standby mode|zero bytes"
        r"|unable to create job record|connection (failure|refused|reset)|message (send|receive) failure"
        r"|unexpected message received|error writing script|try again later",
    ),
    (Refusal.CLOSED, r"partition not available|submissions disabled"),
)


def lists_other_jobs(listing: str) -> bool:
    """Whether the answer to LIST_OWN_JOBS has a job whose end would make room. One that we run in has not."""
    return bool(set(re.findall(r"^\d+", listing, re.MULTILINE)) - {os.environ.get("SLURM_JOB_ID")})


def memory_advice(text: str) -> str:
    if not re.search(r"(?i)--mem|\bmem(ory)?\b", text):
        return ""
    return "\ncluster.memory sets a worker's memory. If this site takes no --mem, set cluster.memory=none."
