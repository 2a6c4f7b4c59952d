"""What squeue says of a run's jobs, and how to put it to the user."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from ..slurm_tools.commands import SQUEUE, run_async

_TAKEN_AWAY = {"CANCELLED", "PREEMPTED", "NODE_FAIL", "BOOT_FAIL"}
_ENDED = _TAKEN_AWAY | {"COMPLETED", "FAILED", "TIMEOUT", "OUT_OF_MEMORY", "DEADLINE", "FORGOTTEN"}
# Reasons for which a job waits until somebody steps in, and what to change.
_STUCK = {
    r"PartitionTimeLimit|\w+MaxWallDurationPerJob\w*": "lower cluster.walltime",
    r"Partition(Config|NodeLimit|Inactive)|BadConstraints|MaxMemPerLimit|\w+Per(Job|Node)\w*|QOSMin\w+": (
        "check cluster.partition, cluster.workers_per_job, cluster.memory and cluster.directives"
    ),
    r"Invalid(Account|QOS)|(Account|QOS)NotAllowed|DependencyNeverSatisfied": (
        "check cluster.account and cluster.directives"
    ),
}
_MOST_REASONS = 2


class Job(NamedTuple):
    state: str
    reason: str = "None"

    @property
    def ended(self) -> bool:
        return self.state in _ENDED

    @property
    def taken_away(self) -> bool:
        """It ended through no fault of its own."""
        return self.state in _TAKEN_AWAY

    @property
    def remedy(self) -> str | None:
        """What to do, if waiting will not start it."""
        remedies = (remedy for pattern, remedy in _STUCK.items() if re.fullmatch(pattern, self.reason))
        return next(remedies, None) if self.state == "PENDING" else None


async def list_jobs(name: str) -> dict[str, Job]:
    """By number, with those that have ended lately."""
    listing = await run_async([*SQUEUE, "--states=all", f"--name={name}", "--format=%i %T %r"])
    rows = re.findall(r"^(\d+) ([A-Z_]+) ?(.*)", listing, re.MULTILINE)
    # Some reasons go on with a list of nodes.
    return {number: Job(state, reason.partition(",")[0].strip() or "None") for number, state, reason in rows}


def why_pending(jobs: Iterable[Job]) -> str:
    """As in "4 jobs pending: Priority, Resources"."""
    reasons = Counter(job.reason for job in jobs if job.state == "PENDING")
    if not (count := reasons.total()):
        return ""
    del reasons["None"]
    why = ", ".join(reason for reason, _ in reasons.most_common(_MOST_REASONS))
    return f"{count} job{'s' * (count > 1)} pending{': ' * bool(why)}{why}"
