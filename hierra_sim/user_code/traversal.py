"""Hash all that a function can reach: the user's code by what it does, and a library's by its name."""

import argparse
import copyreg
import ctypes
import dis
import enum
import functools
import hashlib
import io
import os
import re
import sys
import types
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from .marks import MARKS, READS

_SCALARS = str | bytes | int | float | complex | np.generic | types.EllipsisType | None
# Only the class of these counts, by the start of its full name. They report, wait or annotate; or are
# generators, whose state differs between processes; or hold variables that are looked up one by one.
_STATELESS = re.compile(
    r"logging\.|loguru\.|structlog\.|tqdm\.|rich\.(console|progress)\.|ipykernel\.iostream\.|typing\._Final"
    r"|concurrent\.futures\._base\.Executor|random\.Random|numpy\.random\.|torch\._C\.Generator|os\._Environ"
)
# What Python itself puts into a class, and makes anew from the rest.
_CLASS_MACHINERY = re.compile(r"_abc_impl|_is_protocol|_field_defaults|_make|__repr__")
# Variables that say where a process runs, and differ between workers.
_MACHINE_VARIABLES = re.compile(r"(SLURM|CUDA|DASK)_.*|.*_NUM_THREADS|.*PATH|HOME|HOSTNAME|PWD|TMPDIR|USER")


class Traversal:
    """One pass over objects. `is_users` says whether the module of that name is the user's own."""

    def __init__(self, is_users: Callable[[str], bool]) -> None:
        self._is_users = is_users
        # Each with its object, which must live on so that its id is not given to another.
        self._digests: dict[int, tuple[Any, bytes]] = {}
        # The user's modules, the declared files, the environment variables, and the packages imported late.
        self.modules: set[str] = set()
        self.files: set[str] = set()
        self.variables: set[str] = set()
        self.late_imports: set[str] = set()
        # What a worker gets by an import, as "module:name", and whether it could be sent in full instead.
        self.imported: dict[str, bool] = {}

    def digest(self, thing: Any) -> bytes:
        if isinstance(thing, _SCALARS):
            return _hash_of(repr(thing))
        if id(thing) not in self._digests:
            # What a cycle finds, and what stays for an object whose state cannot be read.
            self._digests[id(thing)] = thing, _hash_of(type(thing).__qualname__)
            with suppress(Exception):
                self._digests[id(thing)] = thing, _hash_of(*self._parts(thing))
        return self._digests[id(thing)][1]

    def _each(self, things: Iterable[Any]) -> list[bytes]:
        return [self.digest(thing) for thing in things]

    def _owns(self, module: str | None) -> bool:
        if is_owned := bool(module) and self._is_users(str(module)):
            self.modules.add(str(module))
        return is_owned

    def _parts(self, thing: Any) -> list[Any]:
        if type(thing) in (np.ndarray, np.memmap, np.matrix) and not thing.dtype.hasobject:
            return [str(thing.dtype), repr(thing.shape), thing.tobytes()]
        if isinstance(thing, types.CodeType):
            signature = thing.co_argcount, thing.co_kwonlyargcount, thing.co_names
            return [thing.co_code, thing.co_exceptiontable, *self._each([signature, *thing.co_consts])]
        if isinstance(thing, types.ModuleType):
            # One that is passed around whole, so that any of its names may be used.
            names = (
                [key for key in sorted(vars(thing)) if not key.startswith("__")]
                if self._owns(thing.__name__)
                else []
            )
            return [thing.__name__ * (not names), *(self._attribute(thing, name) for name in names)]
        self.files.update(_attributes(thing).get(READS, ()))
        if isinstance(thing, types.FunctionType):
            return self._function(thing)
        if isinstance(thing, type):
            return self._class(thing)
        return [self.digest(type(thing)), *self._state(thing)]

    def _state(self, thing: Any) -> list[Any]:
        kind, attributes = type(thing), _attributes(thing)
        own = [item for item in attributes.items() if item[0] not in MARKS]
        if isinstance(thing, set | frozenset):
            return sorted(self._each(thing))
        if isinstance(thing, list | tuple | dict | types.MappingProxyType):
            items = list(thing.items() if isinstance(thing, dict | types.MappingProxyType) else thing)
            factory = thing.default_factory if isinstance(thing, defaultdict) else None
            return self._each([*items, *own, factory])
        if _is_stateless(thing):
            return []
        if isinstance(thing, functools.partial):
            return self._each([thing.func, thing.args, thing.keywords])
        if isinstance(thing, types.MethodType | staticmethod | classmethod):
            return self._each([thing.__func__, getattr(thing, "__self__", None)])
        if isinstance(thing, property | functools.cached_property):
            return self._each(getattr(thing, name, None) for name in ("fget", "fset", "func"))
        if hasattr(kind, "detach") and hasattr(kind, "numpy"):
            return [self.digest(thing.detach().cpu().double().numpy())]
        if _is_hydra_config(thing):
            return [self.digest(sys.modules["omegaconf"].OmegaConf.to_container(thing, resolve=True))]
        if isinstance(thing, ctypes.CDLL):
            self.files.update(filter(os.path.isfile, [str(thing._name)]))
            return [os.path.basename(str(thing._name))]
        if "__wrapped__" in attributes and not self._owns(kind.__module__):
            # Such as functools.cache and numba.njit make. The rest of their state is what they remember.
            self._note_import(thing, can_be_sent=kind.__module__.startswith("numba."))
            return [self.digest(attributes["__wrapped__"])]
        if isinstance(thing, types.BuiltinFunctionType) and self._owns(thing.__module__):
            self.late_imports.add(str(thing.__module__).partition(".")[0])
        try:
            return self._each(_pickled_state(thing))
        except Exception:
            return self._each(own)

    def _function(self, function: types.FunctionType) -> list[Any]:
        code, variables = function.__code__, function.__globals__
        cells = [cell.cell_contents for cell in function.__closure__ or () if cell != types.CellType()]
        self._note_import(function, can_be_sent=True)
        if not self._owns(variables.get("__name__") or function.__module__ or "__main__"):
            # One that a library has made for the user holds their settings in its closure.
            is_public = _is_importable(function) and not self._owns(function.__module__)
            settings = [vars(function).get("__wrapped__"), *([] if is_public else cells)]
            return [str(variables.get("__name__")), code.co_qualname, *self._each(settings)]
        own = [item for item in vars(function).items() if item[0] not in ("__wrapped__", *MARKS)]
        chains = _global_references(code)
        parts = self._each([code, function.__defaults__, function.__kwdefaults__, *cells, *own])
        parts += [self._reference(variables[first], rest) for first, *rest in chains if first in variables]
        if {"globals", "eval", "exec"} & {chain[0] for chain in chains} - variables.keys():
            parts += self._each(item for item in sorted(variables.items()) if not item[0].startswith("__"))
        if {"environ", "getenv"} & {name for part in _nested(code) for name in part.co_names}:
            texts = [*(text for part in _nested(code) for text in part.co_consts)]
            texts += [variables.get(chain[0]) for chain in chains]
            names = (text for text in texts if isinstance(text, str) and text.isidentifier())
            self.variables.update(name for name in names if not _MACHINE_VARIABLES.fullmatch(name))
        self.late_imports |= imported_packages(code, (variables.get("__package__") or "").partition(".")[0])
        return parts

    def _reference(self, value: Any, attributes: list[str]) -> bytes:
        """Of `helper.settings.share`, only that setting counts."""
        for name in attributes:
            if isinstance(value, types.ModuleType) and name in vars(value) and self._owns(value.__name__):
                self._note_attribute(value, name)
            elif not _has_setting(value, name):
                break
            # A setting that cannot be resolved fails the algorithm, not the fingerprint.
            try:
                value = getattr(value, name)
            except Exception:
                break
        return self.digest(value)

    def _attribute(self, module: types.ModuleType, name: str) -> bytes:
        self._note_attribute(module, name)
        return _hash_of(name, self.digest(vars(module)[name]))

    def _class(self, kind: type) -> list[Any]:
        if not self._owns(kind.__module__):
            return [str(kind.__module__), kind.__qualname__]
        self._note_import(kind, can_be_sent=True)
        parts = [kind.__name__, *self._each(kind.__bases__)]
        for key, value in sorted(vars(kind).items()):
            is_borrowed = isinstance(value, types.FunctionType) and not self._owns(value.__module__)
            if is_borrowed and (key.startswith("_") or issubclass(kind, enum.Enum)):
                continue
            is_written = not key.startswith("__") or callable(value)
            if is_written and not _CLASS_MACHINERY.fullmatch(key):
                # The __new__ of a named tuple is generated, and only its defaults are the user's.
                defaults = getattr(getattr(value, "__func__", None), "__defaults__", None)
                parts += [key, *self._each([value, defaults])]
        return parts

    def _note_import(self, thing: Any, *, can_be_sent: bool) -> None:
        if self._owns(getattr(thing, "__module__", None)) and _is_importable(thing):
            self.imported[f"{thing.__module__}:{thing.__qualname__}"] = can_be_sent

    def _note_attribute(self, module: types.ModuleType, name: str) -> None:
        if sys.modules.get(module.__name__) is module and module.__name__ != "__main__":
            self.imported.setdefault(f"{module.__name__}:{name}", True)


def imported_packages(code: types.CodeType, own_package: str) -> set[str]:
    """Return the top-level names of what it imports. A relative import stands for `own_package`."""
    found = set()
    for part in _nested(code):
        steps = [step for step in dis.get_instructions(part) if step.opname != "EXTENDED_ARG"]
        for level, step in zip(steps, steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                found.add(own_package if level.argval else step.argval.partition(".")[0])
    return found - {"", "hierra_sim", "__main__"}


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    """Yield this code, and that of the functions, classes and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def _global_references(code: types.CodeType) -> list[tuple[str, ...]]:
    """List each global name that it loads, with the attributes that it takes at once: ("np", "linalg")."""
    chains: list[list[str]] = []
    for part in _nested(code):
        chain: list[str] = []
        for step in dis.get_instructions(part):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                chains.append(chain := [step.argval])
            elif step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
                chain.append(step.argval)
            elif step.opname != "EXTENDED_ARG":
                chain = []
    return list(dict.fromkeys(map(tuple, chains)))


def _hash_of(*parts: str | bytes) -> bytes:
    """Return one digest of several parts, which no other split of the same bytes has."""
    digest = hashlib.sha256()
    for part in parts:
        content = part if isinstance(part, bytes) else part.encode(errors="backslashreplace")
        digest.update(len(content).to_bytes(8))
        digest.update(content)
    return digest.digest()


def _is_importable(thing: Any) -> bool:
    """Tell whether another process finds it under its name, which is then all that pickle sends of it."""
    found = sys.modules.get(thing.__module__)
    for name in getattr(thing, "__qualname__", "").split("."):
        found = getattr(found, name, None)
    return found is thing and thing.__module__ != "__main__"


def _is_stateless(thing: Any) -> bool:
    if isinstance(thing, io.IOBase) and not thing.closed and not thing.readable():
        return True
    return any(_STATELESS.match(f"{base.__module__}.{base.__name__}") for base in type(thing).__mro__)


def _is_hydra_config(thing: Any) -> bool:
    return "omegaconf" in sys.modules and isinstance(thing, sys.modules["omegaconf"].Container)


def _has_setting(thing: Any, name: str) -> bool:
    """Tell whether it is a bag of settings with this one in it. The others then have no say."""
    if type(thing) in (argparse.Namespace, types.SimpleNamespace):
        return name in vars(thing)
    return _is_hydra_config(thing) and not hasattr(type(thing), name) and name in thing


def _attributes(thing: Any) -> dict[str, Any]:
    """Return its __dict__, without waking a __getattr__."""
    try:
        return dict(object.__getattribute__(thing, "__dict__"))
    except AttributeError:
        return {}


def _pickled_state(thing: Any) -> list[Any]:
    """Return what pickle would rebuild it from. Raises where pickle would."""
    reducer = copyreg.dispatch_table.get(type(thing))
    recipe: Any = reducer(thing) if reducer else thing.__reduce_ex__(4)
    if isinstance(recipe, str):
        return [getattr(thing, "__module__", None), recipe]
    return [list(part) if isinstance(part, Iterator) else part for part in recipe]
