"""A run's progress: a bar on a terminal, and a line now and then in a log."""

import time
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from ..study.driver.execute import Observer
from .exits import complain, say

_LOG_SECONDS = 30.0


class ProgressDisplay(Observer):
    def __init__(self) -> None:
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

    def close(self) -> None:
        if self._bar.tasks:
            self._bar.stop()
