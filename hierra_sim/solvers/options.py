"""Tolerances and caps, checked."""

import math
from dataclasses import dataclass
from functools import lru_cache
from numbers import Integral, Real
from typing import Any, Literal, TypedDict

from ..checks import parse_bytes
from ..errors import InputError

METHODS = ("fast", "paper", "plain")
DEFAULT_MEMORY = 2 * 10**9


class Settings(TypedDict, total=False):
    """The keyword arguments of every solver."""

    method: Literal["fast", "paper", "plain"]
    rtol: float
    atol: float
    max_memory: int | str | None
    max_seconds: float | None
    max_nodes: int | None
    threads: int


@dataclass(frozen=True)
class SolverOptions:
    method: str = "fast"
    rtol: float = 1e-4
    atol: float = 0.0
    max_memory: Any = None
    max_seconds: float | None = None
    max_nodes: int | None = None
    threads: int = 1

    def __post_init__(self) -> None:
        if not isinstance(self.method, str) or self.method not in METHODS:
            raise InputError(f"method must be 'fast', 'paper' or 'plain', got {self.method!r}")
        if not (_is_number(self.rtol) and 0 <= self.rtol < 1):
            raise InputError(f"rtol must be at least 0 and below 1, got {self.rtol!r}")
        if not (_is_number(self.atol) and 0 <= self.atol < math.inf):
            raise InputError(f"atol must be a finite number, zero or positive, got {self.atol!r}")
        if self.rtol == self.atol == 0:
            raise InputError("rtol and atol are both 0; one must be positive, or the search would not end")
        if self.max_seconds is not None and not (_is_number(self.max_seconds) and self.max_seconds > 0):
            raise InputError(f"max_seconds must be a positive number or None, got {self.max_seconds!r}")
        if self.max_nodes is not None:
            vars(self)["max_nodes"] = _count("max_nodes", self.max_nodes)
        if self.max_memory is not None:
            vars(self)["max_memory"] = parse_bytes("max_memory", self.max_memory)
        vars(self)["threads"] = _count("threads", self.threads)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _count(name: str, value: Any) -> int:
    if not (_is_number(value) and value >= 1 and (isinstance(value, Integral) or float(value).is_integer())):
        raise InputError(f"{name} must be a whole number of at least 1, got {value!r}")
    return min(int(value), 2**62)


_remembered = lru_cache(maxsize=64, typed=True)(SolverOptions)


def options_from(settings: Any) -> SolverOptions:
    try:
        return _remembered(**settings)
    except TypeError:
        if unknown := [name for name in settings if name not in Settings.__annotations__]:
            known = ", ".join(Settings.__annotations__)
            raise TypeError(f"unexpected keyword argument {unknown[0]!r}; solvers take {known}") from None
        return SolverOptions(**settings)
