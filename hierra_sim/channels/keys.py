"""Checks of the `scenario.*` keys."""

import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

from ..errors import InputError

# The least and the greatest value of a key, and its unit.
Range = tuple[float, float, str]


def number_between(key: str, value: Any, low: float, high: float, unit: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(f"{key} must be a number from {low:g} to {high:g} {unit}, got {value!r}")
    return float(value)


def whole_between(key: str, value: Any, low: int, high: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        span = f"from {low} to {high}" if high < math.inf else f"of at least {low}"
        raise InputError(f"{key} must be a whole number {span}, got {value!r}")
    return int(value)


def checked_noise(noise: Any) -> float:
    return number_between("scenario.noise", noise, 1e-40, 1e40, "W (linear, not dBm)")


def checked_numbers(scenario: object, ranges: Mapping[str, Range]) -> dict[str, Any]:
    """As floats, so that 500 and 500.0 give one definition."""
    return {
        key: number_between(f"scenario.{key}", getattr(scenario, key), *span) for key, span in ranges.items()
    }
