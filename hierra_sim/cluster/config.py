"""What each kind of cluster provides: its keys under `cluster`, their check, and its workers."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from importlib.util import find_spec
from typing import TYPE_CHECKING

from ..errors import InputError

if TYPE_CHECKING:
    from .pool import Pool

MAX_WORKERS = 100_000


@dataclass
class ClusterConfig:
    """The fields are the keys. Only `open` imports Dask. `task_memory` is one search's, in bytes."""

    name: str = ""

    def check(self, task_memory: int) -> None:
        """Refuse what cannot work, before anything is started or written."""
        for key in ("workers", "workers_per_job"):
            count = getattr(self, key, None)
            if count is not None and not 1 <= count <= MAX_WORKERS:
                raise InputError(f"cluster.{key} must be between 1 and {MAX_WORKERS}, got {count}")
        if getattr(self, "dashboard", False) and not find_spec("bokeh"):
            raise InputError("cluster.dashboard needs bokeh: pip install bokeh")

    def preload(self, modules: Sequence[str]) -> None:
        """Begin to import these modules for the workers of the next `open`, if that saves time."""

    def open(self, task_memory: int) -> AbstractContextManager["Pool"]:
        """Start or reach the workers, and leave nothing behind when the block ends."""
        raise NotImplementedError

    def job_script(self, task_memory: int) -> str:
        raise InputError(f"only cluster=slurm has a job script, not cluster={self.name}")

    def is_spare_task(self) -> bool:
        """Tell whether this command was started once for each task, and this is not the driving one."""
        return False
