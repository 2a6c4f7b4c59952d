"""A function's fingerprint: the driver takes it, and each worker checks its own copy against it.

No fingerprint sees everything. A run also calls the function again before it reuses its results.
"""

import functools
import hashlib
import os
import pkgutil
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from .marks import is_batched
from .modules import is_library, module_files, source_digest
from .traversal import Traversal, imported_packages


@dataclass(frozen=True)
class Fingerprint:
    # Part of the study's definition.
    digest: str
    # The user's modules that the function uses.
    modules: frozenset[str]
    # What a worker finds for itself, each with its digest or value: declared files, modules that are
    # imported late, and environment variables.
    files: dict[str, str]
    sources: dict[str, str]
    variables: dict[str, str | None]
    # The "module:name" of what a worker imports, and one digest of all that. By whether the user's modules
    # are pickled by value, which leaves little to import.
    imports: dict[bool, tuple[list[str], bytes]]

    def other_imports(self, by_value: bool) -> str | None:
        """Say what differs in this process's modules, before the function has run here."""
        names, expected = self.imports[by_value]
        if _digest_of_imports(names, self.modules) == expected:
            return None
        return f"other code or data when it imports {', '.join(sorted({n.partition(':')[0] for n in names}))}"

    def other_surroundings(self) -> str | None:
        for package, digest in self.sources.items():
            if source_digest(package) != digest:
                return f"other code in {package}, or none"
        for variable, value in self.variables.items():
            if os.environ.get(variable) != value:
                return f"another value in the environment variable {variable}"
        return None

    def other_files(self, folder: str) -> str | None:
        for path, digest in self.files.items():
            try:
                if _content_digest(Path(folder, Path(path).expanduser()), cached=True) != digest:
                    return f"other contents in {path}"
            except OSError as error:
                return f"no {path} ({error.strerror})"
        return None


@dataclass(frozen=True)
class UserFunction:
    """A user's function, with the `name` by which messages call it."""

    name: str
    function: Callable
    fingerprint: Fingerprint

    @classmethod
    def of(cls, name: str, function: Callable) -> "UserFunction":
        package = (getattr(getattr(function, "func", function), "__module__", None) or "").partition(".")[0]

        @functools.cache
        def is_users(module: str) -> bool:
            return module.partition(".")[0] == package != "hierra_sim" or not is_library(module)

        traversal = Traversal(is_users)
        reached = traversal.digest(function)
        try:
            files = {path: _content_digest(Path(path).expanduser()) for path in sorted(traversal.files)}
        except OSError as error:
            raise InputError(f"{name} reads {error.filename}: {error.strerror}") from None
        sources = {own: source_digest(own) for own in _with_their_imports(traversal.late_imports, is_users)}
        variables = {variable: os.environ.get(variable) for variable in sorted(traversal.variables)}
        text = repr((reached, [*files.values()], sources, variables, is_batched(function)))
        modules, imports = frozenset(traversal.modules), {}
        for by_value in (False, True):
            names = [key for key, can_be_sent in traversal.imported.items() if not (by_value and can_be_sent)]
            imports[by_value] = names, _digest_of_imports(names, modules)
        digest = hashlib.sha256(text.encode()).hexdigest()[:12]
        return cls(name, function, Fingerprint(digest, modules, files, sources, variables, imports))


def _digest_of_imports(names: list[str], modules: frozenset[str]) -> bytes:
    try:
        things = [pkgutil.resolve_name(name) for name in names]
    except (Exception, SystemExit):
        return b""
    return Traversal(modules.__contains__).digest(things)


def _with_their_imports(packages: Iterable[str], is_users: Callable[[str], bool]) -> list[str]:
    """List those that are the user's, and those of the user's that their files import in turn."""
    found, waiting = set(), set(packages)
    while waiting:
        if is_users(name := waiting.pop()) and (files := module_files(name)):
            found.add(name)
            for file in files:
                with suppress(SyntaxError, ValueError):
                    waiting |= imported_packages(compile(file.read_bytes(), file, "exec"), name) - found
    return sorted(found)


def _content_digest(top: Path, *, cached: bool = False) -> str:
    """Hash a file or a folder. `cached` reads a file again only if its size or times have changed."""
    digest = hashlib.sha256()
    for file in sorted(top.rglob("*")) if top.is_dir() else [top]:
        if not file.is_dir() and "__pycache__" not in file.parts:
            stat = file.stat()
            stamp = stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns
            content = (_file_digest if cached else _file_digest.__wrapped__)(file, stamp)
            digest.update(os.fsencode(file.relative_to(top)) + b"\0" + content)
    return digest.hexdigest()


@functools.lru_cache(maxsize=2**16)
def _file_digest(file: Path, stamp: tuple[int, ...]) -> bytes:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").digest()
