"""The keyword arguments of a user's function, which a study can set and sweep."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from ..errors import InputError

REQUIRED = inspect.Parameter.empty
_KINDS = {bool: "true or false", int: "a number", float: "a number"}


def parameters_of(function: Callable) -> list[inspect.Parameter]:
    """List them all, or none if it has no signature."""
    # The signature of a torch.nn.Module's call is that of its `forward`.
    if isinstance(function, partial) and hasattr(function.func, "forward"):
        function = partial(function.func.forward, *function.args, **function.keywords)
    try:
        return list(inspect.signature(getattr(function, "forward", function)).parameters.values())
    except (TypeError, ValueError):
        return []


def keywords_of(function: Callable) -> dict[str, Any]:
    """Return the default of each argument after the first, but for `rng`."""
    return {
        p.name: p.default
        for p in parameters_of(function)[1:]
        if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY) and p.name != "rng"
    }


def checked_keywords(function: Callable, given: Mapping[str, Any], title: str, form: str) -> dict[str, Any]:
    """Return each in its default's type, so that 500 and 500.0 are one value. `form` says how to set one."""
    defaults = keywords_of(function)
    if not any(p.kind == p.VAR_KEYWORD for p in parameters_of(function)):
        for name in given.keys() - defaults.keys():
            raise InputError(f"{title} has no parameter {name}; it takes {', '.join(defaults) or 'none'}")
    # A decorator may supply an argument that the signature of the function inside it shows.
    if not hasattr(function, "__wrapped__"):
        for name in (name for name, default in defaults.items() if default is REQUIRED and name not in given):
            raise InputError(f"{title} needs its parameter {name}: write {form.replace('{}', name)}")
    return {name: _like(defaults.get(name), value, f"{name} of {title}") for name, value in given.items()}


def _like(default: Any, value: Any, what: str) -> Any:
    kind = type(default)
    if kind is str and isinstance(value, int | float):
        return str(value)
    if kind not in _KINDS or value is None or isinstance(value, list):
        return value
    if isinstance(value, str) or (kind is bool and value not in (0, 1)):
        raise InputError(f"{what} must be {_KINDS[kind]}, as its default is; got {value!r:.80}")
    return value if kind is int and isinstance(value, float) and not value.is_integer() else kind(value)
