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

from ....checks import JIT_DISABLED
from ....errors import InputError
from .jit import OPTIONS
from .numba_internals import EntryPoint

_KERNELS = Path(__file__).parent.parent
_compiling = threading.Lock()


@functools.cache
def compiled(function: Callable[[Any], int], argument: numba.types.Type) -> Callable[[int], int]:
    """`function`, callable from Python with a struct's address. It releases the GIL and is cached on disk."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise InputError(JIT_DISABLED)
    with _compiling:
        folder = cache_folder()
        entry = EntryPoint(function, numba.int64(argument), {"nogil": True, **OPTIONS}, folder)
        if folder is None:
            return entry.load_or_compile(_announce)
        lock = folder / f"{function.__module__}.lock"
        with _locked(lock, fcntl.LOCK_SH):
            if loaded := entry.load():
                return loaded
        with _locked(lock, fcntl.LOCK_EX):
            return entry.load_or_compile(_announce)


def _announce() -> None:
    logging.getLogger("hierra_sim").warning("hierra_sim is compiling a solver for this CPU, for up to 30 s")


def cache_folder() -> Path | None:
    """Return the first folder of ours that can be written, named after all kernel sources and numba's
    version.

    numba notices only a change to the entry point's own file, and two of its versions overwrite each other.
    """
    sources = [
        *sorted(_KERNELS.rglob("*.py")),
        _KERNELS.parent / "rows.py",
        _KERNELS.parents[1] / "status.py",
    ]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    for root in _cache_roots():
        folder = root / f"kernels-{digest}-numba{numba.__version__}"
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
