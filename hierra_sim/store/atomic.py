"""Write a file so that it is whole or not there, and an older one survives a failure."""

import os
import posixpath
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

PARTIAL = ".partial"


class Fence(NamedTuple):
    """Stops the writes of a writer that has been replaced, however long they have been under way.

    `check` raises if it has been, and is called once a partial file is whole. From then on the successor can
    find that file by the writer's `name`, and delete it, so that the rename fails.
    """

    name: str
    check: Callable[[], None]


def partial_beside(path: str, name: str | None = None) -> str:
    """A name of its own for a file that is being written, in the folder of `path`."""
    return posixpath.join(posixpath.dirname(path), (name or uuid.uuid4().hex) + PARTIAL)


@contextmanager
def replacing(path: str, fence: Fence | None = None) -> Iterator[str]:
    """Where to write the file that takes the place of `path` if the `with` ends well."""
    partial = partial_beside(path, fence.name if fence else None)
    try:
        yield partial
        with open(partial, "rb+", buffering=0) as file:
            # Otherwise a node that crashes can leave the new name on an empty file.
            os.fsync(file.fileno())
        if fence:
            fence.check()
        os.replace(partial, path)
    except BaseException:
        with suppress(OSError):
            os.unlink(partial)
        raise
