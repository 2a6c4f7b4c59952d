"""Read strategies from their names. Colons and @ need no quoting, in a shell or for Hydra."""

import difflib
import re
from collections.abc import Callable, Container, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from functools import partial
from itertools import groupby
from typing import Any

from ..checks import literal
from ..errors import InputError
from ..solvers.baselines import NAMES as BASELINES
from ..solvers.baselines import PARAMETERS, checked_parameters
from ..solvers.beams.precoders import LINEAR
from ..solvers.problems import UTILITIES, checked_objective, checked_stages, per_network, weighted_sum_goal
from ..user_code import (
    UserFunction,
    checked_keywords,
    import_function,
    is_batched,
    keywords_of,
    working_folder_importable,
)
from .heuristics import Backoff, Baseline, OnBeams, OnEstimate, UserAlgorithm
from .strategy import Htee, Optimum, Profile, Schedule, Strategy, WeightedSum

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
_NAMES = (*_EXAMPLES, "htee", *_BARE, *BASELINES, "backoff")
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
_WITH_SHARE = re.compile(r"(htee|backoff)(\d+\.?\d*)?")
ESTIMATE = "estimate"

# A name, a function, or a label with one of these.
Entry = str | Callable | tuple[str, str | Callable]


@working_folder_importable()
def parse_strategies(
    entries: Sequence[Entry], omegas: Sequence[float], parameters: Mapping[str, Any] | None = None
) -> tuple[Strategy, ...]:
    """Read them. `htee` and `backoff` stand for one strategy for each ω.

    Each of the `parameters` goes to every baseline and algorithm that takes it, unless its name sets it.
    """
    strategies: list[Strategy] = []
    shared, listed = _Parameters(parameters or {}), [entry for entry in entries if isinstance(entry, str)]
    for alias, name in map(_with_label, entries):
        if callable(name):
            taken = [text for strategy in strategies for text in (strategy.name, strategy.label)]
            found = [_custom(alias or _free_label(name, taken, listed), name, {}, shared)]
        else:
            found = [
                _built_in(each, shared) or _imported(each, shared) for each in _for_each_omega(name, omegas)
            ]
        for strategy, omega in zip(found, omegas if len(found) > 1 else [None], strict=True):
            strategies.append(
                _labelled(strategy, alias if omega is None or not alias else f"{alias} {_percent(omega)}")
            )
    labels = [strategy.label for strategy in strategies]
    if not labels:
        raise InputError("strategies is empty; give names such as [tp,htee,gee]")
    if repeated := [label for label in labels if labels.count(label) > 1]:
        raise InputError(f"the strategy {repeated[0]!r} is listed twice; check strategies and omega")
    for key in shared.values.keys() - shared.taken:
        raise InputError(f"strategy.{key} is set, but none of the strategies has such a parameter left open")
    return tuple(strategies)


def strategy_from_label(label: str, definition: Mapping[str, Any] | None = None) -> Strategy:
    """Return the strategy behind a label in a store. A user's own is not imported.

    It may have a label of ours that is not reserved. Only the store's `definition` tells, by its digest.
    """
    label, definition = str(label), definition or {}
    own = (text for text in definition.get("strategies", ()) if text.rpartition("#")[0] == label)
    text = definition.get("labels", {}).get(label) or next(own, label)
    name, is_own, digest = text.rpartition("#")
    strategy = UserAlgorithm(name, digest=digest) if is_own else _built_in(text) or UserAlgorithm(text)
    return replace(strategy, alias=label * (label != strategy.name))


def definition_of_strategies(strategies: Sequence[Strategy]) -> dict[str, Any]:
    """Define them in the keys' own terms, so that a store with another ω differs in `omega` alone."""
    names = [strategy.fingerprint for strategy in strategies]
    folded = [
        name for name, _ in groupby("htee" if isinstance(s, Htee) else s.fingerprint for s in strategies)
    ]
    labels = {strategy.label: strategy.fingerprint for strategy in strategies}
    return {
        "strategies": folded if folded.count("htee") == 1 else names,
        "omega": [strategy.omega for strategy in strategies if isinstance(strategy, Htee)],
    } | ({"labels": labels} if any(strategy.alias for strategy in strategies) else {})


def parameters_in(name: str) -> dict[str, tuple[Any, str]]:
    """Return the value of each parameter in a name, with the name that is left without it."""
    kind, *parts = name.split(":")
    found = {}
    if (share := _WITH_SHARE.fullmatch(kind)) and share[2]:
        found["omega"] = float(Decimal(share[2]) / 100), ":".join([share[1], *parts])
    for index, part in enumerate(parts):
        if part.count("@") == 1 and not part.startswith("beams@"):
            key, value = part.split("@")
            # Without its number, a constraint still tells the strategy from the plain one.
            rest = [key] * (kind in _EXAMPLES)
            found[f"strategy.{key}"] = (
                literal(value),
                ":".join([kind, *parts[:index], *rest, *parts[index + 1 :]]),
            )
    return found


class _Parameters:
    """The keys `strategy.*`, and which of them a strategy has taken."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self.values, self.taken = values, set[str]()

    def added_to(self, given: Mapping[str, Any], accepted: Container[str]) -> dict[str, Any]:
        added = {key: value for key, value in self.values.items() if key in accepted and key not in given}
        self.taken |= added.keys()
        return {**given, **added}


def _with_label(entry: Any) -> tuple[str, str | Callable]:
    if isinstance(entry, str):
        label, _, name = entry.rpartition("=")
        return label.strip(), name.strip()
    label, name = entry if isinstance(entry, tuple) and len(entry) == 2 else ("", entry)
    if not isinstance(label, str) or not (isinstance(name, str) or callable(name)):
        raise InputError(f"a strategy must be a name or a function, and its label text, got {entry!r:.80}")
    return label.strip(), name


def _labelled(strategy: Strategy, alias: str) -> Strategy:
    if not alias.isprintable() or len(alias) > 200:
        raise InputError(f"a label must be one line of up to 200 characters, got {alias!r:.80}")
    # A dataset that has lost its attributes goes by its labels.
    with suppress(_BadArguments):
        if (named := _built_in(alias)) and not named.heuristic and named.identity != strategy.identity:
            raise InputError(
                f"the label {alias!r} is the name of an optimum, and cannot be another strategy's"
            )
    return replace(strategy, alias=alias * (alias != strategy.name))


def _for_each_omega(name: str, omegas: Sequence[float]) -> list[str]:
    kind, colon, rest = name.partition(":")
    if kind not in ("htee", "backoff"):
        return [name]
    if not len(omegas):
        raise InputError(f"omega is empty, but the strategy {kind} needs at least one")
    return [f"{kind}{_percent(omega)}{colon}{rest}" for omega in omegas]


def _percent(omega: float) -> str:
    omega = per_network("omega", omega, (), most=1.0) + 0.0
    return f"{(Decimal(repr(omega)) * 100).normalize():f}"


def _free_label(algorithm: Callable, taken: list[str], listed: list[str]) -> str:
    """Return its name, changed where it is reserved, or that of another strategy in the study."""
    inner = getattr(algorithm, "func", algorithm)
    name = str(getattr(algorithm, "__name__", None) or getattr(inner, "__name__", type(inner).__name__))
    name = name.strip("<>").replace(":", "_") or "own"
    is_ours = name in _RESERVED or name in listed or re.fullmatch(r"htee[\d.]+", name)
    name = f"own_{name}" if is_ours else name
    return next(
        label for n in range(len(taken) + 1) if (label := f"{name}_{n + 1}" if n else name) not in taken
    )


def _imported(text: str, shared: _Parameters) -> Strategy:
    name, *parts = text.split(":")
    if "." not in name or not all(part.isidentifier() for part in name.split(".")):
        close = difflib.get_close_matches(name.lower(), _NAMES, 1)
        hint = f" Did you mean {close[0]}?" if close else ""
        raise InputError(
            f"unknown strategy {text!r}; choose from {', '.join(_NAMES)}, "
            f"or name your own as module.function.{hint}"
        )
    try:
        algorithm, given = import_function(name), _given([part for part in parts if part != ESTIMATE])
    except InputError as error:
        raise InputError(f"strategy {text!r} {error}") from None
    return _custom(name, algorithm, given, shared)


def _custom(name: str, algorithm: Callable, given: dict[str, Any], shared: _Parameters) -> Strategy:
    keywords = shared.added_to(given, keywords_of(algorithm))
    keywords = checked_keywords(algorithm, keywords, UserAlgorithm(name).title, f"{name}:{{}}@...")
    name, algorithm = _named(name, keywords), partial(algorithm, **keywords) if keywords else algorithm
    code = UserFunction.of(UserAlgorithm(name).title, algorithm)
    return UserAlgorithm(name, code=code, batched=is_batched(algorithm), digest=code.fingerprint.digest)


def _given(parts: list[str]) -> dict[str, Any]:
    given = {}
    for part in parts:
        key, _, value = part.partition("@")
        if not value or key in given:
            raise InputError(f"takes each parameter once, as NAME@VALUE, got {part!r}")
        given[key] = literal(value)
    return given


def _named(kind: str, parameters: Mapping[str, Any]) -> str:
    return ":".join([kind, *(f"{key}@{value}" for key, value in parameters.items())])


class _BadArguments(InputError):
    """A name is that of a built-in strategy, but what follows it is wrong."""


def _built_in(name: str, shared: _Parameters | None = None) -> Strategy | None:
    kind, *parts = name.split(":")
    if kind not in _NAMES and not _WITH_SHARE.fullmatch(kind):
        return None
    fixed = [part for part in parts if part.startswith("beams@")]
    try:
        if fixed and (len(fixed) > 1 or fixed[0][6:] not in LINEAR or ESTIMATE in parts):
            raise InputError(
                f"it takes one of {', '.join(f'beams@{name}' for name in LINEAR)}, and no estimate with it"
            )
        strategy = _of_kind(
            kind, [part for part in parts if part not in (ESTIMATE, *fixed)], shared or _Parameters({})
        )
    except InputError as error:
        example = f" (an example: {_EXAMPLES[kind]})" if kind in _EXAMPLES else ""
        raise _BadArguments(f"strategy {name!r}: {str(error).rstrip('.')}{example}") from None
    if fixed:
        return OnBeams(f"{strategy.name}:{fixed[0]}", inner=strategy, beams=fixed[0][6:])
    if ESTIMATE in parts and not strategy.sees_estimate:
        return OnEstimate(f"{strategy.name}:{ESTIMATE}", inner=strategy)
    return strategy


def _of_kind(kind: str, parts: list[str], shared: _Parameters) -> Strategy:
    if kind in BASELINES:
        parameters = checked_parameters(kind, shared.added_to(_given(parts), PARAMETERS[kind]))
        return Baseline(_named(kind, parameters), parameters=parameters)
    if kind in _EXAMPLES:
        return _with_arguments(":".join([kind, *parts]), kind, [part.split("@") for part in parts])
    share = _WITH_SHARE.fullmatch(kind)
    if parts:
        hint = "" if share or kind == "schedule" else f"; to go on from it, write hierarchy:{kind}@0.9:power"
        raise InputError(f"{kind} takes no arguments{hint}")
    if not share:
        return (Schedule if kind == "schedule" else Optimum)(kind, ((_BARE[kind], 1.0),))
    if not share[2]:
        raise InputError(f"it needs a percentage, as in {kind}97.5")
    omega = float(Decimal(share[2]) / 100)
    name = share[1] + _percent(omega)
    return (
        Htee(name, (("throughput", omega), ("power", 1.0)))
        if share[1] == "htee"
        else Backoff(name, share=omega)
    )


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
