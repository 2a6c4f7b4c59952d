"""Hash the files that an algorithm says it reads."""

import functools
import hashlib
import os
from collections.abc import Iterable
from pathlib import Path

# A model's vocabulary must not cost a look at the disk for each word.
_MOST_TEXTS = 1000


def content_digest(path: str, *, cached: bool = False) -> str:
    """Of a file or a folder. `cached` reads a file again only if its size or times have changed."""
    top = Path(path).expanduser()
    digest = hashlib.sha256()
    for file in sorted(top.rglob("*")) if top.is_dir() else [top]:
        if not file.is_dir() and "__pycache__" not in file.parts:
            stat = file.stat()
            stamp = stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns
            content = (_file_digest if cached else _file_digest.__wrapped__)(file, stamp)
            digest.update(os.fsencode(file.relative_to(top)) + b"\0" + content)
    return digest.hexdigest()


def undeclared_files(texts: Iterable[str], declared: Iterable[str]) -> tuple[str, ...]:
    """Those of `texts` that name a file of data which lies in none of the `declared` paths."""
    tops = [Path(path).expanduser().resolve() for path in declared]
    names = sorted(text for text in texts if "." in text and not text.endswith((".py", ".log")))
    files = filter(os.path.isfile, names[:_MOST_TEXTS])
    return tuple(file for file in files if not any(map(Path(file).resolve().is_relative_to, tops)))


@functools.lru_cache(maxsize=2**16)
def _file_digest(file: Path, stamp: tuple[int, ...]) -> bytes:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").digest()
