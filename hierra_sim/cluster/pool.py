"""What a run sees of any cluster."""

import asyncio
import copy
import itertools
import logging
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager
from functools import partial
from typing import Any

import cloudpickle
from distributed import Client, Future

from ..errors import CANCELLED, ClusterError, InputError
from .worker_checks import WorkerChecks, log_topic

# A task is text and bytes, so that a scheduler needs neither this package nor the user's, and a worker
# that fails the checks unpickles nothing.
_REQUIRE_CHECKS = (
    "any(__import__('distributed').get_worker().plugins[name].require_passed() for name in checks) or "
)
_RUN = "__import__('pickle').loads(call)()"


class Pool:
    """Workers to submit to.

    As of the last `check`, `workers` are connected, and `remark` says what keeps others away.
    """

    def __init__(
        self,
        client: Client,
        *,
        watch: Callable[[], str | None] = lambda: None,
        expected: int = 1,
        dashboard: str | None = None,
        same_files: bool = False,
    ) -> None:
        self.client, self.dashboard = client, dashboard
        self.workers, self.slots, self.remark = 0, expected, ""
        self._watch, self._expected, self._same_files = watch, expected, same_files
        self._name = f"hierra-{uuid.uuid4().hex}"
        # The checks that a worker must have passed, and the pool whose workers these are.
        self._checks: str | None = None
        self._trunk: Pool | None = None
        self._checking, self._checked = threading.Lock(), 0.0
        self._numbers = itertools.count()
        self._logged: set[str] = set()
        self.check()

    def branch(self) -> "Pool":
        """Return the same workers, for a run that adds checks of its own."""
        branch = copy.copy(self)
        branch._checks, branch._trunk, branch._checking, branch._checked = None, self, threading.Lock(), 0.0
        return branch

    def preflight(
        self, store_url: str | None, files: Sequence[str] = (), clean_up: Callable[[], None] | None = None
    ) -> None:
        """Raise InputError if a worker runs other software, or cannot see the store or the files.

        Workers that join later are checked then: they get no work, and `check` raises. Workers that outlive
        the run call `clean_up` at its end.
        """
        self.remove_checks()
        name = f"hierra-{uuid.uuid4().hex}"
        pickled = cloudpickle.dumps(clean_up) if clean_up else b""
        plugin = WorkerChecks(
            name,
            store_url and str(store_url),
            list(map(str, files)),
            self._same_files,
            pickled,
            bool(self._trunk),
        )
        self._checks = name
        self.client.register_plugin(plugin, name=name)
        self.check()

    def submit(self, function: Callable[..., Any], *args: Any, **options: Any) -> Future:
        """`Client.submit` for plain arguments, on a worker that passed the preflight."""
        options.setdefault("key", self._new_key())
        return self.client.submit(eval, self._source, self._names(function, args), **options)

    def map(self, function: Callable[..., Any], arguments: Sequence[tuple]) -> list[Future]:
        """`submit` for each tuple of arguments, in one message to the scheduler."""
        names = [self._names(function, args) for args in arguments]
        return self.client.map(eval, [self._source] * len(names), names, key=[self._new_key() for _ in names])

    def results(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """Python's `map` on the workers. It waits for none that is not connected."""
        waiting = iter(items)
        window: deque[Future] = deque()
        try:
            while True:
                room = max(0, 2 * self.slots - len(window))
                window.extend(self.submit(function, item) for item in itertools.islice(waiting, room))
                if not window:
                    return
                yield self._result(window[0])
                window.popleft().release()
        finally:
            for task in window:
                task.release()

    def fetch(self, task: Future) -> futures.Future:
        """Fetch on the client's own loop: if the worker dies first, fetching lasts until another has redone
        it.
        """

        async def gather() -> Any:
            try:
                return await self.client.gather(task, asynchronous=True)
            except asyncio.CancelledError as error:
                raise ClusterError(f"{CANCELLED} {error}".strip()) from None

        loop: Any = self.client.loop
        return asyncio.run_coroutine_threadsafe(gather(), loop.asyncio_loop)

    def _result(self, task: Future) -> Any:
        fetched = self.fetch(task)
        while not futures.wait([fetched], 1).done:
            self.check()
            if not self.workers:
                raise ClusterError("no worker is left")
        return fetched.result()

    @property
    def _source(self) -> str:
        return _REQUIRE_CHECKS + _RUN if self._checks else _RUN

    def _names(self, function: Callable[..., Any], args: tuple) -> dict[str, Any]:
        return {
            "checks": [pool._checks for pool in (self._trunk, self) if pool and pool._checks],
            "call": cloudpickle.dumps(partial(function, *args)),
        }

    def _new_key(self) -> tuple[str, int]:
        # Keys that differ only in a number form one group. The scheduler never forgets a group.
        return self._name, next(self._numbers)

    def check(self, unless_within: float = 0.0) -> None:
        """Replace lost workers, and raise if the run cannot go on. Call it about once a second.

        Where several runs share the pool, `unless_within` so many seconds of another's check spares this one.
        """
        with self._checking:
            if not unless_within or time.monotonic() - self._checked > unless_within:
                self._count_workers(unless_within)
                self._hear_workers()
                self._checked = time.monotonic()

    def _count_workers(self, unless_within: float) -> None:
        if trunk := self._trunk:
            trunk.check(unless_within)
            self.workers, self.slots, self.remark = trunk.workers, trunk.slots, trunk.remark
            return
        self.remark = self._watch() or ""
        with _connected():
            if self.client.status != "running":
                raise ConnectionError("it no longer answers")
            threads = self.client.nthreads()
        self.workers = len(threads)
        self.slots = max(self._expected, sum(threads.values()))

    def _hear_workers(self) -> None:
        problems = self.events(self._checks) if self._checks else ()
        for text in self.events(log_topic(self._checks)) if self._checks and not self._trunk else ():
            if text not in self._logged:
                self._logged.add(text)
                logging.getLogger("hierra_sim").warning(text)
        if problems:
            others = f" ({len(problems)} workers fail the checks)" if len(problems) > 1 else ""
            raise InputError(problems[0] + others)

    def events(self, topic: str) -> list[Any]:
        """Return what workers have logged under this topic, oldest first."""
        with _connected():
            return [message for _, message in self.client.get_events(topic)]

    def remove_checks(self) -> None:
        """Take our checks off the workers."""
        if self._checks and self.client.status == "running":
            self.client.unregister_worker_plugin(self._checks)
        self._checks = None


@contextmanager
def _connected() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ClusterError(f"lost the connection to the scheduler: {error}") from None
