"""The one place for jit options.

numba would optimise each function and generate its machine code, and do so again inside every caller.
A `kernel` is only translated, so that the entry point that uses it does this work once.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast, get_type_hints

from numba import types
from numba.extending import intrinsic

from .numba_internals import call_translated, translate

F = TypeVar("F", bound=Callable[..., Any])

# Nothing that would reorder a sum or assume away NaN and inf: the rounding margins rely on IEEE rules.
OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy"}

# By kernel: its Python function, and those that replace it for some struct.
_sources: dict[Callable, Callable] = {}
_overrides: dict[tuple[Callable, type], Callable] = {}


def kernel(function: F) -> F:
    """Mark a function that only other kernels call. It must not raise."""
    made = _intrinsic(function, lambda struct: _overrides.get((function, struct), function))
    _sources[made] = function
    return made


def overrides(original: Callable) -> Callable[[F], F]:
    """Replace a kernel wherever its first argument is the struct that this function is annotated with.

    That is decided when compiling. The kernel that calls both needs no branch, and no import.
    """

    def register(function: F) -> F:
        _overrides[_sources[original], next(iter(get_type_hints(function).values()))] = function
        return kernel(function)

    return register


def inherited(original: F) -> F:
    """Return a kernel as it was before any override, for the override to call."""
    return cast(F, _intrinsic(_sources[original], lambda struct: _sources[original]))


def _intrinsic(function: F, choose: Callable[[Any], Callable]) -> F:
    def typer(typing: Any, *arguments: types.Type) -> Any:
        chosen = choose(getattr(arguments[0], "struct", None) if arguments else None)
        translated = _translate(chosen, tuple(map(types.unliteral, arguments)))
        return translated.signature, functools.partial(call_translated, translated)

    typing = inspect.Parameter("typing", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    parameters = [typing, *inspect.signature(function).parameters.values()]
    vars(typer)["__signature__"], typer.__name__ = inspect.Signature(parameters), function.__name__
    typer.__module__ = function.__module__
    return cast(F, intrinsic(typer))


@functools.cache
def _translate(function: Callable, arguments: tuple[types.Type, ...]) -> Any:
    return translate(function, arguments, OPTIONS)
