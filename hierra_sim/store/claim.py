"""One run at a time in a store, and one worker in a tile, with neither file locks nor agreeing clocks.

A run keeps a claim file in the ledger and changes it every few seconds. A claim is dead when its process is
gone, or, where that process cannot be seen, when the file has stopped changing. A worker's marker makes it
its tile's only writer, even if the last one is still alive.
"""

import json
import os
import random
import re
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from ..errors import InputError, RunFailed
from .files import Fence, Files, partial_beside
from .schema import LEDGER, Layout, Tile

BEAT_SECONDS = 2.0
LEASE_SECONDS = 20.0
_PREFIX = "claim-"
_ATTEMPTS = 20


def check_claim(files: Files, key: str) -> None:
    """Keep a run that was taken for dead, and any worker that outlived its run, from writing."""
    if files.read(key) is None:
        raise RunFailed("this run has lost its claim: the store was removed, or another run took it over")


@contextmanager
def claim(files: Files, note: Callable[[str], None]) -> Iterator[str]:
    """Hold the store, and give the claim's key. Raises InputError if the store is in use or unwritable."""
    key = f"{LEDGER}/{_PREFIX}{uuid.uuid4().hex}"
    owner = {
        "host": socket.gethostname(),
        "pid": os.getpid(),
        "machine": _machine(),
        "born": _start_time(os.getpid()),
    }
    stop = threading.Event()
    heartbeat = threading.Thread(
        target=_send_heartbeats, args=(files, key, owner, stop), name="claim", daemon=True
    )
    try:
        _acquire(files, key, _content(owner, 0), note)
        heartbeat.start()
        yield key
    finally:
        stop.set()
        if heartbeat.is_alive():
            heartbeat.join()
        with suppress(OSError):
            files.delete(key)


def holders(files: Files) -> list[str]:
    """Return the runs that have a claim and are not known to be dead."""
    return [_describe(content) for content in _claims(files).values() if _is_alive(content) is not False]


def _acquire(files: Files, key: str, content: bytes, note: Callable[[str], None]) -> None:
    try:
        for attempt in range(_ATTEMPTS):
            _clear_dead_claims(files, note)
            files.make_folder(LEDGER)
            try:
                files.write(key, content)
            except FileNotFoundError:
                # The winner of a race sweeps up temporary files, and may take ours. But not again and again.
                if attempt >= 2:
                    raise
            # Of two runs that each write and then list, at least one sees the other.
            if list(_claims(files)) == [key]:
                return
            files.delete(key)
            time.sleep(random.SystemRandom().uniform(0.05, 0.5))
    except OSError as error:
        raise InputError(f"cannot write to the store {files.url}: {error.strerror or error}") from None
    raise InputError(f"cannot claim the store {files.url}: it does not list the files that are written to it")


def _clear_dead_claims(files: Files, note: Callable[[str], None]) -> None:
    for key, content in _claims(files).items():
        alive = _is_alive(content)
        if alive is None:
            note(
                f"Waiting up to {LEASE_SECONDS:g} s to see whether {_describe(content)} still uses the store."
            )
            alive = _changes(files, key, content)
        if alive:
            raise InputError(f"the store {files.url} is in use by another run: {_describe(content)}")
        files.delete(key)


def _changes(files: Files, key: str, content: bytes) -> bool:
    deadline = time.monotonic() + LEASE_SECONDS
    while time.monotonic() < deadline:
        time.sleep(BEAT_SECONDS / 4)
        if (now := files.read(key)) != content:
            return now is not None
    return False


def _send_heartbeats(files: Files, key: str, owner: dict[str, Any], stop: threading.Event) -> None:
    beats = 0
    while not stop.wait(BEAT_SECONDS):
        beats += 1
        # A lost claim is noticed by check_claim, and a passing fault of the file system does no harm.
        with suppress(OSError):
            files.overwrite(key, _content(owner, beats))


def _content(owner: dict[str, Any], beats: int) -> bytes:
    return json.dumps(owner | {"beats": f"{beats:012d}"}).encode()


def _claims(files: Files) -> dict[str, bytes]:
    keys = [f"{LEDGER}/{name}" for name in files.names(LEDGER) if name.startswith(_PREFIX)]
    return {key: content for key in keys if (content := files.read(key)) is not None}


def _owner(content: bytes) -> dict[str, Any]:
    try:
        return dict(json.loads(content))
    except (ValueError, TypeError):
        return {}


def _describe(content: bytes) -> str:
    owner = _owner(content)
    return f"process {owner.get('pid', '?')} on {owner.get('host', '?')}"


def _is_alive(content: bytes) -> bool | None:
    """Return None if the claim's process cannot be seen from here."""
    owner = _owner(content)
    if owner.get("machine") != _machine():
        return None
    return _start_time(owner["pid"]) == owner["born"]


def _start_time(pid: int) -> float | None:
    """Return what tells a process from a later one with its number. None if it has ended."""
    try:
        process = psutil.Process(pid)
        if process.status() == psutil.STATUS_ZOMBIE:
            return None
        if psutil.LINUX:
            # Ticks since boot, which no change of the clock moves.
            return int(Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()[19])
        return process.create_time()
    except (psutil.Error, OSError):
        return None


def _machine() -> str:
    """Return what two processes have in common when they can see each other.

    Containers may share a host name.
    """
    parts = [socket.gethostname()]
    with suppress(OSError, AttributeError):
        parts.append(str(os.getuid()))
        parts.append(Path("/proc/sys/kernel/random/boot_id").read_text().strip())
        parts.append(os.readlink("/proc/self/ns/pid"))
    return " ".join(parts)


class Superseded(Exception):
    """Another attempt has replaced this one's marker."""


class Attempt:
    """It has `left` solves to do, and `earlier` is the marker that it found.

    `lost` says that this run has lost an earlier attempt, and `idle` how many in a row got nowhere.
    """

    def __init__(
        self, files: Files, layout: Layout, tile: Tile, claim: str, earlier: bytes | None, left: int
    ) -> None:
        self._files, self._layout, self._tile, self._id = files, layout, tile, uuid.uuid4().hex
        self._key = tile.marker(layout)
        self.lost, self.idle = False, 0
        self._predecessors: list[str] = []
        with suppress(ValueError, KeyError, TypeError):
            last = json.loads(earlier or b"")
            if last["claim"] == claim:
                self.lost, self.idle = True, last["idle"] + 1 if last["left"] == left else 0
            # The last one may have died before it had stopped those before it.
            names = [*last.get("predecessors", []), last["id"]]
            self._predecessors = [name for name in names if re.fullmatch("[0-9a-f]{32}", name)]
        counts = {"left": left, "idle": self.idle, "predecessors": self._predecessors}
        self._marker = json.dumps({"id": self._id, "claim": claim, **counts}).encode()

    def begin(self) -> None:
        """After this, no write of an earlier attempt takes effect."""
        self._files.write(self._key, self._marker)
        layout = self._layout
        for name in self._predecessors:
            for key in (
                self._tile.record(layout),
                *(self._tile.chunk(each, layout) for each in layout.variables),
            ):
                self._files.delete(partial_beside(key, name))

    def check(self) -> None:
        if self._files.read(self._key) != self._marker:
            raise Superseded

    def write(self, key: str, content: bytes) -> None:
        try:
            self._files.write(key, content, Fence(self._id, self.check))
        except OSError:
            self.check()
            raise

    def end(self) -> None:
        with suppress(Superseded):
            self.check()
            self._files.delete(self._key)
