"""The one warning of a search that has no cap and makes little headway."""

import math
import warnings

from ..errors import LongSearchWarning
from .options import SolverOptions

# Seconds before which no solve warns.
EARLIEST_WARNING = 15.0


class GapWatch:
    """Looks at the gap whenever the time has doubled, until it has warned."""

    def __init__(self, options: SolverOptions) -> None:
        is_capped = options.max_nodes or options.max_seconds
        self._next_look, self._last_gap = math.inf if is_capped else EARLIEST_WARNING / 2, math.inf

    def is_due(self, seconds: float) -> bool:
        return seconds >= self._next_look

    def finds_stalled(self, seconds: float, gap: float) -> bool:
        """Take a look: whether the gap has not halved since the last."""
        has_stalled = gap > self._last_gap / 2
        self._next_look, self._last_gap = 2 * seconds, gap
        return has_stalled

    def warn(self, network: str, seconds: float, outlook: str) -> None:
        self._next_look = math.inf
        warnings.warn(
            f"a solve of {network} has run for {seconds:.0f} s, and {outlook}. Set max_nodes or max_seconds "
            "to get the best allocation and a bound, or raise rtol",
            LongSearchWarning,
            stacklevel=3,
        )
