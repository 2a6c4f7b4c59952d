"""The limit of open files in the scheduler's process, which holds connections to every worker."""

import resource

from ..errors import InputError

# A worker's stream of tasks, its heartbeats, and the scheduler's own calls to it.
CONNECTIONS_PER_WORKER = 3
# For the store, the client and the libraries.
_SPARE = 128


def check_file_limit(workers: int, pipes: int = 0) -> int:
    """How many open files so many workers need, with `pipes` to each. Raises if the hard limit is lower."""
    each = CONNECTIONS_PER_WORKER + pipes
    needed, hard = each * workers + _SPARE, resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    if hard != resource.RLIM_INFINITY and needed > hard:
        most = (hard - _SPARE) // each
        fewer = f"Set cluster.workers={most} or fewer, or have" if most > 0 else "Have"
        raise InputError(
            f"{workers:,} worker(s) need {needed:,} open files in this process, and its hard limit "
            f"(ulimit -Hn) is {hard:,}. {fewer} the limit raised."
        )
    return needed


def raise_file_limit(workers: int, pipes: int = 0) -> None:
    """Raise the soft limit, if need be. It stays so, as another cluster of this process may count on it."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    # Twice the need leaves room for the caller's own files, and for workers that overlap their successors.
    wanted = 2 * check_file_limit(workers, pipes)
    if hard != resource.RLIM_INFINITY:
        wanted = min(wanted, hard)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
        except (OSError, ValueError):
            raise InputError(
                f"the system refuses the {wanted:,} open files for {workers:,} workers: lower cluster.workers"
            ) from None
