"""Say in words which solves of a store stopped at a limit or failed."""

from ...status import Status
from ...store.inventory import Inventory

_REMEDIES = {
    Status.MEMORY_LIMIT: "the memory limit; a higher task.memory",
    Status.TIME_LIMIT: "the time limit; a higher task.seconds",
    Status.NODE_LIMIT: "the node limit; a higher task.nodes",
}
_CAUSES_SHOWN = 10


def shortfalls(inventory: Inventory) -> list[str]:
    """Lines of text; none if nothing stopped or failed."""
    lines = [
        f"{_solves(count)} stopped at {remedy} tries them again."
        for status, remedy in _REMEDIES.items()
        if (count := inventory.count(status))
    ]
    if count := inventory.count(Status.ERROR):
        lines.append(f"{_solves(count)} failed; the next run tries them again.")
    lines += [
        f"  {f.strategy}: {f.cause} ({_solves(f.count)}, first realization {f.realization} at {f.dbm:g} dBm)"
        for f in inventory.failures[:_CAUSES_SHOWN]
    ]
    if others := sum(failure.count for failure in inventory.failures[_CAUSES_SHOWN:]):
        lines.append(f"  {_solves(others)} with other causes")
    return lines


def _solves(count: int) -> str:
    return f"{count:,} solve{'s' * (count != 1)}"
