"""Find users' modules, and tell them from libraries."""

import hashlib
import importlib
import importlib.machinery
import importlib.util
import os
import pkgutil
import site
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from itertools import islice
from pathlib import Path

from ..errors import InputError

_MODULE_SUFFIXES = (".py", *importlib.machinery.EXTENSION_SUFFIXES)
# A package of more modules is a library, wherever it lies.
_MOST_MODULES = 500
# By module: the working folder from which a study has imported it.
_imported_from: dict[str, str] = {}


@contextmanager
def working_folder_importable() -> Iterator[None]:
    """Within the block, import from the working folder, and nothing from that of an earlier study."""
    folder = os.getcwd()
    for name in [name for name, other in _imported_from.items() if other != folder]:
        if _is_in(name, _imported_from.pop(name)):
            del sys.modules[name]
    before = set(sys.modules)
    # At the end, where a file such as random.py cannot hide a library.
    sys.path.append(folder)
    importlib.invalidate_caches()
    try:
        yield
    finally:
        with suppress(ValueError):
            del sys.path[-1 - sys.path[::-1].index(folder)]
        _imported_from.update((name, folder) for name in set(sys.modules) - before if _is_in(name, folder))


def _is_in(module: str, folder: str) -> bool:
    """Tell whether it was imported with this folder as an entry of the path."""
    home = Path(folder, module.partition(".")[0])
    places = places_of(module) if module in sys.modules else []
    return any(place == home.with_suffix(".py") or place.is_relative_to(home) for place in places)


def import_function(name: str) -> Callable:
    """Import "module.function". A message says what is wrong, to follow the name."""
    try:
        function = pkgutil.resolve_name(name)
    except (Exception, SystemExit) as failure:
        error = failure
        try:
            # resolve_name takes a module that fails to import for a missing attribute.
            __import__(name.rpartition(".")[0])
        except (Exception, SystemExit) as cause:
            error = cause
        missing = isinstance(error, ModuleNotFoundError) and name.startswith(f"{error.name}.")
        hint = "; it must be installed, or lie in the working folder" if missing else ""
        raise InputError(f"cannot be imported: {type(error).__name__}: {error}{hint}") from None
    package = name.partition(".")[0]
    here = importlib.machinery.PathFinder.find_spec(package, [os.getcwd()])
    theirs = getattr(sys.modules.get(package), "__file__", None)
    if (
        here
        and here.origin
        and theirs
        and not is_library(package)
        and not os.path.samefile(here.origin, theirs)
    ):
        raise InputError(
            f"is ambiguous: this process takes {package} from {theirs}, and the working folder has "
            f"{here.origin}. Rename one, or pass the function itself"
        )
    if not callable(function):
        raise InputError(f"is a {type(function).__name__}, not a function")
    return function


def users_path() -> tuple[list[str], list[str]]:
    """Return the entries of `sys.path` that are no part of Python's own: before its library, and after it."""
    entries = [os.path.abspath(entry) for entry in (*sys.path, "")]
    first = next((i for i, entry in enumerate(entries) if _is_installed(Path(entry))), len(entries))
    return entries[:first], [entry for entry in entries[first:] if not _is_installed(Path(entry))]


def places_of(module: str) -> list[Path]:
    """Return its file or folders, or else those that importing its package would read. Imports nothing."""
    if loaded := getattr(sys.modules.get(module), "__dict__", None):
        with suppress(TypeError):
            return list(map(Path, loaded.get("__path__") or filter(None, [loaded.get("__file__")])))
    with suppress(ImportError, ValueError):
        if spec := importlib.util.find_spec(module.partition(".")[0]):
            return list(map(Path, spec.submodule_search_locations or [spec.origin or ""] * spec.has_location))
    return []


def is_library(module: str) -> bool:
    """Tell whether it is Python's, ours, or of a package that pip or conda has copied to any place."""
    package = module.partition(".")[0]
    if package == "hierra_sim" or (package in sys.stdlib_module_names and not places_of(package)):
        return True
    # With no place at all, it was made by exec.
    places = places_of(package) or places_of(module)
    return package != "__main__" and bool(places) and all(map(_is_installed_package, places))


@cache
def _is_installed_package(place: Path) -> bool:
    if _is_installed(place):
        return True
    records = place.parent.glob("*.dist-info/RECORD")
    start = f"\n{place.name}{'/' if place.is_dir() else ','}".encode()
    if any(start in b"\n" + record.read_bytes() for record in records):
        return True
    return any(islice(place.rglob("*.py"), _MOST_MODULES, None))


def _is_installed(path: Path) -> bool:
    folders = sysconfig.get_path("stdlib"), sysconfig.get_path("platstdlib"), *site.getsitepackages()
    is_zipped_python = path.match("python3*.zip")
    return (
        is_zipped_python
        or bool({"site-packages", "dist-packages"} & {*path.parts})
        or any(map(path.is_relative_to, folders))
    )


def module_files(package: str) -> list[Path]:
    return [
        file
        for place in places_of(package)
        for file in (sorted(place.rglob("*")) if place.is_dir() else [place])
        if file.name.endswith(_MODULE_SUFFIXES) and file.is_file()
    ]


def source_digest(package: str) -> str:
    contents = (hashlib.sha256(file.read_bytes()).digest() for file in module_files(package))
    return hashlib.sha256(b"".join(contents)).hexdigest()
