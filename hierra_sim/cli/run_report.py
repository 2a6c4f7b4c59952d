"""The report of a run, made ready while its workers solve."""

import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from .progress import ProgressDisplay
from .report import Summed, preload, sum_up


class ReportingDisplay(ProgressDisplay):
    """`summed` is for `show_report`, once this is closed."""

    def __init__(self, store: str) -> None:
        super().__init__()
        self.summed: Summed | None = None
        self._store = store
        self._loading = threading.Thread(target=_preload, name="report", daemon=True)

    def idle(self) -> None:
        # No sooner, since the imports would hold up the first tasks.
        if self._loading.ident is None:
            self._loading.start()

    def solved(self, map_on_workers: Callable[..., Iterator[Any]]) -> None:
        self._loading.join()
        self.summed = sum_up(self._store, map_on_workers)

    def close(self) -> None:
        super().close()
        # Python must not exit in the middle of an import.
        if self._loading.is_alive():
            self._loading.join()


def _preload() -> None:
    # The report meets the same fault, and shows it.
    with suppress(Exception):
        preload()
