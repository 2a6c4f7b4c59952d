"""Checks of the `scenario.*` keys."""

import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

from ..errors import InputError
from ..network_arguments import MAX_CARRIERS

# The least and the greatest value of a key, and its unit.
Range = tuple[float, float, str]
# Of one realization, which is never split: 128 MiB, or 64 users on 4,096 carriers.
MAX_GAINS = 1 << 24


def number_between(key: str, value: Any, low: float, high: float, unit: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(f"{key} must be a number from {low:g} to {high:g} {unit}, got {value!r}")
    return float(value)


def whole_between(key: str, value: Any, low: int, high: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        span = f"from {low} to {high}" if high < math.inf else f"of at least {low}"
        raise InputError(f"{key} must be a whole number {span}, got {value!r}")
    return int(value)


def checked_carriers(given: Any, users: int = 1) -> int | None:
    if given is None:
        return None
    carriers = whole_between("scenario.carriers", given, 1, MAX_CARRIERS)
    if carriers * users**2 > MAX_GAINS:
        raise InputError(
            f"scenario.carriers must be at most {MAX_GAINS // users**2} for {users} users, got {carriers}: "
            f"a realization holds at most {MAX_GAINS:,} gains"
        )
    return carriers


def checked_noise(noise: Any) -> float:
    return number_between("scenario.noise", noise, 1e-40, 1e40, "W (linear, not dBm)")


def checked_numbers(scenario: object, ranges: Mapping[str, Range]) -> dict[str, Any]:
    """As floats, so that 500 and 500.0 give one definition."""
    return {
        key: number_between(f"scenario.{key}", getattr(scenario, key), *span) for key, span in ranges.items()
    }
