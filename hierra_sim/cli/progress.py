"""A run's progress: a bar on a terminal, and a line now and then in a log."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import timedelta
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from ..store.reader import Reader
from ..study.config.schema import StudyConfig
from ..study.driver.execute import Observer
from .exits import complain, say
from .report import default_folder, preload, sum_up, view_of

_LOG_SECONDS = 30.0


class ProgressDisplay(Observer):
    """It also makes the report ready while the workers solve."""

    def __init__(self, config: StudyConfig) -> None:
        self.store = ""
        # For `show_report`, if the workers have summed the store up.
        self.studies: Any = None
        self._config = config
        self._loading = threading.Thread(target=preload, name="report", daemon=True)
        self._bar = Progress(
            BarColumn(bar_width=20),
            TaskProgressColumn(),
            TextColumn("{task.completed:,}/{task.total:,} solves"),
            TimeElapsedColumn(),
            TextColumn("{task.description}", markup=False),
            console=Console(stderr=True),
            refresh_per_second=4,
            # Standard output may go to a file while the bar is on the terminal.
            redirect_stdout=Console().is_terminal,
        )
        self._started = self._logged = time.monotonic()
        self._last_logged: tuple[int, str] | None = None

    def note(self, text: str) -> None:
        say(text)

    def warn(self, text: str) -> None:
        complain(f"warning: {text}")

    def warn_of_long_search(self, text: str) -> None:
        self.warn(text)

    def progress(self, done: int, total: int, activity: str) -> None:
        if self._bar.console.is_interactive:
            if not self._bar.tasks:
                self._bar.add_task(activity, total=total, completed=done)
                self._bar.start()
            self._bar.update(self._bar.task_ids[0], completed=done, total=total, description=activity)
            return
        now = time.monotonic()
        due = self._last_logged is None or done == total or now - self._logged > _LOG_SECONDS
        if due and (done, activity) != self._last_logged:
            elapsed = timedelta(seconds=round(now - self._started))
            complain(f"{elapsed}  {100 * done // total:3d}%  {done:,}/{total:,} solves, {activity}")
            self._logged, self._last_logged = now, (done, activity)

    def opened(self, store: str, is_new: bool) -> None:
        self.store = store
        # This run may be cut short before its report replaces that of an earlier study.
        if is_new and (folder := default_folder([store])).is_dir():
            from ..analysis.report import remove_charts

            with suppress(OSError):
                remove_charts(folder, is_ours=True)

    def idle(self) -> None:
        # No sooner, since the imports would hold up the first tasks.
        if self._loading.ident is None:
            self._loading.start()

    def solved(self, reader: Reader, map_on_workers: Callable[..., Iterator[Any]]) -> None:
        self.idle()
        self._loading.join()
        self.studies = sum_up(reader, self._config.unservable, view_of(self._config.report), map_on_workers)

    def close(self) -> None:
        # Python must not exit in the middle of an import.
        if self._loading.is_alive():
            self._loading.join()
        if self._bar.tasks:
            self._bar.stop()
