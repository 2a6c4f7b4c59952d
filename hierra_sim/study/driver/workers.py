"""A run's workers, which start when they are first needed, and the pickle that takes its context to them."""

import pickle
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ...cluster import open_cluster
from ...errors import InputError
from ...user_code import Shipment, VersionMismatch, close_idle
from ..config.plan import Study
from ..worker import PRELOADED
from ..worker.context import RunContext, Task

if TYPE_CHECKING:
    from ...cluster.pool import Pool

_CHECK_SECONDS = 1.0
_REMEDY = (
    "Nothing of the other version is in the store. Undo the change to resume it, or run the study from a new "
    "Python process to start one for the version on disk."
)


class Workers:
    """At first they import the user's modules.

    If that gives one another algorithm than ours, they are sent ours.
    """

    def __init__(self, study: Study, client: Any, warn: Callable[[str], None]) -> None:
        self.pool: Pool | None = None
        self._study, self._client, self._warn, self._stack = study, client, warn, ExitStack()
        self._functions = [strategy.code for strategy in study.strategies if strategy.code]
        try:
            shipment = Shipment.of(self._functions) if self._functions else None
        except Exception as error:
            raise InputError(f"a strategy cannot be pickled for the workers: {error}") from error
        task = Task(
            study.header.definition, tuple(replace(s, code=None) for s in study.strategies), study.options
        )
        self._set(RunContext("", "", study.channels, task, shipment))

    @property
    def are_local(self) -> bool:
        return self._client is None and self._study.config.cluster.name == "local"

    def preload(self) -> None:
        if self._client is None:
            self._study.config.cluster.preload(PRELOADED)

    def open(self, tiles: float | None = None) -> "Pool":
        """No more local workers start than there are `tiles` to solve.

        With none, they are for no store yet.
        """
        if self.pool is None:
            from dask.system import cpu_count

            cluster: Any = self._study.config.cluster
            if self.are_local and tiles and not cluster.workers:
                cluster = replace(cluster, workers=min(cpu_count(), tiles))
            self.preload()
            self.pool = self._stack.enter_context(open_cluster(cluster, self._study.memory, self._client))
            if not tiles:
                self.pool.preflight(None, clean_up=close_idle)
        return self.pool

    def write_to(self, store: str, claim: str, token: str) -> None:
        """Have them write to this store, once they have shown that they see it and the channels."""
        assert self.pool is not None
        self._set(replace(self._context, store=store, claim=claim))
        channels = self._study.channels
        self.pool.preflight(
            store, [token, *([str(channels.path)] if hasattr(channels, "path") else [])], close_idle
        )

    def call(
        self, function: Callable[..., Any], *args: Any, check: Callable[[], None], copies: int = 1
    ) -> Any:
        """Return the first result of `function(pickled, *args)`, or None if its workers keep dying."""
        from distributed import KilledWorker

        pool, pickled = self.open(), self.pickled
        tasks = [pool.submit(function, pickled, *args) for _ in range(copies)]
        try:
            results = [pool.fetch(task) for task in tasks]
            while not (done := wait(results, _CHECK_SECONDS, FIRST_COMPLETED).done):
                check()
            return done.pop().result()
        except VersionMismatch as mismatch:
            self.recover(pickled, mismatch)
            return self.call(function, *args, check=check, copies=copies)
        except (KilledWorker, ChildProcessError):
            return None
        except Exception:
            check()
            raise
        finally:
            for task in tasks:
                task.release()

    def recover(self, refused: bytes, mismatch: VersionMismatch) -> None:
        """Make `pickled` worth another try after a worker has refused one, or raise."""
        if refused is not self.pickled and mismatch.in_modules:
            return
        if not mismatch.in_modules or (self._context.shipment and self._context.shipment.by_value):
            raise InputError(f"{mismatch}. {_REMEDY}") from None
        try:
            shipment = Shipment.of(self._functions, by_value=True)
        except Exception as error:
            raise InputError(f"{mismatch}, and ours cannot be sent to it ({error}). {_REMEDY}") from None
        self._set(replace(self._context, shipment=shipment))
        self._warn(f"{mismatch}. Workers are sent the version that this process has loaded.")

    def close(self) -> None:
        self._stack.close()

    def _set(self, context: RunContext) -> None:
        self._context, self.pickled = context, pickle.dumps(context)
