"""Keep child processes alive while we live, and no longer: workers, or the srun that starts nodes."""

import subprocess
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Protocol

from ..processes import Child

# What a node writes to its standard output once a worker has joined.
READY = b"hierra-sim is ready"
GRACE_SECONDS = 5
# A child that is killed while it starts may just be unlucky; one that fails by itself would fail again.
_KILLED_STARTS = 5


class Supervised(Protocol):
    def run(self, credentials: bytes, on_ready: Callable[[], None]) -> int:
        """Hand it the credentials, and return its exit code once it has ended."""

    def terminate(self) -> None: ...

    def kill(self) -> None: ...


class WorkerProcess(Child):
    def __init__(self, preload: Sequence[str] = ()) -> None:
        super().__init__(f"{__package__}.worker:main", preload=preload)

    def run(self, credentials: bytes, on_ready: Callable[[], None]) -> int:
        with self.connection, suppress(EOFError, OSError):
            self.connection.send_bytes(credentials)
            while self.connection.recv_bytes():
                on_ready()
        return self.wait()


class NodeCommand:
    """A command that starts nodes. They read the credentials from its input, and end when that does."""

    def __init__(self, command: Sequence[str], env: Mapping[str, str]) -> None:
        # A session of its own keeps the terminal's Ctrl-C for us alone.
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0, env=env, start_new_session=True
        )

    def run(self, credentials: bytes, on_ready: Callable[[], None]) -> int:
        with self._process as process:
            assert process.stdin and process.stdout
            with suppress(BrokenPipeError, ValueError):
                process.stdin.write(credentials)
            # To the end, not to the first match: srun relays a line from each of its tasks.
            for line in process.stdout:
                if READY in line:
                    on_ready()
            return process.wait()

    def terminate(self) -> None:
        # On SIGTERM, srun would kill its tasks and log that as an error.
        assert self._process.stdin
        self._process.stdin.close()

    def kill(self) -> None:
        self._process.kill()


class Supervisor:
    """Keeps `count` children running, and replaces each that dies. `failure` says why it gave one up.

    The children start at once, and get their credentials when `send_credentials` is called.
    """

    def __init__(self, start: Callable[[], Supervised], count: int, grace: float = 0) -> None:
        self.failure: str | None = None
        self.ready = threading.Event()
        self._start, self._grace = start, grace
        self._credentials, self._has_credentials = b"", threading.Event()
        self._children: set[Supervised] = set()
        self._lock = threading.Lock()
        self._stopping = False
        self._threads = [threading.Thread(target=self._supervise_one, daemon=True) for _ in range(count)]

    def __enter__(self) -> "Supervisor":
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def send_credentials(self, credentials: bytes) -> None:
        self._credentials = credentials
        self._has_credentials.set()

    def close(self) -> None:
        """Ask the children to end if there is a grace time, and then kill them."""
        self._stopping = True
        with self._lock:
            children = list(self._children)
        try:
            for child in children if self._grace else ():
                child.terminate()
            self._await_threads(self._grace)
        finally:
            for child in children:
                child.kill()
            self._await_threads(GRACE_SECONDS)

    def _await_threads(self, seconds: float) -> None:
        if seconds:
            self._has_credentials.set()
        deadline = time.monotonic() + seconds
        for thread in self._threads:
            thread.join(max(0, deadline - time.monotonic()))

    def _supervise_one(self) -> None:
        killed_starts = 0
        while not self._stopping:
            try:
                was_ready, code = self._run_once()
            except (OSError, EOFError) as error:
                was_ready, code, how = False, -9, f"could not be started ({error!r})"
            else:
                how = f"exited with code {code}" if code >= 0 else f"was killed by signal {-code}"
            killed_starts = 0 if was_ready else killed_starts + 1
            if not was_ready and not self._stopping and (code >= 0 or killed_starts == _KILLED_STARTS):
                self.failure = f"{how} before it connected"
                return

    def _run_once(self) -> tuple[bool, int]:
        was_ready = threading.Event()

        def on_ready() -> None:
            was_ready.set()
            self.ready.set()

        with self._lock:
            if self._stopping:
                return False, 0
            self._children.add(child := self._start())
        self._has_credentials.wait()
        code = child.run(self._credentials, on_ready)
        with self._lock:
            self._children.discard(child)
        return was_ready.is_set(), code
