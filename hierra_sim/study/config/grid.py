"""The grid of power budgets, and other keys that take one number or a list."""

from collections import Counter
from decimal import Decimal, InvalidOperation
from math import isfinite
from typing import Any

from ...errors import InputError

MOST_POWERS = 10_000
MOST_DBM = 200
_FORMS = "a number, a list such as [-10,23], or start:step:stop such as -20:1:30"


def numbers(key: str, value: Any, forms: str = "a number or a list of numbers") -> list[float]:
    values = value if isinstance(value, list) else [value]
    if not values:
        raise InputError(f"{key} is empty; it must be {forms}")
    if not all(type(v) in (int, float) and abs(v) < 1e300 and isfinite(v) for v in values):
        raise InputError(f"{key} must be {forms}, got {value!r:.80}")
    # Adding zero turns -0.0 into 0.0.
    return [float(v) + 0.0 for v in values]


def parse_grid(value: Any) -> list[float]:
    """The budgets in dBm."""
    grid = numbers("power_dbm", _expand(value) if isinstance(value, str) else value, _FORMS)
    if len(grid) > MOST_POWERS:
        raise InputError(f"power_dbm has {len(grid):,} values; the limit is {MOST_POWERS:,}")
    if abs(extreme := max(grid, key=abs)) > MOST_DBM:
        hint = '. In a YAML file, put a range in quotes: "-20:1:30"' if type(value) in (int, float) else ""
        raise InputError(f"power_dbm must lie between -{MOST_DBM} and {MOST_DBM} dBm, got {extreme:g}{hint}")
    repeated, times = Counter(grid).most_common(1)[0]
    if times > 1:
        raise InputError(f"power_dbm holds {repeated:g} more than once")
    return grid


def _expand(text: str) -> list[float]:
    # In decimal arithmetic, so that 0:0.1:1 holds the very 0.3 that [0.3] does.
    try:
        parts = [Decimal(part.replace("−", "-")) for part in text.split(":")]
    except InvalidOperation:
        parts = []
    if len(parts) not in (1, 3) or not all(part.is_finite() and isfinite(part) for part in parts):
        raise InputError(f"power_dbm must be {_FORMS}, got {text!r}")
    if len(parts) == 1:
        return [float(parts[0])]
    start, step, stop = parts
    if not float(step):
        raise InputError(f"power_dbm={text} has a step of zero; the order is start:step:stop")
    steps = (stop - start) / step
    if steps < 0:
        raise InputError(f"power_dbm={text} is empty; the order is start:step:stop")
    if steps >= MOST_POWERS:
        raise InputError(f"power_dbm={text} has more than {MOST_POWERS:,} values, which is the limit")
    if steps < 1 and start < stop < step:
        raise InputError(
            f"power_dbm={text} holds only {start}; did you mean {start}:{stop}:{step} (start:step:stop)?"
        )
    return [float(start + i * step) for i in range(int(steps) + 1)]
