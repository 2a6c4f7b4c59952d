"""The grid of power budgets."""

from collections import Counter
from typing import Any

from ...errors import InputError
from .keys import KEYS
from .values import as_floats

MOST_DBM = 200


def parse_grid(value: Any) -> list[float]:
    """The budgets in dBm."""
    grid = as_floats(KEYS["power_dbm"], value)
    if abs(extreme := max(grid, key=abs)) > MOST_DBM:
        raise InputError(f"power_dbm must lie between -{MOST_DBM} and {MOST_DBM} dBm, got {extreme:g}")
    repeated, times = Counter(grid).most_common(1)[0]
    if times > 1:
        raise InputError(f"power_dbm holds {repeated:g} more than once")
    return grid
