"""How a solve ended. The numbers are part of the store format."""

from enum import IntEnum


class Status(IntEnum):
    # Zero, because that is what unwritten data reads as.
    PENDING = 0
    OPTIMAL = 1
    INFEASIBLE = 2
    MEMORY_LIMIT = 3
    TIME_LIMIT = 4
    NODE_LIMIT = 5
    HEURISTIC = 6
    ERROR = 7


STATUS_NAMES = tuple(status.name.lower() for status in Status)
LIMITS = (Status.MEMORY_LIMIT, Status.TIME_LIMIT, Status.NODE_LIMIT)
