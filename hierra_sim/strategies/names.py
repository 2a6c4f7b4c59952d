"""Read strategies from their names. Colons and @ need no quoting, in a shell or for Hydra."""

import difflib
import re
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import Any

from ..errors import InputError
from ..solvers.engine import BASELINES
from ..solvers.problems import UTILITIES, checked_objective, checked_stages, per_network, weighted_sum_goal
from ..user_code import UserFunction, import_function, is_batched, working_folder_importable
from .strategy import Baseline, Htee, Optimum, Profile, Schedule, Strategy, UserAlgorithm, WeightedSum

# The objective of each, and the constraint that it may be given.
_SINGLE = {
    "tp": ("throughput", "total_power"),
    "gee": ("gee", "throughput"),
    "min_power": ("power", "throughput"),
}
_EXAMPLES = {
    "tp": "tp:total_power@0.1",
    "gee": "gee:throughput@2e6",
    "min_power": "min_power:throughput@2e6",
    "hierarchy": "hierarchy:throughput@0.95:gee@0.9:power",
    "weighted_sum": "weighted_sum:1e-6:5",
    "profile": "profile:throughput@1e6:power@0.1",
}
# These take no arguments. The objective of each.
_BARE = {"proportional": "proportional", "wsee": "wsee", "fairness": "fairness", "schedule": "throughput"}
_NAMES = (*_EXAMPLES, "htee", *_BARE, *BASELINES)
# No user's function has one of these labels. In released stores it may have any other, so add none.
_RESERVED = (
    "tp",
    "gee",
    "min_power",
    "hierarchy",
    "weighted_sum",
    "profile",
    "htee",
    "full_power",
    "wmmse",
    "binary",
)
_HTEE = re.compile(r"htee(\d+\.?\d*)")


@working_folder_importable()
def parse_strategies(names: Sequence[str | Callable], omegas: Sequence[float]) -> tuple[Strategy, ...]:
    """`htee` stands for one strategy for each ω."""
    strategies: list[Strategy] = []
    listed = [name for name in names if isinstance(name, str)]
    for name in names:
        if callable(name):
            label = _free_label(name, [strategy.label for strategy in strategies], listed)
            strategies.append(_custom(label, name))
        elif name == "htee":
            if not len(omegas):
                raise InputError("omega is empty, but the strategy htee needs at least one")
            strategies += map(_htee, omegas)
        else:
            strategies.append(_built_in(name) or _imported(name))
    labels = [strategy.label for strategy in strategies]
    if not labels:
        raise InputError("strategies is empty; give names such as [tp,htee,gee]")
    if repeated := [label for label in labels if labels.count(label) > 1]:
        raise InputError(f"the strategy {repeated[0]!r} is listed twice; check strategies and omega")
    return tuple(strategies)


def strategy_from_label(label: str, definition: Mapping[str, Any] | None = None) -> Strategy:
    """Return the strategy behind a label in a store. A user's own is not imported.

    It may have a label of ours that is not reserved. Only the store's `definition` tells, by its digest.
    """
    label = str(label)
    is_own = any(name.startswith(f"{label}#") for name in (definition or {}).get("strategies", ()))
    return (None if is_own else _built_in(label)) or UserAlgorithm(label)


def _free_label(algorithm: Callable, taken: list[str], listed: list[str]) -> str:
    """Return its name, changed where it is reserved, or that of another strategy in the study."""
    inner = getattr(algorithm, "func", algorithm)
    name = str(getattr(algorithm, "__name__", None) or getattr(inner, "__name__", type(inner).__name__))
    name = name.strip("<>").replace(":", "_") or "own"
    name = f"own_{name}" if name in _RESERVED or name in listed or _HTEE.fullmatch(name) else name
    return next(
        label for n in range(len(taken) + 1) if (label := f"{name}_{n + 1}" if n else name) not in taken
    )


def _imported(name: str) -> Strategy:
    if "." not in name or not all(part.isidentifier() for part in name.split(".")):
        close = difflib.get_close_matches(name.lower().split(":")[0], _NAMES, 1)
        hint = f" Did you mean {close[0]}?" if close else ""
        raise InputError(
            f"unknown strategy {name!r}; choose from {', '.join(_NAMES)}, "
            f"or name your own as module.function.{hint}"
        )
    try:
        algorithm = import_function(name)
    except InputError as error:
        raise InputError(f"strategy {name!r} {error}") from None
    return _custom(name, algorithm)


def _custom(label: str, algorithm: Callable) -> Strategy:
    code = UserFunction.of(UserAlgorithm(label).name, algorithm)
    return UserAlgorithm(label, code=code, batched=is_batched(algorithm))


def _htee(omega: float) -> Strategy:
    omega = per_network("omega", omega, (), most=1.0) + 0.0
    percent = (Decimal(repr(omega)) * 100).normalize()
    return Htee(f"htee{percent:f}", (("throughput", omega), ("power", 1.0)))


def _built_in(name: Any) -> Strategy | None:
    if not isinstance(name, str):
        raise InputError(f"a strategy must be a name or a function, got {name!r:.80}")
    if name in BASELINES:
        return Baseline(name)
    if name in _BARE:
        return (Schedule if name == "schedule" else Optimum)(name, ((_BARE[name], 1.0),))
    kind, *parts = name.split(":")
    if kind in _BARE:
        hint = "" if kind == "schedule" else f"; to go on from it, write hierarchy:{kind}@0.9:power"
        raise InputError(f"strategy {name!r}: {kind} takes no arguments{hint}")
    try:
        if percent := _HTEE.fullmatch(name):
            return _htee(float(Decimal(percent[1]) / 100))
        return _with_arguments(name, kind, [part.split("@") for part in parts]) if kind in _EXAMPLES else None
    except InputError as error:
        example = _EXAMPLES.get(kind, "htee97.5")
        raise InputError(f"strategy {name!r}: {str(error).rstrip('.')} (an example: {example})") from None


def _with_arguments(label: str, kind: str, parts: list[list[str]]) -> Strategy:
    if kind == "weighted_sum":
        if len(parts) != 2 or any(len(part) != 1 for part in parts):
            raise InputError("it takes two weights, of throughput in bit/s and of power in W")
        gain, cost = (_number(part[0]) for part in parts)
        weighted_sum_goal(gain, cost)
        return WeightedSum(label, weights={"throughput": gain, "power": cost})
    named = [(name, [_number(text) for text in numbers] or [1.0]) for name, *numbers in parts]
    if many := [name for name, numbers in named if len(numbers) > 1 and name != "rates"]:
        raise InputError(f"{many[0]} takes one number")
    if kind in _SINGLE:
        objective, constraint = _SINGLE[kind]
        if parts and (len(parts) > 1 or len(parts[0]) != 2 or parts[0][0] != constraint):
            raise InputError(f"{kind} takes one constraint, {constraint}@NUMBER")
        limits = {name: per_network(name, numbers[0], ()) for name, numbers in named}
        return Optimum(label, ((objective, 1.0),), **limits)
    if not parts:
        raise InputError("it names no objective")
    if kind == "hierarchy":
        return Optimum(label, checked_stages([(name, numbers[0]) for name, numbers in named]))
    weights = {checked_objective(name, (*UTILITIES, "rates")): n if len(n) > 1 else n[0] for name, n in named}
    if len(weights) < len(named):
        raise InputError("an objective is repeated")
    return Profile(label, weights=weights)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{text!r} is not a number") from None
