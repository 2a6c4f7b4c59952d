"""Sorts of objects that a fingerprint treats in a way of their own. Imports none of their libraries."""

import argparse
import copyreg
import io
import sys
import types
from collections.abc import Iterator
from typing import Any

# They report, wait or annotate, and have no say in a result. By the start of their class's full name.
_INERT = (
    "logging.",
    "loguru.",
    "structlog.",
    "tqdm.",
    "rich.console.",
    "rich.progress.",
    "ipykernel.iostream.",
    "_thread.lock",
    "_thread.RLock",
    "threading.Semaphore",
    "concurrent.futures._base.Executor",
    "typing._Final",
    "typing.TypeVar",
    "types.GenericAlias",
    "types.UnionType",
    # The variables that a function names are looked up one by one.
    "os._Environ",
)


class _Plain:
    """As large as an instance is that has nothing but a __dict__."""


def is_inert(thing: Any) -> bool:
    if isinstance(thing, io.IOBase) and not thing.closed and not thing.readable():
        return True
    # Like `np.random.rand`, whatever draws from a library's global generator counts by its name.
    shared = (("random", "_inst"), ("numpy.random.mtrand", "_rand"))
    if any(thing is getattr(sys.modules.get(module), name, None) for module, name in shared):
        return True
    return any(f"{base.__module__}.{base.__name__}".startswith(_INERT) for base in type(thing).__mro__)


def is_hydra_config(thing: Any) -> bool:
    return "omegaconf" in sys.modules and isinstance(thing, sys.modules["omegaconf"].Container)


def has_setting(thing: Any, name: str) -> bool:
    """Whether it is a bag of settings with this one in it. The others then have no say."""
    if type(thing) in (argparse.Namespace, types.SimpleNamespace):
        return name in vars(thing)
    return is_hydra_config(thing) and not hasattr(type(thing), name) and name in thing


def is_tensor(thing: Any) -> bool:
    return hasattr(type(thing), "detach") and hasattr(type(thing), "numpy")


def is_model(thing: Any) -> bool:
    return hasattr(type(thing), "state_dict") or hasattr(type(thing), "predict")


def has_only_attributes(thing: Any) -> bool:
    """Whether its __dict__ is all of its state: it has no slots, and no compiled class among its bases."""
    kind = type(thing)
    has_slots = any(vars(base).get("__slots__") for base in kind.__mro__)
    return kind.__basicsize__ <= _Plain.__basicsize__ and not kind.__itemsize__ and not has_slots


def attributes(thing: Any) -> dict[str, Any]:
    """Its __dict__, without waking a __getattr__."""
    try:
        return dict(object.__getattribute__(thing, "__dict__"))
    except AttributeError:
        return {}


def pickled_state(thing: Any) -> list[Any]:
    """What pickle would rebuild it from, or nothing if its class says it all. Raises where pickle would."""
    reducer = copyreg.dispatch_table.get(type(thing))
    recipe: Any = reducer(thing) if reducer else thing.__reduce_ex__(4)
    if isinstance(recipe, str):
        return [recipe]
    make, arguments, *state = (list(part) if isinstance(part, Iterator) else part for part in recipe)
    is_bare = make is vars(copyreg)["__newobj__"] and len(arguments) == 1
    return [] if is_bare and all(part is None for part in state) else [make, arguments, *state]
