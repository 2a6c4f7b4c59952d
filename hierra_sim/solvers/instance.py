"""One instance while Python leads its search: its incumbent, level, bound, work and status.

Values are levels (see rows.py), so more is always better.
"""

import math
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..checks import Floats
from ..errors import LongSearchWarning
from ..network import Network
from ..status import Status
from . import rows
from .goals import Goal
from .kernels.goal import FINEST, TINY
from .options import DEFAULT_MEMORY, SolverOptions

# Seconds before which no solve warns, and those that it must be estimated to need.
EARLIEST_WARNING, _UNREASONABLE = 15.0, 2 * 3600.0


class Stopped(Exception):
    """A cap has been reached. Caps cut the work short, but never change its order."""

    def __init__(self, status: Status) -> None:
        self.status = status


class Clock:
    """The time of one solve, of which `used` seconds have passed already."""

    def __init__(self, used: float, max_seconds: float | None, cancelled: threading.Event | None) -> None:
        self._began, self._most, self.cancelled = time.monotonic() - used, max_seconds or math.inf, cancelled
        self._checked = used

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    @property
    def left(self) -> float:
        """The seconds left, which are never 0, as a cap cannot be."""
        return max(self._most - self.seconds, 1e-9)

    def has_time(self, needed: float = 0.0) -> bool:
        return self.seconds + needed < self._most and not (self.cancelled and self.cancelled.is_set())

    def check(self) -> None:
        """Stop unless half of a step like the last still fits, since a step may take seconds."""
        before, self._checked = self._checked, self.seconds
        if not self.has_time((self._checked - before) / 2):
            raise Stopped(Status.TIME_LIMIT)

    @contextmanager
    def stopped(self) -> Iterator[None]:
        """Leave out compiling and importing, which no cap counts."""
        before = time.monotonic()
        yield
        self._began += time.monotonic() - before


class Instance:
    """Nothing below the `level` is sought. Until there is an incumbent, every allocation reaches it."""

    def __init__(self, net: Network, goal: Goal, options: SolverOptions, clock: Clock, level: float) -> None:
        self.net, self.goal, self.options, self.clock = net, goal, options, clock
        self.power: Floats | None = None
        self.value, self.level = -math.inf, level
        self._rate = np.empty(0)
        # No allocation exceeds both this and the level.
        self._upper = math.inf
        self.nodes, self.max_nodes = 0, options.max_nodes or 2**62
        self.memory, self.max_memory = 0.0, options.max_memory or DEFAULT_MEMORY
        is_capped = options.max_nodes or options.max_seconds
        self._next_look, self._last_gap = math.inf if is_capped else EARLIEST_WARNING / 2, math.nan

    @property
    def is_decided(self) -> bool:
        """Whether the incumbent is proven optimal, or the instance infeasible."""
        return not self.may_be_beaten(self._upper)

    @property
    def bound(self) -> float:
        """No allocation is better. It is -inf if there is none."""
        return -math.inf if self.power is None and self.is_decided else max(self._upper, self.level)

    @property
    def gap(self) -> float:
        return max(self._upper - self.level, 0.0)

    @property
    def nodes_left(self) -> int:
        return self.max_nodes - self.nodes

    def tolerance(self, value: float) -> float:
        """Return a little less than was asked for, so that the gap still passes after rounding."""
        return 0.999 * max(self.options.atol, max(self.options.rtol, FINEST) * abs(value))

    def may_be_beaten(self, upper: float) -> bool:
        """Tell whether a part with this bound is still open. With no incumbent, the level itself will do."""
        return not (upper < self.level if self.power is None else upper <= self.level)

    def offer(self, power: Floats, rate: Floats, value: float) -> None:
        """Keep this feasible allocation if it is the best."""
        if value > self.value:
            self.power, self._rate, self.value = power, rate, value
            self.level = max(self.level, value + max(self.tolerance(value), TINY))
            self.prove(self._upper)

    def prove(self, upper: float) -> None:
        """Record that no allocation exceeds both `upper` and the level. A NaN proves nothing."""
        if self.power is not None and upper <= self.value + 1.0005 * self.tolerance(self.value):
            # A bound that has aimed at the level may miss it by a rounding.
            self.level = max(self.level, upper)
        if upper < self._upper:
            self._upper = upper

    def spend(self, nodes: int) -> None:
        """Count work that is about to be done."""
        self.clock.check()
        if nodes > self.nodes_left:
            raise Stopped(Status.NODE_LIMIT)
        self.nodes += nodes

    def hold(self, size: float) -> None:
        """Count bytes that are in use."""
        if size > self.max_memory:
            raise Stopped(Status.MEMORY_LIMIT)
        self.memory = max(self.memory, size)

    def watch(self, nodes_needed: float = math.inf) -> None:
        """Without a cap, warn once if the gap has not halved while the time doubled, and the end is far."""
        seconds = self.clock.seconds
        if seconds < self._next_look:
            return
        has_stalled = self.gap >= self._last_gap / 2
        self._next_look, self._last_gap = 2 * seconds, self.gap
        if has_stalled and nodes_needed * seconds > _UNREASONABLE * self.nodes:
            self._next_look = math.inf
            carriers = f" on {len(self.net.gain):,} carriers" if self.net.carriers else ""
            outlook = "its gap closes slowly" if self.net.carriers else "is unlikely to end within hours"
            warnings.warn(
                f"a solve of {self.net.users} users{carriers} has run for {seconds:.0f} s, and {outlook}. "
                "Set max_nodes or max_seconds to get the best allocation and a bound, or raise rtol",
                LongSearchWarning,
                stacklevel=2,
            )

    def write(self, result: Floats, stopped: Status = Status.NODE_LIMIT) -> None:
        """Fill a row of results. A search that ends undecided by itself has met parts too small to split."""
        status, bound = stopped, self.bound
        if self.is_decided:
            status = Status.INFEASIBLE if self.power is None else Status.OPTIMAL
        result[:] = math.nan
        result[rows.STATUS : rows.RESULT_HEAD] = status, self.nodes, self.clock.seconds, self.memory
        if self.power is not None:
            result[rows.VALUE], result[rows.RESULT_HEAD :] = self.value, np.append(self.power, self._rate)
        if status != Status.INFEASIBLE:
            # A level lies above a value of 0 only so that the search can end.
            result[rows.BOUND] = 0.0 if bound == TINY else bound
