"""Pauses that double, so that a controller in trouble is asked ever more rarely."""

import time


class Backoff:
    def __init__(self, longest: float) -> None:
        self._longest = longest
        self._seconds, self._end = 0.0, time.monotonic()

    @property
    def over(self) -> bool:
        return time.monotonic() >= self._end

    def extend(self) -> None:
        """Begin a pause of twice the last one, or of a second."""
        self._seconds = min(max(1, 2 * self._seconds), self._longest)
        self._end = time.monotonic() + self._seconds

    def restart(self, seconds: float) -> None:
        """End this pause within `seconds`, and go on from there."""
        self._seconds = min(self._seconds, seconds)
        self._end = min(self._end, time.monotonic() + seconds)
