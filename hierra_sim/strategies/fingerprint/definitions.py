"""What counts of a function, a class or a module: its code, and all that the code refers to."""

import enum
import re
import sys
import types
from typing import TYPE_CHECKING, Any

from ..marks import MARKS
from . import bytecode, objects
from .hashing import hash_of

if TYPE_CHECKING:
    from .traversal import Traversal

# What Python itself puts into a class, and makes anew from the rest.
_CLASS_MACHINERY = re.compile(r"_abc_impl|_is_protocol|_fields|_field_defaults|_make|__repr__")
_DESCRIPTORS = ("member_descriptor", "getset_descriptor", "_tuplegetter")
# Variables that say where a process runs, and differ between workers.
_MACHINE_VARIABLES = re.compile(r"(SLURM|CUDA|DASK)_.*|.*_NUM_THREADS|.*PATH|HOME|HOSTNAME|PWD|TMPDIR|USER")


def module_parts(traversal: "Traversal", module: types.ModuleType, name: str) -> list[Any]:
    """One that is passed around whole, so that any of its names may be used."""
    if not traversal.follows(module.__name__):
        return [module.__name__]
    names = [key for key in sorted(vars(module)) if not key.startswith("__")]
    traversal.imported |= {f"{module.__name__}:{key}": True for key in names if _is_in_place(module)}
    return _namespace(traversal, vars(module), name)


def _namespace(traversal: "Traversal", variables: dict[str, Any], name: str) -> list[Any]:
    traversal.beyond_format_1 = True
    names = [key for key in sorted(variables) if not key.startswith("__")]
    return [hash_of(key, traversal.digest(variables[key], f"{name}.{key}")) for key in names]


def function_parts(traversal: "Traversal", function: types.FunctionType, name: str) -> list[Any]:
    code, module = function.__code__, function.__globals__.get("__name__") or function.__module__
    cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
    closure = {key: cell.cell_contents for key, cell in cells if cell != types.CellType()}
    if not traversal.follows(module or "__main__"):
        named = [str(module), code.co_qualname, traversal.digest(vars(function).get("__wrapped__"), name)]
        if not traversal.owns(function.__module__):
            # One that a library has made for the user holds their settings in its closure.
            is_public = bytecode.is_importable(function, function.__module__, function.__qualname__)
            return named + traversal.beyond([] if is_public else closure.values(), name)
        traversal.note_import(function, can_be_sent=True)
        return named + traversal.each(closure.values(), name)
    traversal.note_import(function, can_be_sent=True)
    own = [item for item in vars(function).items() if item[0] not in ("__wrapped__", *MARKS)]
    return [
        *traversal.each([code, function.__defaults__, function.__kwdefaults__], function.__name__),
        *(traversal.named(value, key) for key, value in closure.items()),
        *traversal.beyond(own, function.__name__),
        *_globals(traversal, function),
    ]


def _globals(traversal: "Traversal", function: types.FunctionType) -> list[Any]:
    code, variables = function.__code__, function.__globals__
    references = bytecode.global_references(code)
    parts = [_reference(traversal, variables, chain) for chain in references if chain[0] in variables]
    builtins = {chain[0] for chain in references if chain[0] not in variables}
    names = {name for part in bytecode.nested(code) for name in part.co_names}
    if builtins & {"globals", "eval", "exec"}:
        parts += _namespace(traversal, variables, "globals()")
    if names & {"import_module", "__import__"}:
        traversal.give_up(f"the module that {function.__name__} imports by a computed name")
    if names & {"environ", "getenv"}:
        traversal.beyond_format_1 = True
        texts = [text for part in bytecode.nested(code) for text in part.co_consts]
        texts += [variables.get(chain[0]) for chain in references]
        traversal.variables |= {
            text
            for text in texts
            if isinstance(text, str) and text.isidentifier() and not _MACHINE_VARIABLES.fullmatch(text)
        }
    package = (variables.get("__package__") or "").partition(".")[0]
    traversal.late_imports |= bytecode.imported_packages(code, package)
    # The format-1 digest does not follow a relative import.
    traversal.beyond_format_1 |= package in traversal.late_imports - bytecode.imported_packages(code, "")
    return parts


def _reference(traversal: "Traversal", variables: dict[str, Any], chain: tuple[str, ...]) -> bytes:
    """Of `helper.settings.share`, only that setting counts."""
    value, name = variables[chain[0]], chain[0]
    for attribute in chain[1:]:
        if isinstance(value, types.ModuleType) and attribute in vars(value):
            if not traversal.follows(value.__name__):
                break
            if _is_in_place(value):
                traversal.imported.setdefault(f"{value.__name__}:{attribute}", True)
        elif objects.has_setting(value, attribute):
            traversal.beyond_format_1 = True
        else:
            break
        # A setting that is missing or cannot be resolved fails the algorithm, not the fingerprint.
        try:
            value, name = getattr(value, attribute), f"{name}.{attribute}"
        except Exception:
            break
    return traversal.named(value, name if name == chain[0] else name.partition(".")[2])


def class_parts(traversal: "Traversal", kind: type) -> list[Any]:
    if not traversal.follows(kind.__module__):
        return [str(kind.__module__), kind.__qualname__]
    traversal.note_import(kind, can_be_sent=True)
    name = kind.__name__
    traversal.beyond_format_1 |= any(traversal.owns(base.__module__) for base in kind.__bases__)
    parts = [name, *traversal.each([*kind.__bases__, vars(kind).get("_fields")], name)]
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
            parts += traversal.beyond(
                [make] if is_written else getattr(make, "__defaults__", None) or (), name
            )
        elif isinstance(value, types.FunctionType):
            if traversal.owns(value.__module__) or not (key.startswith("_") or issubclass(kind, enum.Enum)):
                parts += [key, traversal.digest(value, f"{name}.{key}")]
        elif key in fields and any(value is default for default in defaults):
            continue
        elif not key.startswith("__") or callable(value):
            parts += [key, *traversal.beyond([value], f"{name}.{key}")]
    return parts


def _is_in_place(module: types.ModuleType) -> bool:
    """Whether pickle sends it as an import."""
    return sys.modules.get(module.__name__) is module and module.__name__ != "__main__"
