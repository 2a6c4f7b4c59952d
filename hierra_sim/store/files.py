"""A store's files, in a folder or at an fsspec URL. A reader sees a file whole or not at all."""

import errno
import os
import posixpath
import re
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from functools import wraps
from pathlib import Path
from typing import Any, NamedTuple, ParamSpec, TypeVar

from ..errors import InputError

P = ParamSpec("P")
R = TypeVar("R")

# NFS answers ESTALE where another client has replaced a file, and opening it again finds the new one. These
# pauses take about 20 s in all.
_PAUSES = (0.0, *(0.01 * 2**n for n in range(11)))


def retried_if_stale(operation: Callable[P, R]) -> Callable[P, R]:
    """Wrap an operation that does no harm if it is done twice."""

    @wraps(operation)
    def retried(*args: P.args, **options: P.kwargs) -> R:
        for pause in _PAUSES:
            try:
                return operation(*args, **options)
            except OSError as error:
                if error.errno != errno.ESTALE:
                    raise
            time.sleep(pause)
        return operation(*args, **options)

    return retried


PARTIAL = ".partial"


class Fence(NamedTuple):
    """Stops the writes of a writer that has been replaced, however long they have been under way.

    `check` raises if it has been, and is called once a partial file is whole. From then on the successor can
    find that file by the writer's `name`, and delete it, so that the rename fails.
    """

    name: str
    check: Callable[[], None]


def partial_beside(path: str, name: str | None = None) -> str:
    """Return a name of its own for a file that is being written, in the folder of `path`."""
    return posixpath.join(posixpath.dirname(path), (name or uuid.uuid4().hex) + PARTIAL)


@contextmanager
def replacing(path: str, fence: Fence | None = None) -> Iterator[str]:
    """Give where to write the file that takes the place of `path` if the `with` ends well."""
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


# One request replaces an object there, while a move is a copy.
_OBJECT_STORES = {"s3", "gs", "gcs", "abfs", "az", "oci", "oss", "memory"}
_ONE_AT_A_TIME = threading.Lock()


class Folder:
    def __init__(self, path: str) -> None:
        self.url = path

    def address(self, key: str) -> str:
        return os.path.join(self.url, key)

    def for_zarr(self) -> Any:
        # Zarr 3.4 takes a path for a URL, and so ends it at a # or ?.
        from zarr.storage import LocalStore

        return LocalStore(self.url, read_only=True)

    @retried_if_stale
    def read(self, key: str) -> bytes | None:
        try:
            with open(self.address(key), "rb", buffering=0) as file:
                return file.readall()
        except (FileNotFoundError, NotADirectoryError):
            return None

    @retried_if_stale
    def write(self, key: str, content: bytes, fence: Fence | None = None) -> None:
        with replacing(self.address(key), fence) as partial, open(partial, "wb") as file:
            file.write(content)

    def has_all(self, keys: Sequence[str]) -> bool:
        # `os.path.exists` would take a server's fault for a missing file.
        try:
            for key in keys:
                retried_if_stale(os.stat)(self.address(key))
        except (FileNotFoundError, NotADirectoryError):
            return False
        return True

    @retried_if_stale
    def overwrite(self, key: str, content: bytes) -> None:
        """Change an existing file in place: that needs no free space, and NFS clients see it at once."""
        with Path(self.url, key).open("r+b") as file:
            file.write(content)

    @retried_if_stale
    def delete(self, key: str) -> None:
        Path(self.url, key).unlink(missing_ok=True)

    @retried_if_stale
    def names(self, folder: str = "") -> list[str]:
        try:
            return os.listdir(Path(self.url, folder))
        except FileNotFoundError:
            return []

    @retried_if_stale
    def make_folder(self, folder: str) -> None:
        Path(self.url, folder).mkdir(parents=True, exist_ok=True)

    def remove_folder(self, folder: str) -> None:
        """Remove it if it is empty."""
        with suppress(OSError):
            Path(self.url, folder).rmdir()


class Remote:
    def __init__(self, url: str) -> None:
        import fsspec
        from fsspec.implementations.cached import CachingFileSystem

        self.url = url.rstrip("/")
        try:
            filesystem, self._root = fsspec.core.url_to_fs(self.url)
        except Exception as error:
            raise InputError(f"cannot open the store {url}: {error}") from None
        protocols = [filesystem.protocol] if isinstance(filesystem.protocol, str) else filesystem.protocol
        self._atomic = not _OBJECT_STORES.isdisjoint(protocols)
        self._filesystem = filesystem
        self.cached = isinstance(filesystem, CachingFileSystem)
        # Only fsspec's asynchronous file systems can serve several threads at once.
        self._turn = nullcontext() if filesystem.async_impl else _ONE_AT_A_TIME

    def address(self, key: str) -> str:
        # The path ends at a query, or where a chain of file systems goes on.
        path, *rest = re.split(r"(\?|::(?=\w+://))", self.url, maxsplit=1)
        return "".join([f"{path}/{key}", *rest])

    def for_zarr(self) -> Any:
        # From a URL, Zarr would open a second client, which nothing closes.
        from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
        from zarr.storage import FsspecStore

        filesystem = AsyncFileSystemWrapper(self._filesystem, asynchronous=True)
        return FsspecStore(filesystem, read_only=True, path=self._root)

    def read(self, key: str) -> bytes | None:
        try:
            return self._call("cat_file", key)
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, key: str, content: bytes, fence: Fence | None = None) -> None:
        partial = None if self._atomic else partial_beside(key, fence.name if fence else None)
        if partial:
            self._call("pipe_file", partial, content)
        if fence:
            fence.check()
        if partial:
            self._call("mv", partial, self._path(key))
        else:
            self._call("pipe_file", key, content)

    def has_all(self, keys: Sequence[str]) -> bool:
        with ThreadPoolExecutor(len(keys)) as threads:
            return all(threads.map(self._has, keys))

    def _has(self, key: str) -> bool:
        # fsspec's `exists` would take a server's fault for a missing file.
        try:
            self._call("info", key)
        except (FileNotFoundError, NotADirectoryError):
            return False
        return True

    def overwrite(self, key: str, content: bytes) -> None:
        if self.read(key) is None:
            raise FileNotFoundError(key)
        self.write(key, content)

    def delete(self, key: str) -> None:
        with suppress(FileNotFoundError):
            self._call("rm_file", key)

    def names(self, folder: str = "") -> list[str]:
        try:
            found = self._call("ls", folder, detail=False)
        except FileNotFoundError:
            return []
        own = self._path(folder).strip("/")
        # The listing of a file is that file.
        if [name.lstrip("/") for name in found] == [own] and self._call("isfile", folder):
            raise NotADirectoryError(own)
        return [name.rstrip("/").rpartition("/")[2] for name in found if name.strip("/") != own]

    def make_folder(self, folder: str) -> None:
        if not self._atomic:
            self._call("makedirs", folder, exist_ok=True)

    def remove_folder(self, folder: str) -> None:
        if not self._atomic:
            with suppress(OSError):
                self._call("rmdir", folder)

    def _path(self, key: str) -> str:
        return f"{self._root}/{key}".rstrip("/")

    def _call(self, method: str, key: str, *args: Any, **options: Any) -> Any:
        """Raises only OSError, whatever the library behind the URL calls its faults."""
        try:
            with self._turn:
                # Other processes write here too, so no listing may come from fsspec's cache.
                self._filesystem.invalidate_cache()
                return getattr(self._filesystem, method)(self._path(key), *args, **options)
        except OSError:
            raise
        except NotImplementedError:
            raise OSError(f"its file system has no {method}") from None
        except Exception as error:
            raise OSError(f"{type(error).__name__}: {error}") from error


Files = Folder | Remote


def open_files(store: str | os.PathLike) -> Files:
    """Return the files of `store`. Their `url` means the same in any working folder."""
    text = os.fspath(store).removeprefix("file://").removeprefix("local://")
    if not text.strip() or "\0" in text:
        raise InputError(f"store must be a path or a URL, got {text!r}")
    return Remote(text) if "://" in text else Folder(os.path.abspath(os.path.expanduser(text)))


def stores_in(store: str) -> list[str]:
    """Return the store, or those in this folder, where a sweep leaves them."""
    if "://" in store:
        return [store]
    folder = Path(store).expanduser()
    inside = [] if os.path.exists(folder / "zarr.json") else sorted(folder.glob("*.zarr/zarr.json"))
    return [str(root.parent) for root in inside] or [str(folder)]
