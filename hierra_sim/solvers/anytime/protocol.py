"""What the controller needs of a bound."""

from enum import Enum
from typing import Protocol

from ...checks import Floats


class Promise(float, Enum):
    """What more work is likely to achieve. The values weigh a bound against the search."""

    NOTHING = 0.0
    A_LOOSE_BOUND = 0.1
    A_TIGHTER_BOUND = 1.0
    A_CERTIFICATE = 24.0


class Bound(Protocol):
    def promise(self) -> Promise: ...

    def advance(self, nodes: int) -> Floats | None:
        """Work for about this many nodes, and tell the instance what is proved. May suggest an allocation."""
