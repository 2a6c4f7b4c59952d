"""Hash all that an algorithm can reach: the user's code by what it does, a library's by its name."""

import ctypes
import enum
import functools
import hashlib
import os
import re
import sys
import types
from collections.abc import Callable, Iterable
from pathlib import PurePath
from typing import Any

import numpy as np

from ..marks import MARKS, READS
from . import bytecode, objects
from .format_1 import is_nearby

_SCALARS = str | bytes | int | float | complex | np.generic | types.EllipsisType | None
# What Python itself puts into a class, and makes anew from the rest.
_CLASS_MACHINERY = re.compile(r"_abc_impl|_is_protocol|_fields|_field_defaults|_make|__repr__")
_DESCRIPTORS = ("member_descriptor", "getset_descriptor", "_tuplegetter")
# Variables that say where a process runs, and differ between workers.
_MACHINE_VARIABLES = re.compile(r"(SLURM|CUDA|DASK)_.*|.*_NUM_THREADS|.*PATH|HOME|HOSTNAME|PWD|TMPDIR|USER")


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
            return _hash(repr(thing))
        if id(thing) not in self._digests:
            # What a cycle finds when it comes back here.
            self._digests[id(thing)] = thing, _hash(f"cycle to {name}")
            try:
                digest = _hash(*self._parts(thing, name))
            except Exception:
                digest = self._give_up(f"{name} (a {type(thing).__module__}.{type(thing).__name__})")
            self._digests[id(thing)] = thing, digest
        return self._digests[id(thing)][1]

    def _give_up(self, what: str) -> bytes:
        self.opaque.append(what)
        return _hash("opaque")

    def _each(self, things: Iterable[Any], name: str) -> list[bytes]:
        return [self.digest(thing, name) for thing in things]

    def _beyond(self, things: Iterable[Any], name: str) -> list[bytes]:
        """`_each`, for what the format-1 digest does not look at."""
        digests = self._each(things, name)
        self.beyond_format_1 |= bool(digests)
        return digests

    def _bound(self, thing: Any, name: str) -> bytes:
        """`digest`, for the value of a variable or an item."""
        # The format-1 digest skips what it has met before, and so cannot tell which of those a name means.
        if isinstance(thing, types.FunctionType | list | dict) or self._owns(type(thing).__module__):
            self.beyond_format_1 |= self._names.setdefault(id(thing), name) != name
        # Nor does it know a compiled function by anything but the variable's name.
        if isinstance(thing, types.BuiltinFunctionType | np.ufunc) or _is_library_callable(thing):
            self.beyond_format_1 |= thing.__name__ != name.rpartition(".")[2]
        return self.digest(thing, name)

    def _owns(self, module: str | None) -> bool:
        if not module or not self._is_users(module):
            return False
        self.modules.add(module)
        return True

    def _follows(self, module: str | None) -> bool:
        """`_owns`, for a module whose contents are about to count."""
        if owned := self._owns(module):
            self.beyond_format_1 |= not is_nearby(str(module), self._package)
        return owned

    def _parts(self, thing: Any, name: str) -> list[Any]:
        kind = type(thing)
        if kind in (np.ndarray, np.memmap, np.matrix) and not thing.dtype.hasobject:
            return [str(thing.dtype), repr(thing.shape), thing.tobytes()]
        if isinstance(thing, types.CodeType):
            signature = thing.co_argcount, thing.co_kwonlyargcount, thing.co_names
            return [thing.co_code, thing.co_exceptiontable, *self._each([signature, *thing.co_consts], name)]
        if isinstance(thing, types.ModuleType):
            return self._module(thing, name)
        self.files.update(objects.attributes(thing).get(READS, ()))
        if isinstance(thing, list | tuple | dict | set | frozenset):
            return self._container(thing, name)
        if isinstance(thing, functools.partial):
            arguments = [self._bound(thing.func, name), *self._each([thing.args, thing.keywords], name)]
            return ["partial", *arguments]
        if isinstance(thing, types.MethodType):
            return ["method", *self._each([thing.__func__, thing.__self__], name)]
        if isinstance(thing, types.FunctionType):
            return self._function(thing, name)
        if isinstance(thing, type):
            return self._class(thing)
        return [self.digest(kind, name), *self._instance(thing, name)]

    def _container(self, thing: Any, name: str) -> list[Any]:
        if isinstance(thing, set | frozenset):
            self.beyond_format_1 |= not all(isinstance(item, str | int | float) for item in thing)
            items = sorted(self._each(thing, name))
        else:
            pairs = thing.items() if isinstance(thing, dict) else enumerate(thing)
            items = [self.digest(key, name) + self._item(item, name, key) for key, item in list(pairs)]
        kind = type(thing)
        if self._owns(kind.__module__):
            methods = (vars(base).values() for base in kind.__mro__)
            written = (m for some in methods for m in some if isinstance(m, types.FunctionType))
            self.beyond_format_1 |= any(self._owns(method.__globals__.get("__name__")) for method in written)
        # A dict that is its own __dict__ has no more to show.
        more = [] if getattr(thing, "__dict__", None) is thing else [*objects.attributes(thing).items()]
        more += filter(
            None, [getattr(thing, "default_factory", None)] if "default_factory" in dir(kind) else []
        )
        return [self.digest(kind, name), *items, *self._beyond(more, name)]

    def _item(self, item: Any, name: str, key: Any) -> bytes:
        if isinstance(item, _SCALARS):
            return self.digest(item, name)
        return self._bound(item, f"{name}.{key}" if isinstance(key, str | int) else name)

    def _module(self, module: types.ModuleType, name: str) -> list[Any]:
        """One that is passed around whole, so that any of its names may be used."""
        if not self._follows(module.__name__):
            return [module.__name__]
        names = [key for key in sorted(vars(module)) if not key.startswith("__")]
        self.imported |= {f"{module.__name__}:{key}": True for key in names if _is_in_place(module)}
        return self._namespace(vars(module), name)

    def _namespace(self, variables: dict[str, Any], name: str) -> list[Any]:
        self.beyond_format_1 = True
        names = [key for key in sorted(variables) if not key.startswith("__")]
        return [_hash(key, self.digest(variables[key], f"{name}.{key}")) for key in names]

    def _function(self, function: types.FunctionType, name: str) -> list[Any]:
        code, module = function.__code__, function.__globals__.get("__name__") or function.__module__
        cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
        closure = {key: cell.cell_contents for key, cell in cells if cell != types.CellType()}
        if not self._follows(module or "__main__"):
            named = [str(module), code.co_qualname, self.digest(vars(function).get("__wrapped__"), name)]
            if not self._owns(function.__module__):
                # One that a library has made for the user holds their settings in its closure.
                is_public = bytecode.is_importable(function, function.__module__, function.__qualname__)
                return named + self._beyond([] if is_public else closure.values(), name)
            self._note_import(function, can_be_sent=True)
            return named + self._each(closure.values(), name)
        self._note_import(function, can_be_sent=True)
        own = [item for item in vars(function).items() if item[0] not in ("__wrapped__", *MARKS)]
        return [
            *self._each([code, function.__defaults__, function.__kwdefaults__], function.__name__),
            *(self._bound(value, key) for key, value in closure.items()),
            *self._beyond(own, function.__name__),
            *self._globals(function),
        ]

    def _globals(self, function: types.FunctionType) -> list[Any]:
        code, variables = function.__code__, function.__globals__
        references = bytecode.global_references(code)
        parts = [self._reference(variables, chain) for chain in references if chain[0] in variables]
        builtins = {chain[0] for chain in references if chain[0] not in variables}
        names = {name for part in bytecode.nested(code) for name in part.co_names}
        if builtins & {"globals", "eval", "exec"}:
            parts += self._namespace(variables, "globals()")
        if names & {"import_module", "__import__"}:
            self._give_up(f"the module that {function.__name__} imports by a computed name")
        if names & {"environ", "getenv"}:
            self.beyond_format_1 = True
            texts = [text for part in bytecode.nested(code) for text in part.co_consts]
            texts += [variables.get(chain[0]) for chain in references]
            self.variables |= {
                text
                for text in texts
                if isinstance(text, str) and text.isidentifier() and not _MACHINE_VARIABLES.fullmatch(text)
            }
        package = (variables.get("__package__") or "").partition(".")[0]
        self.late_imports |= bytecode.imported_packages(code, package)
        # The format-1 digest does not follow a relative import.
        self.beyond_format_1 |= package in self.late_imports - bytecode.imported_packages(code, "")
        return parts

    def _reference(self, variables: dict[str, Any], chain: tuple[str, ...]) -> bytes:
        """Of `helper.settings.share`, only that setting counts."""
        value, name = variables[chain[0]], chain[0]
        for attribute in chain[1:]:
            if isinstance(value, types.ModuleType) and attribute in vars(value):
                if not self._follows(value.__name__):
                    break
                if _is_in_place(value):
                    self.imported.setdefault(f"{value.__name__}:{attribute}", True)
            elif objects.has_setting(value, attribute):
                self.beyond_format_1 = True
            else:
                break
            # A setting that is missing or cannot be resolved fails the algorithm, not the fingerprint.
            try:
                value, name = getattr(value, attribute), f"{name}.{attribute}"
            except Exception:
                break
        return self._bound(value, name if name == chain[0] else name.partition(".")[2])

    def _class(self, kind: type) -> list[Any]:
        if not self._follows(kind.__module__):
            return [str(kind.__module__), kind.__qualname__]
        self._note_import(kind, can_be_sent=True)
        name = kind.__name__
        self.beyond_format_1 |= any(self._owns(base.__module__) for base in kind.__bases__)
        parts = [name, *self._each([*kind.__bases__, vars(kind).get("_fields")], name)]
        # The defaults of a dataclass are also those of its __init__.
        fields = [key for key, field in vars(kind).get("__dataclass_fields__", {}).items() if field.init]
        defaults = getattr(vars(kind).get("__init__"), "__defaults__", None) or ()
        for key, value in sorted(vars(kind).items()):
            if _CLASS_MACHINERY.fullmatch(key) or type(value).__name__ in _DESCRIPTORS:
                continue
            if key == "__new__":
                # That of a named tuple or an enum is generated, and only its defaults are the user's.
                make = getattr(value, "__func__", value)
                is_written = getattr(make, "__globals__", {}).get("__name__") == kind.__module__
                parts += self._beyond(
                    [make] if is_written else getattr(make, "__defaults__", None) or (), name
                )
            elif isinstance(value, types.FunctionType):
                if self._owns(value.__module__) or not (key.startswith("_") or issubclass(kind, enum.Enum)):
                    parts += [key, self.digest(value, f"{name}.{key}")]
            elif key in fields and any(value is default for default in defaults):
                continue
            elif not key.startswith("__") or callable(value):
                parts += [key, *self._beyond([value], f"{name}.{key}")]
        return parts

    def _instance(self, thing: Any, name: str) -> list[Any]:
        kind, state = type(thing), objects.attributes(thing)
        is_users = self._owns(kind.__module__)
        if objects.is_inert(thing):
            return []
        if objects.is_tensor(thing):
            return [self.digest(thing.detach().cpu().double().numpy(), name)]
        if objects.is_hydra_config(thing):
            return self._beyond([sys.modules["omegaconf"].OmegaConf.to_container(thing, resolve=True)], name)
        if isinstance(thing, staticmethod | classmethod):
            return self._each([thing.__func__], name)
        if isinstance(thing, property):
            return self._each([thing.fget, thing.fset], name)
        if isinstance(thing, functools.cached_property):
            return self._each([thing.func], name)
        if isinstance(thing, types.MappingProxyType):
            return self._beyond([dict(thing)], name)
        if isinstance(thing, ctypes.CDLL):
            self.files.update(filter(os.path.isfile, [str(thing._name)]))
            return self._beyond([os.path.basename(str(thing._name))], name)
        if "__wrapped__" in state and not is_users:
            # Such as functools.cache and numba.njit make. The rest of their state is what they remember.
            self._note_import(thing, can_be_sent=kind.__module__.startswith("numba."))
            return self._each([state["__wrapped__"]], name)
        if (is_users or objects.is_model(thing)) and objects.has_only_attributes(thing):
            return self._each([{key: value for key, value in state.items() if key not in MARKS}], name)
        if isinstance(thing, types.BuiltinFunctionType | np.ufunc) or _is_library_callable(thing):
            return self._compiled_function(thing, name)
        return self._beyond(objects.pickled_state(thing), name)

    def _compiled_function(self, function: Any, name: str) -> list[Any]:
        module, owner = getattr(function, "__module__", None), getattr(function, "__self__", None)
        if self._owns(module):
            self.beyond_format_1 = True
            self.late_imports.add(str(module).partition(".")[0])
        is_bound = not (owner is None or isinstance(owner, types.ModuleType) or objects.is_inert(owner))
        return [str(module), function.__name__, *self._beyond([owner] if is_bound else [], name)]

    def _note_import(self, thing: Any, *, can_be_sent: bool) -> None:
        module, qualname = getattr(thing, "__module__", ""), getattr(thing, "__qualname__", "")
        if self._owns(module) and bytecode.is_importable(thing, module, qualname):
            self.imported[f"{module}:{qualname}"] = can_be_sent


def _is_library_callable(thing: Any) -> bool:
    """Whether it is a compiled function of a kind of its own, as those of Cython and numpy are."""
    if not callable(thing) or isinstance(thing, type | types.FunctionType | types.MethodType):
        return False
    if "__wrapped__" in objects.attributes(thing) or objects.has_only_attributes(thing):
        return False
    return bytecode.is_importable(thing, getattr(thing, "__module__", ""), getattr(thing, "__name__", ""))


def _is_in_place(module: types.ModuleType) -> bool:
    """Whether pickle sends it as an import."""
    return sys.modules.get(module.__name__) is module and module.__name__ != "__main__"


def _hash(*parts: str | bytes) -> bytes:
    digest = hashlib.sha256()
    for part in parts:
        content = part if isinstance(part, bytes) else part.encode(errors="backslashreplace")
        digest.update(len(content).to_bytes(8))
        digest.update(content)
    return digest.digest()
