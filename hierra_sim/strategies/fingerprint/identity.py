"""An algorithm's fingerprint: the driver takes it, and each worker checks its own copy against it."""

import hashlib
import os
import pkgutil
import socket
import sys
import uuid
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, partial

from ...errors import InputError
from ..marks import is_batched
from . import bytecode
from .declared_files import content_digest, undeclared_files
from .format_1 import format_1_digest, homes, is_nearby
from .traversal import Traversal


class AlgorithmMismatch(InputError):
    """A worker would run something other than the algorithm of the study's definition."""

    def __init__(self, message: str, in_modules: bool = False) -> None:
        super().__init__(message)
        # Whether sending it the driver's modules would help.
        self.in_modules = in_modules


@dataclass(frozen=True)
class Fingerprint:
    # Part of the study's definition. New each time if anything is opaque.
    digest: str
    # In words, what the algorithm uses that cannot be fingerprinted.
    opaque: tuple[str, ...]
    # Files that it names, but does not declare. They do not count: it may as well write to them.
    undeclared: tuple[str, ...]
    # The user's modules that it uses.
    modules: frozenset[str]
    # What a worker finds for itself, each with its digest or value: declared files, modules that are
    # imported late, and environment variables.
    files: dict[str, str]
    sources: dict[str, str]
    variables: dict[str, str | None]
    # The "module:name" of what a worker imports, and one digest of all that. By whether the user's modules
    # are pickled by value, which leaves little to import.
    imports: dict[bool, tuple[list[str], bytes]]

    def check_code(self, label: str, *, by_value: bool) -> None:
        """On a worker, before the algorithm has run there."""
        names, expected = self.imports[by_value]
        if _digest_of_imports(names, self.modules) != expected:
            modules = ", ".join(sorted({name.partition(":")[0] for name in names}))
            raise _mismatch(label, f"other code or data when it imports {modules}", in_modules=True)
        for package, digest in self.sources.items():
            if bytecode.source_digest(package) != digest:
                raise _mismatch(label, f"other code in {package}, or none")
        for variable, value in self.variables.items():
            if os.environ.get(variable) != value:
                raise _mismatch(label, f"another value in the environment variable {variable}")
        self.check_files(label)

    def check_files(self, label: str) -> None:
        for path, digest in self.files.items():
            try:
                if content_digest(path, cached=True) != digest:
                    raise _mismatch(label, f"other contents in {path}")
            except OSError as error:
                raise _mismatch(label, f"no {path} ({error.strerror})") from None


def _mismatch(label: str, found: str, in_modules: bool = False) -> AlgorithmMismatch:
    where = f"a worker on {socket.gethostname()} finds {found}"
    return AlgorithmMismatch(f"strategy {label!r} is not what the run began with: {where}", in_modules)


def fingerprint_of(algorithm: Callable, label: str) -> Fingerprint:
    inner = getattr(algorithm, "func", algorithm)
    package = (getattr(inner, "__module__", None) or "").partition(".")[0]
    traversal = Traversal(cache(partial(_is_users, package=package)), package)
    reached = traversal.digest(algorithm, label)
    try:
        files = {path: content_digest(path) for path in sorted(traversal.files)}
    except OSError as error:
        raise InputError(f"strategy {label!r} reads {error.filename}: {error.strerror}") from None
    sources = {name: bytecode.source_digest(name) for name in _users_imports(traversal.late_imports, package)}
    variables = {name: os.environ.get(name) for name in sorted(traversal.variables)}

    batched = is_batched(algorithm)
    digest = hashlib.sha256(
        repr((reached, [*files.values()], sources, variables, batched)).encode()
    ).hexdigest()[:12]
    beyond_format_1 = traversal.beyond_format_1 or files or batched or package == "hierra_sim"
    if traversal.opaque:
        digest = uuid.uuid4().hex[:12]
    elif not beyond_format_1 and all(map(_is_at_home, sources)):
        digest = format_1_digest(algorithm, package) or digest

    modules = frozenset(traversal.modules)
    imports = {}
    for by_value in (False, True):
        names = [name for name, can_be_sent in traversal.imported.items() if not (by_value and can_be_sent)]
        imports[by_value] = names, _digest_of_imports(names, modules)
    undeclared = undeclared_files(traversal.texts, files)
    return Fingerprint(
        digest, tuple(traversal.opaque), undeclared, modules, files, sources, variables, imports
    )


def _digest_of_imports(names: list[str], modules: frozenset[str]) -> bytes:
    try:
        things = [pkgutil.resolve_name(name) for name in names]
    except (Exception, SystemExit):
        return b""
    return Traversal(modules.__contains__, "").digest(things, "imports")


def _is_users(module: str, package: str) -> bool:
    """Whether it is of the algorithm's package, or is no installed library."""
    if module.partition(".")[0] == "hierra_sim":
        return False
    loaded = vars(sys.modules[module]) if sys.modules.get(module) else {}
    # A namespace package has folders, and no file.
    places = [loaded["__file__"]] if loaded.get("__file__") else list(loaded.get("__path__", ()))
    return (
        module == "__main__"
        or is_nearby(module, package)
        or not all(map(bytecode.is_installed, places))
        # Loaded from its path, or made by exec.
        or (module not in sys.modules and not bytecode.locations(module.partition(".")[0]))
    )


def _users_imports(packages: Iterable[str], own: str) -> list[str]:
    """Those that are the user's, and those of the user's that their files import in turn."""
    found, waiting = set(), set(packages)
    while waiting:
        name = waiting.pop()
        if name == own or not all(map(bytecode.is_installed, bytecode.locations(name))):
            found.add(name)
            waiting |= bytecode.imported_by_source(name) - found
    return sorted(found)


def _is_at_home(package: str) -> bool:
    """Whether the format-1 digest reads all of its files."""
    return all(
        file.suffix == ".py"
        and any(file == h.with_suffix(".py") or h in file.parents for h in homes(package))
        for file in bytecode.module_files(package)
    )
