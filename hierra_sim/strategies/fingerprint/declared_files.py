"""Hash the files that an algorithm says it reads."""

import functools
import hashlib
import os
from pathlib import Path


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


@functools.lru_cache(maxsize=2**16)
def _file_digest(file: Path, stamp: tuple[int, ...]) -> bytes:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").digest()
