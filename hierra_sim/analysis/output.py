"""Write a file at a path that the user chose."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError
from ..store.atomic import replacing


@contextmanager
def output_file(path: Path) -> Iterator[Path]:
    """An empty file that takes the place of `path` if the `with` ends well. A bad path raises InputError."""
    path = Path(os.path.realpath(path))
    with replacing(str(path)) as partial:
        try:
            if path.is_dir():
                raise InputError(f"cannot write {path}: it is a folder")
            path.parent.mkdir(parents=True, exist_ok=True)
            Path(partial).touch(exist_ok=False)
        except (FileExistsError, NotADirectoryError):
            raise InputError(f"cannot write {path}: {path.parent} is not a folder") from None
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None
        yield Path(partial)
