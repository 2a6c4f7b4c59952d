"""Compile an entry point once, and keep it on disk."""

import fcntl
import functools
import hashlib
import logging
import os
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import compiler_lock, event, types

from ....checks import JIT_DISABLED
from ....errors import InputError
from .jit import OPTIONS

_KERNELS = Path(__file__).parent.parent
_compiling = threading.Lock()
# They own the machine code.
_loaded: list[Any] = []


@functools.cache
def compiled(function: Callable[[Any], int], argument: types.Type) -> Callable[[int], int]:
    """`function`, callable from Python with a struct's address. It releases the GIL and is cached on disk."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise InputError(JIT_DISABLED)
    with _compiling:
        folder = cache_folder()
        dispatcher = numba.njit(function, nogil=True, **OPTIONS)
        if folder is None:
            _announce()
            return dispatcher.compile(types.int64(argument))
        # numba reads this setting once, when caching is switched on.
        users_setting, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)  # type: ignore[attr-defined]
        try:
            dispatcher.enable_caching()
        finally:
            numba.config.CACHE_DIR = users_setting  # type: ignore[attr-defined]
        signature, lock = types.int64(argument), folder / f"{function.__module__}.lock"
        with _locked(lock, fcntl.LOCK_SH):
            if loaded := _load(dispatcher, signature):
                return loaded
        with _locked(lock, fcntl.LOCK_EX), event.install_listener("numba:compile", _Announcer(dispatcher)):
            return _load_or_compile(dispatcher, signature)


def _load(dispatcher: Any, signature: Any) -> Callable[[int], int] | None:
    """From the cache alone. numba would first import all that it can compile, which kernels do not call."""
    with suppress(Exception), compiler_lock.global_compiler_lock:
        result = dispatcher._cache._load_overload(signature, dispatcher.targetctx)
        _loaded.append(result)
        return result.entry_point
    return None


def _announce() -> None:
    logging.getLogger("hierra_sim").warning("hierra_sim is compiling a solver for this CPU, for up to 30 s")


class _Announcer(event.Listener):
    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def on_start(self, event: Any) -> None:
        if event.data["dispatcher"] is self._dispatcher:
            _announce()

    def on_end(self, event: Any) -> None:
        pass


def _load_or_compile(dispatcher: Any, signature: Any) -> Callable[[int], int]:
    try:
        return dispatcher.compile(signature)
    except numba.core.errors.NumbaError:
        raise
    except Exception:
        # A cache file cut short, or no room to write one. Neither is worth a failed run.
        with suppress(OSError):
            dispatcher._cache.flush()
        with suppress(OSError):
            return dispatcher.compile(signature)
        dispatcher._cache.disable()
        return dispatcher.compile(signature)


def cache_folder() -> Path | None:
    """The first folder of ours that can be written, named after all kernel sources.

    numba notices only a change to the entry point's own file, hence the name.
    """
    sources = [
        *sorted(_KERNELS.rglob("*.py")),
        _KERNELS.parent / "rows.py",
        _KERNELS.parents[1] / "status.py",
    ]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    for root in _cache_roots():
        folder = root / f"kernels-{digest}"
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _cache_roots() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield _KERNELS / "__pycache__"
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if home.is_absolute():
        yield home / "hierra_sim"
    with suppress(OSError):
        private = Path(tempfile.gettempdir()) / f"hierra_sim-{os.getuid()}"
        private.mkdir(mode=0o700, exist_ok=True)
        # The cache holds code, so nobody else may be able to write it.
        found = private.lstat()
        if found.st_uid == os.getuid() and not found.st_mode & 0o077:
            yield private


@contextmanager
def _locked(path: Path, kind: int) -> Iterator[None]:
    """Many read the cache at once, and one fills it while the others wait, if the file system has locks."""
    descriptor = None
    with suppress(OSError):
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        fcntl.flock(descriptor, kind)
    try:
        yield
    finally:
        if descriptor is not None:
            os.close(descriptor)
