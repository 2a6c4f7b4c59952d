"""The workers of a run or a sweep, which start when they are first needed, and what takes a study to them."""

import math
import pickle
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ...cluster import open_cluster
from ...errors import InputError
from ...store.writer import Writer
from ...user_code import Shipment, VersionMismatch, close_idle
from ..config.plan import Study
from ..worker import PRELOADED
from ..worker.context import RunContext, Task, prepare

if TYPE_CHECKING:
    from ...cluster.pool import Pool

_CHECK_SECONDS = 1.0
_REMEDY = (
    "Nothing of the other version is in the store. Undo the change to resume it, or run the study from a new "
    "Python process to start one for the version on disk."
)


class SharedCluster:
    """One cluster for some studies, each of which may use it from a thread of its own.

    At first its workers import the user's modules. If that gives one another algorithm than ours, they are
    sent ours.
    """

    def __init__(
        self, studies: Sequence[Study], client: Any, warn: Callable[[str], None], is_shared: bool = False
    ) -> None:
        self._config, self._memory = studies[0].config.cluster, max(study.memory for study in studies)
        self._client, self._warn, self.is_shared = client, warn, is_shared
        self._stack, self._lock, self.preparing = ExitStack(), threading.Lock(), threading.Lock()
        self._opened: Pool | Exception | None = None
        # The kinds of study whose kernels a worker has compiled.
        self.prepared: set[tuple] = set()
        self._functions = list(
            {s.code.name: s.code for study in studies for s in study.strategies if s.code}.values()
        )
        try:
            self.shipment = Shipment.of(self._functions) if self._functions else None
        except Exception as error:
            raise InputError(f"a strategy cannot be pickled for the workers: {error}") from error

    @property
    def is_local(self) -> bool:
        return self._client is None and self._config.name == "local"

    @property
    def is_ours(self) -> bool:
        return self._client is None and self._config.name != "remote"

    def preload(self) -> None:
        if self._client is None and self._opened is None:
            self._config.preload(PRELOADED)

    def open(self, tiles: float = math.inf) -> "Pool":
        """Start no more local workers than there are `tiles`. A cluster that fails is not tried again."""
        with self._lock:
            if self._opened is None:
                try:
                    self._opened = self._start(math.inf if self.is_shared else tiles)
                except Exception as error:
                    self._opened = error
        if isinstance(self._opened, Exception):
            raise self._opened
        return self._opened

    def _start(self, tiles: float) -> "Pool":
        from dask.system import cpu_count

        config: Any = self._config
        if self.is_local and not config.workers:
            config = replace(config, workers=min(cpu_count(), tiles))
        self.preload()
        pool = self._stack.enter_context(open_cluster(config, self._memory, self._client))
        pool.preflight(None, clean_up=close_idle)
        return pool

    def recover(self, refused: Shipment | None, mismatch: VersionMismatch) -> None:
        """Make `shipment` worth another try after a worker has refused one, or raise."""
        with self._lock:
            if refused is not self.shipment and mismatch.in_modules:
                return
            if not mismatch.in_modules or (self.shipment and self.shipment.by_value):
                raise InputError(f"{mismatch}. {_REMEDY}") from None
            try:
                self.shipment = Shipment.of(self._functions, by_value=True)
            except Exception as error:
                raise InputError(f"{mismatch}, and ours cannot be sent to it ({error}). {_REMEDY}") from None
        self._warn(f"{mismatch}. Workers are sent the version that this process has loaded.")

    def close(self) -> None:
        self._stack.close()


class Workers:
    """What one study sees of a cluster."""

    def __init__(self, cluster: SharedCluster, study: Study) -> None:
        self.cluster, self.channels, self._study = cluster, study.channels, study
        self._context = RunContext("", "", study.channels, Task(study.header.definition, (), study.options))
        self._pickled: bytes | None = None
        self._checked: Pool | None = None

    @property
    def pool(self) -> "Pool":
        return self._checked or self.cluster.open()

    def parcel(self) -> tuple[bytes, Shipment | None]:
        """Return the pickled context of a task, and the users' functions in it."""
        shipment = self.cluster.shipment
        if self._pickled is None or self._context.shipment is not shipment:
            self._context = replace(self._context, shipment=shipment)
            self._pickled = pickle.dumps(self._context)
        return self._pickled, shipment

    def write_to(self, study: Study, writer: Writer, tiles: float) -> None:
        """Have them write to this store, once they have shown that they see it and the channels."""
        header, pool = writer.header, self.cluster.open(tiles)
        strategies = header.strategies
        for column, strategy in zip(header.indices([], study.strategies)[1], study.strategies, strict=True):
            strategies[column] = replace(strategy, code=None)
        task = Task(header.definition, tuple(strategies), study.options)
        self._context = RunContext(
            writer.files.url, writer.claim, study.channels, task, None, header.selection
        )
        self._pickled = None
        # Processes of this machine see what we see.
        if not self.cluster.is_local:
            self._checked = pool.branch()
            self._checked.preflight(
                writer.files.url, [writer.leave_token(), *filter(None, [study.channels.path])]
            )

    def prepare(self, check: Callable[[], None]) -> None:
        """Have a worker compile, since a login node may have another type of CPU.

        Nodes must not all fill one cache at once, while the processes of one machine take turns by its lock.
        """
        while not self.cluster.preparing.acquire(timeout=_CHECK_SECONDS):
            check()
        try:
            if self._kind not in self.cluster.prepared:
                self.call(prepare, check=check, copies=self.pool.slots if self.cluster.is_local else 1)
                self.cluster.prepared.add(self._kind)
        finally:
            self.cluster.preparing.release()

    @cached_property
    def _kind(self) -> tuple:
        """What decides which kernels the study needs."""
        net, names = (
            self._study.sample,
            (s.name.partition("@")[0].rstrip("0123456789.") for s in self._study.strategies),
        )
        return self._study.options.method, frozenset(vars(net)), frozenset(names)

    def call(
        self, function: Callable[..., Any], *args: Any, check: Callable[[], None], copies: int = 1
    ) -> Any:
        """Return the first result of `function(pickled, *args)`, or None if its workers keep dying."""
        pool, (pickled, shipment) = self.pool, self.parcel()
        from distributed import KilledWorker

        tasks = [pool.submit(function, pickled, *args) for _ in range(copies)]
        try:
            results = [pool.fetch(task) for task in tasks]
            while not (done := wait(results, _CHECK_SECONDS, FIRST_COMPLETED).done):
                check()
            return done.pop().result()
        except VersionMismatch as mismatch:
            self.cluster.recover(shipment, mismatch)
            return self.call(function, *args, check=check, copies=copies)
        except (KilledWorker, ChildProcessError):
            return None
        except Exception:
            check()
            raise
        finally:
            for task in tasks:
                task.release()

    def close(self) -> None:
        """End the workers, or leave them to the other studies."""
        if self._checked:
            # If the scheduler is gone, so is all that we left there.
            with suppress(Exception):
                self._checked.remove_checks()
        if not self.cluster.is_shared:
            self.cluster.close()
