"""The cores that this process may use."""

import os
import sys


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def can_fork_to_second_core() -> bool:
    # macOS's libraries do not survive a fork.
    return sys.platform == "linux" and usable_cores() > 1
