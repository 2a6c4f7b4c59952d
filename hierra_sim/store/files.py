"""A store's files, in a folder or at an fsspec URL. A reader sees a file whole or not at all."""

import os
import uuid
from contextlib import suppress
from pathlib import Path

from ..errors import InputError

PARTIAL = ".partial"
# One request replaces an object there, while a move is a copy.
_OBJECT_STORES = {"s3", "gs", "gcs", "abfs", "az", "oci", "oss", "memory"}


class Folder:
    def __init__(self, path: str) -> None:
        self.url = path

    def address(self, key: str) -> str:
        return os.path.join(self.url, key)

    def read(self, key: str) -> bytes | None:
        try:
            return Path(self.url, key).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, key: str, content: bytes) -> None:
        target = Path(self.url, key)
        partial = target.with_name(uuid.uuid4().hex + PARTIAL)
        try:
            with partial.open("wb") as file:
                file.write(content)
                file.flush()
                # Otherwise a node that crashes can leave the new name on an empty file.
                os.fsync(file.fileno())
            partial.replace(target)
        except BaseException:
            partial.unlink(missing_ok=True)
            raise

    def overwrite(self, key: str, content: bytes) -> None:
        """Change an existing file in place: that needs no free space, and NFS clients see it at once."""
        with Path(self.url, key).open("r+b") as file:
            file.write(content)

    def delete(self, key: str) -> None:
        Path(self.url, key).unlink(missing_ok=True)

    def names(self, folder: str = "") -> list[str]:
        try:
            return os.listdir(Path(self.url, folder))
        except FileNotFoundError:
            return []

    def make_folder(self, folder: str) -> None:
        Path(self.url, folder).mkdir(parents=True, exist_ok=True)

    def remove_folder(self, folder: str) -> None:
        """Remove it if it is empty."""
        with suppress(OSError):
            Path(self.url, folder).rmdir()


class Remote:
    def __init__(self, url: str) -> None:
        import fsspec

        self.url = url.rstrip("/")
        try:
            self._fs, self._root = fsspec.core.url_to_fs(self.url)
        except (ImportError, ValueError, TypeError, OSError) as error:
            raise InputError(f"cannot open the store {url}: {error}") from None
        protocol = self._fs.protocol
        self._atomic = not _OBJECT_STORES.isdisjoint([protocol] if isinstance(protocol, str) else protocol)

    def address(self, key: str) -> str:
        path, mark, query = self.url.partition("?")
        return f"{path}/{key}{mark}{query}"

    def read(self, key: str) -> bytes | None:
        try:
            return self._fs.cat_file(self._fresh(key))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, key: str, content: bytes) -> None:
        target = self._fresh(key)
        if self._atomic:
            self._fs.pipe_file(target, content)
        else:
            partial = f"{target.rpartition('/')[0]}/{uuid.uuid4().hex}{PARTIAL}"
            self._fs.pipe_file(partial, content)
            self._fs.mv(partial, target)

    def overwrite(self, key: str, content: bytes) -> None:
        if self.read(key) is None:
            raise FileNotFoundError(key)
        self.write(key, content)

    def delete(self, key: str) -> None:
        with suppress(FileNotFoundError):
            self._fs.rm_file(self._fresh(key))

    def names(self, folder: str = "") -> list[str]:
        path = self._fresh(folder)
        try:
            found = self._fs.ls(path, detail=False)
        except FileNotFoundError:
            return []
        return [name.rstrip("/").rpartition("/")[2] for name in found if name.strip("/") != path.strip("/")]

    def make_folder(self, folder: str) -> None:
        if not self._atomic:
            self._fs.makedirs(self._fresh(folder), exist_ok=True)

    def remove_folder(self, folder: str) -> None:
        if not self._atomic:
            with suppress(OSError):
                self._fs.rmdir(self._fresh(folder))

    def _fresh(self, key: str) -> str:
        # Other processes write here too, so no listing may come from fsspec's cache.
        self._fs.invalidate_cache()
        return f"{self._root}/{key}".rstrip("/")


Files = Folder | Remote


def open_files(store: str | os.PathLike) -> Files:
    """The files of `store`. Their `url` means the same in any working folder."""
    text = os.fspath(store).removeprefix("file://").removeprefix("local://")
    if not text.strip() or "\0" in text:
        raise InputError(f"store must be a path or a URL, got {text!r}")
    return Remote(text) if "://" in text else Folder(os.path.abspath(os.path.expanduser(text)))
