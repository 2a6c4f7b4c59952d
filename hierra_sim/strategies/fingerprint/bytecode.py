"""What a function's code refers to: global names, and modules that it imports as it runs."""

import dis
import hashlib
import importlib.machinery
import importlib.util
import site
import sys
import sysconfig
import types
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

_MODULE_SUFFIXES = (".py", *importlib.machinery.EXTENSION_SUFFIXES)


def nested(code: types.CodeType) -> Iterator[types.CodeType]:
    """This code, and that of the functions, classes and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from nested(constant)


def global_references(code: types.CodeType) -> list[tuple[str, ...]]:
    """Each global name that it loads, with the attributes that it takes at once: ("np", "linalg", "inv")."""
    chains: list[list[str]] = []
    for part in nested(code):
        chain: list[str] = []
        for step in dis.get_instructions(part):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                chains.append(chain := [step.argval])
            elif step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
                chain.append(step.argval)
            elif step.opname != "EXTENDED_ARG":
                chain = []
    return list(dict.fromkeys(map(tuple, chains)))


def imported_packages(code: types.CodeType, own_package: str) -> set[str]:
    """The top-level names of what it imports. A relative import stands for `own_package`."""
    found = set()
    for part in nested(code):
        steps = [step for step in dis.get_instructions(part) if step.opname != "EXTENDED_ARG"]
        for level, step in zip(steps, steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                found.add(own_package if level.argval else step.argval.partition(".")[0])
    return found - {"", "hierra_sim", "__main__"}


def is_installed(file: str | Path) -> bool:
    """Whether it belongs to Python or to a library that pip or conda has copied into place."""
    path = Path(file)
    return bool({"site-packages", "dist-packages"} & {*path.parts}) or any(
        map(path.is_relative_to, _library_folders())
    )


@cache
def _library_folders() -> list[str]:
    return [sysconfig.get_path("stdlib"), sysconfig.get_path("platstdlib"), *site.getsitepackages()]


def locations(package: str) -> list[Path]:
    """The file or the folders that importing it would read. Imports nothing."""
    try:
        spec = importlib.util.find_spec(package)
    except (ImportError, ValueError):
        return []
    if spec is None:
        return []
    folders = spec.submodule_search_locations
    return [Path(place) for place in folders or ([spec.origin] if spec.has_location and spec.origin else [])]


def module_files(package: str) -> list[Path]:
    return [
        file
        for place in locations(package)
        for file in (sorted(place.rglob("*")) if place.is_dir() else [place])
        if file.name.endswith(_MODULE_SUFFIXES) and file.is_file()
    ]


def source_digest(package: str) -> str:
    contents = (hashlib.sha256(file.read_bytes()).digest() for file in module_files(package))
    return hashlib.sha256(b"".join(contents)).hexdigest()


def imported_by_source(package: str) -> set[str]:
    found = set()
    for file in module_files(package):
        with suppress(SyntaxError, ValueError):
            found |= imported_packages(compile(file.read_bytes(), file, "exec"), package)
    return found


def is_importable(thing: object, module: str, qualname: str) -> bool:
    """Whether another process finds it under this name, which is then all that pickle sends of it."""
    found: object = sys.modules.get(module)
    for name in qualname.split("."):
        found = getattr(found, name, None)
    return found is thing and module != "__main__"
