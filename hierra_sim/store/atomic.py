"""Write a file so that it is whole or not there, and an older one survives a failure."""

import os
import posixpath
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

PARTIAL = ".partial"


def partial_beside(path: str) -> str:
    """A name of its own for a file that is being written, in the folder of `path`."""
    return posixpath.join(posixpath.dirname(path), uuid.uuid4().hex + PARTIAL)


@contextmanager
def replacing(path: str) -> Iterator[str]:
    """Where to write the file that takes the place of `path` if the `with` ends well."""
    partial = partial_beside(path)
    try:
        yield partial
        with open(partial, "rb+", buffering=0) as file:
            # Otherwise a node that crashes can leave the new name on an empty file.
            os.fsync(file.fileno())
        os.replace(partial, path)
    except BaseException:
        with suppress(OSError):
            os.unlink(partial)
        raise
