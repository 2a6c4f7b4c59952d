"""The digest in the names of format-1 stores. What it hashes must not change, or they would be orphaned.

It passes over much, and so names only those algorithms in which `traversal` finds nothing more.
"""

import dis
import functools
import hashlib
import os
import sys
import types
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

_DEEPEST = 24


def format_1_digest(algorithm: Callable, package: str) -> str | None:
    """None if the algorithm's data lies deeper than this digest looks."""
    digest = hashlib.sha256()
    for piece in _pieces(algorithm, package, set(), _DEEPEST):
        if piece is None:
            return None
        digest.update(piece if isinstance(piece, bytes) else piece.encode(errors="replace"))
        digest.update(b"\0")
    return digest.hexdigest()[:12]


def _pieces(thing: Any, package: str, path: set[int], depth: int) -> Iterator[str | bytes | None]:
    if isinstance(thing, str | bytes | int | float | complex | np.generic | None):
        yield repr(thing)
    elif isinstance(thing, np.ndarray) and not thing.dtype.hasobject:
        yield from (repr(thing.shape), thing.tobytes())
    elif depth and id(thing) not in path:
        path.add(id(thing))
        yield getattr(thing, "__name__", "") if isinstance(thing, type | types.ModuleType) else ""
        for part in _parts(thing, package):
            yield from _pieces(part, package, path, depth - 1)
    elif id(thing) not in path:
        yield None


def _parts(thing: Any, package: str) -> list[Any]:
    def is_own(code: Any) -> bool:
        return is_nearby(getattr(code, "__module__", None) or "", package)

    if isinstance(thing, list | tuple):
        return list(thing)
    if isinstance(thing, dict):
        return [*thing, *thing.values()]
    if isinstance(thing, set | frozenset):
        return sorted(repr(item) for item in thing if isinstance(item, str | int | float))
    if isinstance(thing, types.CodeType):
        return [thing.co_code, thing.co_names, *thing.co_consts]
    if isinstance(thing, functools.partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, types.MethodType):
        return [thing.__func__, thing.__self__]
    if isinstance(thing, types.FunctionType) and is_own(thing):
        names = _names_in(thing.__code__)
        used = [thing.__globals__.get(name) for name in names]
        # Also what it reaches as helper.name. The list grows as it is read, for package.helper.name.
        for value in used:
            if isinstance(value, types.ModuleType) and is_nearby(value.__name__, package):
                found = (vars(value)[name] for name in names if name in vars(value))
                used += [new for new in found if not any(new is old for old in used)]
        cells = [cell.cell_contents for cell in thing.__closure__ or () if cell != types.CellType()]
        late = _late_imports(thing.__code__, set())
        return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, *cells, *used, *late]
    if isinstance(thing, type):
        return [v for v in vars(thing).values() if isinstance(v, types.FunctionType)] if is_own(thing) else []
    if isinstance(thing, types.FunctionType | types.ModuleType):
        return [thing.__name__, getattr(thing, "__wrapped__", None)]
    if hasattr(type(thing), "detach") and hasattr(type(thing), "numpy"):
        return [thing.detach().cpu().double().numpy()]
    # Of a library's object, only a model's state: that of a logger or a file differs from run to run.
    if is_own(type(thing)) or hasattr(type(thing), "state_dict") or hasattr(type(thing), "predict"):
        return [type(thing), getattr(thing, "__dict__", None)]
    return [type(thing), getattr(thing, "__wrapped__", None)]


def is_nearby(module: str, package: str) -> bool:
    """Whether it is of the algorithm's package, or lies below the working folder or beside the script."""
    top = module.partition(".")[0]
    if top in (package, "hierra_sim"):
        return top == package
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    return any(file == f"{home}.py" or file.startswith(f"{home}{os.sep}") for home in homes(top))


def homes(module: str) -> list[Path]:
    return [Path(folder).absolute() / module for folder in ("", *sys.path[:1])]


def _late_imports(code: types.CodeType, seen: set[Path]) -> Iterator[bytes]:
    """The text of the user's modules that this code imports only as it runs, and of those they import."""
    for step in dis.get_instructions(code):
        if isinstance(step.argval, types.CodeType):
            yield from _late_imports(step.argval, seen)
        elif step.opname == "IMPORT_NAME" and (top := step.argval.partition(".")[0]) not in (
            "",
            "hierra_sim",
        ):
            for home in homes(top):
                for file in [home.with_suffix(".py"), *sorted(home.rglob("*.py"))]:
                    if file.is_file() and file not in seen:
                        seen.add(file)
                        yield (text := file.read_bytes())
                        with suppress(SyntaxError, ValueError):
                            yield from _late_imports(compile(text, file, "exec"), seen)


def _names_in(code: types.CodeType) -> list[str]:
    inner = [name for c in code.co_consts if isinstance(c, types.CodeType) for name in _names_in(c)]
    return [*code.co_names, *inner]
