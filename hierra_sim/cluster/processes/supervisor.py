"""Keep child processes alive while we live, and no longer.

A child reads its credentials from standard input, which then stays open: its end means that we are gone.
Once it is up, it writes one line to standard output.
"""

import ctypes
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

READY = b"hierra-sim is ready"
GRACE_SECONDS = 5
# A child that is killed while it starts may just be unlucky; one that fails by itself would fail again.
_KILLED_STARTS = 5
_PR_SET_PDEATHSIG = 1
_THREAD_POOLS = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR")


class Supervisor:
    """Runs `count` copies of a command, and replaces each that dies. `failure` says why it gave one up.

    The children start at once, and get their credentials when `send_credentials` is called.
    In place of a command, a function may start a child and return the likes of a Popen.
    """

    def __init__(
        self,
        command: Sequence[str] | Callable[[], Any],
        count: int,
        env: Mapping[str, str] | None = None,
        grace: float = 0,
    ) -> None:
        self.failure: str | None = None
        self.ready = threading.Event()
        self._start = command if callable(command) else partial(_start_process, command, env)
        self._grace = grace
        self._credentials, self._has_credentials = b"", threading.Event()
        self._children: set[subprocess.Popen[bytes]] = set()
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

    def close(self, hang_up: bool = False) -> None:
        """End the children by SIGTERM or by the end of their input, and kill them after the grace time."""
        with self._lock:
            self._stopping = True
            children = list(self._children)
        self._has_credentials.set()
        deadline = time.monotonic() + self._grace
        try:
            for child in children:
                if hang_up and child.stdin:
                    child.stdin.close()
                else:
                    child.terminate()
            for thread in self._threads:
                thread.join(max(0, deadline - time.monotonic()))
        finally:
            for child in children:
                child.kill()
            for child in children:
                child.wait()

    def _supervise_one(self) -> None:
        killed_starts = 0
        while not self._stopping:
            try:
                was_ready, code = self._run_once()
            except OSError as error:
                self.failure = f"could not be started: {error}"
                return
            killed_starts = 0 if was_ready else killed_starts + 1
            if not was_ready and not self._stopping and (code >= 0 or killed_starts == _KILLED_STARTS):
                how = f"exited with code {code}" if code >= 0 else f"was killed by signal {-code}"
                self.failure = f"{how} before it connected"
                return

    def _run_once(self) -> tuple[bool, int]:
        with self._lock:
            if self._stopping:
                return False, 0
            child = self._start()
            self._children.add(child)
        assert child.stdin and child.stdout
        with child:
            self._has_credentials.wait()
            with suppress(BrokenPipeError, ValueError):
                child.stdin.write(self._credentials)
            # To the end, not to the first match: srun relays a line from each of its tasks.
            was_ready = False
            for line in child.stdout:
                if READY in line:
                    was_ready = True
                    self.ready.set()
            code = child.wait()
        with self._lock:
            self._children.discard(child)
        return was_ready, code


def _start_process(command: Sequence[str], env: Mapping[str, str] | None) -> subprocess.Popen[bytes]:
    # A session of its own keeps the terminal's Ctrl-C for us alone.
    return subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0, env=env, start_new_session=True
    )


def module_command(module: str, python: Sequence[str] = ()) -> list[str]:
    # -P: a file in the working folder must not stand in for a library.
    return [*(python or [sys.executable]), "-P", "-m", f"{__package__}.{module}"]


def worker_environment() -> dict[str, str]:
    """Ours, with one thread a worker, and with this package found even where it is not installed."""
    env = os.environ | {f"{pool}_NUM_THREADS": "1" for pool in _THREAD_POOLS}
    home = Path(__file__).parents[3]
    if not home.name.endswith("-packages"):
        env["PYTHONPATH"] = os.pathsep.join(filter(None, [str(home), env.get("PYTHONPATH")]))
    return env


def die_with_parent() -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def bind_to_supervisor() -> bytes:
    """In a child: read the credentials, and die as soon as the supervisor does."""
    # The thread below needs the GIL, which a user's compiled code may hold for ever.
    die_with_parent()
    pipe = os.fdopen(os.dup(0), "rb")
    with open(os.devnull) as nothing:
        os.dup2(nothing.fileno(), 0)
    credentials = pipe.readline()
    if not credentials:
        os._exit(0)

    def exit_at_end_of_input() -> None:
        while os.read(pipe.fileno(), 4096):
            pass
        os._exit(0)

    threading.Thread(target=exit_at_end_of_input, daemon=True).start()
    return credentials


def announce_ready() -> None:
    """In a child: tell the supervisor, and send all further output where the errors go."""
    os.write(1, READY + b"\n")
    os.dup2(2, 1)
