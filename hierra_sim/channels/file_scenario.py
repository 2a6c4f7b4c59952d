"""The keys of `scenario=file`."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from .source import Scenario

if TYPE_CHECKING:
    from .file import FileSource

_GAINS_PER_SCAN = 1 << 20


@dataclass
class FileScenario(Scenario):
    """Gains from a file. A key that is None is taken from what the file says, or has its default."""

    name: str = "file"
    path: str | None = None
    variable: str | None = None
    axes: list[str] | None = None
    quantity: str | None = None
    noise: float = 1.0  # W
    header: bool | None = None
    index: bool | None = None
    self_interference: str | None = None
    study_defaults: ClassVar[dict[str, Any]] = {"realizations": None}

    def open(self, seed: int, bandwidth: float) -> "FileSource":
        # The readers are slow to import, and every study lists these keys.
        from .file import FileSource

        source = FileSource(self)
        step = max(1, _GAINS_PER_SCAN // math.prod(source.shape))
        for start in range(0, source.count, step):
            source.read(start, min(start + step, source.count))
        source.warn(stacklevel=2)
        return source
