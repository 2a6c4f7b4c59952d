"""Hash all that an algorithm can reach: the user's code by what it does, a library's by its name."""

import ctypes
import functools
import os
import sys
import types
from collections.abc import Callable, Iterable
from pathlib import PurePath
from typing import Any

import numpy as np

from ..marks import MARKS, READS
from . import bytecode, definitions, objects
from .format_1 import is_nearby
from .hashing import hash_of

_SCALARS = str | bytes | int | float | complex | np.generic | types.EllipsisType | None


class Traversal:
    """One pass over objects. `is_users` says whether the module of that name is the user's own."""

    def __init__(self, is_users: Callable[[str], bool], package: str) -> None:
        self._is_users, self._package = is_users, package
        # Each with its object, which must live on so that its id is not given to another.
        self._digests: dict[int, tuple[Any, bytes]] = {}
        # Its text and paths, some of which may name files.
        self.texts: set[str] = set()
        self._names: dict[int, str] = {}
        # Whether it met anything that the format-1 digest passes over.
        self.beyond_format_1 = False
        # In words, what has a state that cannot be read.
        self.opaque: list[str] = []
        self.modules: set[str] = set()
        self.files: set[str] = set()
        self.variables: set[str] = set()
        self.late_imports: set[str] = set()
        # What a worker gets by an import, as "module:name", and whether it could be sent in full instead.
        self.imported: dict[str, bool] = {}

    def digest(self, thing: Any, name: str) -> bytes:
        """`name` is what the user's code calls it, or the nearest thing that holds it."""
        if isinstance(thing, str | PurePath):
            self.texts.add(str(thing))
        if isinstance(thing, _SCALARS):
            return hash_of(repr(thing))
        if id(thing) not in self._digests:
            # What a cycle finds when it comes back here.
            self._digests[id(thing)] = thing, hash_of(f"cycle to {name}")
            try:
                digest = hash_of(*self._parts(thing, name))
            except Exception:
                digest = self.give_up(f"{name} (a {type(thing).__module__}.{type(thing).__name__})")
            self._digests[id(thing)] = thing, digest
        return self._digests[id(thing)][1]

    def give_up(self, what: str) -> bytes:
        self.opaque.append(what)
        return hash_of("opaque")

    def each(self, things: Iterable[Any], name: str) -> list[bytes]:
        return [self.digest(thing, name) for thing in things]

    def beyond(self, things: Iterable[Any], name: str) -> list[bytes]:
        """`each`, for what the format-1 digest does not look at."""
        digests = self.each(things, name)
        self.beyond_format_1 |= bool(digests)
        return digests

    def named(self, thing: Any, name: str) -> bytes:
        """`digest`, for the value of a variable or an item."""
        # The format-1 digest skips what it has met before, and so cannot tell which of those a name means.
        if isinstance(thing, types.FunctionType | list | dict) or self.owns(type(thing).__module__):
            self.beyond_format_1 |= self._names.setdefault(id(thing), name) != name
        # Nor does it know a compiled function by anything but the variable's name.
        if isinstance(thing, types.BuiltinFunctionType | np.ufunc) or _is_library_callable(thing):
            self.beyond_format_1 |= thing.__name__ != name.rpartition(".")[2]
        return self.digest(thing, name)

    def owns(self, module: str | None) -> bool:
        if not module or not self._is_users(module):
            return False
        self.modules.add(module)
        return True

    def follows(self, module: str | None) -> bool:
        """`owns`, for a module whose contents are about to count."""
        if owned := self.owns(module):
            self.beyond_format_1 |= not is_nearby(str(module), self._package)
        return owned

    def _parts(self, thing: Any, name: str) -> list[Any]:
        kind = type(thing)
        if kind in (np.ndarray, np.memmap, np.matrix) and not thing.dtype.hasobject:
            return [str(thing.dtype), repr(thing.shape), thing.tobytes()]
        if isinstance(thing, types.CodeType):
            signature = thing.co_argcount, thing.co_kwonlyargcount, thing.co_names
            return [thing.co_code, thing.co_exceptiontable, *self.each([signature, *thing.co_consts], name)]
        if isinstance(thing, types.ModuleType):
            return definitions.module_parts(self, thing, name)
        self.files.update(objects.attributes(thing).get(READS, ()))
        if isinstance(thing, list | tuple | dict | set | frozenset):
            return self._container(thing, name)
        if isinstance(thing, functools.partial):
            arguments = [self.named(thing.func, name), *self.each([thing.args, thing.keywords], name)]
            return ["partial", *arguments]
        if isinstance(thing, types.MethodType):
            return ["method", *self.each([thing.__func__, thing.__self__], name)]
        if isinstance(thing, types.FunctionType):
            return definitions.function_parts(self, thing, name)
        if isinstance(thing, type):
            return definitions.class_parts(self, thing)
        return [self.digest(kind, name), *self._instance(thing, name)]

    def _container(self, thing: Any, name: str) -> list[Any]:
        if isinstance(thing, set | frozenset):
            self.beyond_format_1 |= not all(isinstance(item, str | int | float) for item in thing)
            items = sorted(self.each(thing, name))
        else:
            pairs = thing.items() if isinstance(thing, dict) else enumerate(thing)
            items = [self.digest(key, name) + self._item(item, name, key) for key, item in list(pairs)]
        kind = type(thing)
        if self.owns(kind.__module__):
            methods = (vars(base).values() for base in kind.__mro__)
            written = (m for some in methods for m in some if isinstance(m, types.FunctionType))
            self.beyond_format_1 |= any(self.owns(method.__globals__.get("__name__")) for method in written)
        # A dict that is its own __dict__ has no more to show.
        more = [] if getattr(thing, "__dict__", None) is thing else [*objects.attributes(thing).items()]
        more += filter(
            None, [getattr(thing, "default_factory", None)] if "default_factory" in dir(kind) else []
        )
        return [self.digest(kind, name), *items, *self.beyond(more, name)]

    def _item(self, item: Any, name: str, key: Any) -> bytes:
        if isinstance(item, _SCALARS):
            return self.digest(item, name)
        return self.named(item, f"{name}.{key}" if isinstance(key, str | int) else name)

    def _instance(self, thing: Any, name: str) -> list[Any]:
        kind, state = type(thing), objects.attributes(thing)
        is_users = self.owns(kind.__module__)
        if objects.is_inert(thing):
            return []
        if objects.is_tensor(thing):
            return [self.digest(thing.detach().cpu().double().numpy(), name)]
        if objects.is_hydra_config(thing):
            return self.beyond([sys.modules["omegaconf"].OmegaConf.to_container(thing, resolve=True)], name)
        if isinstance(thing, staticmethod | classmethod):
            return self.each([thing.__func__], name)
        if isinstance(thing, property):
            return self.each([thing.fget, thing.fset], name)
        if isinstance(thing, functools.cached_property):
            return self.each([thing.func], name)
        if isinstance(thing, types.MappingProxyType):
            return self.beyond([dict(thing)], name)
        if isinstance(thing, ctypes.CDLL):
            self.files.update(filter(os.path.isfile, [str(thing._name)]))
            return self.beyond([os.path.basename(str(thing._name))], name)
        if "__wrapped__" in state and not is_users:
            # Such as functools.cache and numba.njit make. The rest of their state is what they remember.
            self.note_import(thing, can_be_sent=kind.__module__.startswith("numba."))
            return self.each([state["__wrapped__"]], name)
        if (is_users or objects.is_model(thing)) and objects.has_only_attributes(thing):
            return self.each([{key: value for key, value in state.items() if key not in MARKS}], name)
        if isinstance(thing, types.BuiltinFunctionType | np.ufunc) or _is_library_callable(thing):
            return self._compiled_function(thing, name)
        return self.beyond(objects.pickled_state(thing), name)

    def _compiled_function(self, function: Any, name: str) -> list[Any]:
        module, owner = getattr(function, "__module__", None), getattr(function, "__self__", None)
        if self.owns(module):
            self.beyond_format_1 = True
            self.late_imports.add(str(module).partition(".")[0])
        is_bound = not (owner is None or isinstance(owner, types.ModuleType) or objects.is_inert(owner))
        return [str(module), function.__name__, *self.beyond([owner] if is_bound else [], name)]

    def note_import(self, thing: Any, *, can_be_sent: bool) -> None:
        module, qualname = getattr(thing, "__module__", ""), getattr(thing, "__qualname__", "")
        if self.owns(module) and bytecode.is_importable(thing, module, qualname):
            self.imported[f"{module}:{qualname}"] = can_be_sent


def _is_library_callable(thing: Any) -> bool:
    """Whether it is a compiled function of a kind of its own, as those of Cython and numpy are."""
    if not callable(thing) or isinstance(thing, type | types.FunctionType | types.MethodType):
        return False
    if "__wrapped__" in objects.attributes(thing) or objects.has_only_attributes(thing):
        return False
    return bytecode.is_importable(thing, getattr(thing, "__module__", ""), getattr(thing, "__name__", ""))
