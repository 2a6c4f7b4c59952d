"""The ways to bound an instance beside its own search. docs/bounds.md derives them."""

import math
from enum import Enum
from typing import Protocol

import numpy as np

from ...checks import Floats
from ...network import has_shared_budgets, has_sinr_cap
from ..sinr_relaxation import SinrRelaxation, load_kernels
from .kernel_calls import KernelInstance
from .power_levels import LevelSearch, suits
from .tree_search import TreeSearch

# What a rung of the ladder should cost: as a multiple of all before it, and at first.
_GROWTH, _FIRST_COST = 1.5, 512
# The relaxation is given up once so many steps have gained less than this share of the gap.
_PATIENCE, _LEAST_GAIN = 20, 0.01
# Where it overrates throughput by more, the ladder mostly does better.
_LOOSE = 0.35
# The users up to which the search over levels ends in seconds, and up to which it can beat the relaxation.
_QUICK_LEVELS, _USEFUL_LEVELS = 42, 64
# Below this gap it converges too slowly to be a short cut.
_FINEST_GAP = 0.002


class Priority(float, Enum):
    """What more work is likely to achieve. The values weigh a bound against the search."""

    NONE = 0.0
    LOOSE_BOUND = 0.1
    TIGHTER_BOUND = 1.0
    MUCH_TIGHTER_BOUND = 4.0
    CERTIFICATE = 64.0
    # A first attempt that costs less than local search.
    AT_ONCE = math.inf


class Bound(Protocol):
    def priority(self) -> Priority: ...

    def advance(self, nodes: int) -> Floats | None:
        """Work for about this many nodes, and tell the instance what is proved. May suggest an allocation."""


class PowerLevels:
    """The search over a few levels of power, for throughput where few links are on."""

    def __init__(self, instance: KernelInstance) -> None:
        self._instance = instance
        self._search: LevelSearch | None = None
        goal = instance.goal
        self._is_of_use = goal.throughput_step > 0 and goal.price == 0 and not instance.is_constrained
        # Its bound would hold, but could not come close.
        self._is_of_use &= not (has_shared_budgets(instance.net) or has_sinr_cap(instance.net))

    def priority(self) -> Priority:
        instance = self._instance
        if not self._is_of_use or instance.power is None or not suits(instance.net, instance.power):
            return Priority.NONE
        if instance.net.users <= _QUICK_LEVELS:
            return Priority.CERTIFICATE
        return Priority.TIGHTER_BOUND if instance.net.users <= _USEFUL_LEVELS else Priority.LOOSE_BOUND

    def advance(self, nodes: int) -> Floats | None:
        instance, step = self._instance, self._instance.goal.throughput_step
        if self._search is None:
            with instance.clock.stopped():
                self._search = LevelSearch(instance.net)
        search, allowed = self._search, min(nodes, instance.nodes_left)
        used = search.advance(allowed, instance.value * step, instance.level * step)
        instance.nodes += used
        self._is_of_use = used >= allowed
        instance.prove(search.bound / step)
        if self._is_of_use:
            instance.spend(nodes - allowed)
        is_better = search.power is not None and instance.net.throughput(search.power) > instance.value * step
        return search.power if is_better else None


class Relaxation:
    """The semidefinite relaxation, for networks in which two links disturb each other about alike."""

    def __init__(self, instance: KernelInstance) -> None:
        self._instance = instance
        self._relaxation: SinrRelaxation | None = None
        self._bounds: list[float] = []
        self._aimed_at = -np.inf
        self._has_failed = False

    def priority(self) -> Priority:
        instance = self._instance
        if self._has_failed or instance.power is None or self._gain(_PATIENCE) < _LEAST_GAIN:
            return Priority.NONE
        if self._relaxation is None:
            self._relaxation = SinrRelaxation(instance.net, instance.goal, instance.max_memory // 2)
        if not self._bounds and instance.value - self._aimed_at > 0.01 * abs(instance.value):
            self._aimed_at = instance.value
            self._relaxation.aim(instance.power, instance.level)
        relaxation = self._relaxation
        if not self._bounds and relaxation.floor - instance.level >= 0.95 * instance.gap:
            return Priority.NONE
        if len(self._bounds) > 12 and relaxation.excess > _LOOSE * instance.net.throughput(instance.power):
            return Priority.LOOSE_BOUND
        is_coarse = instance.level - instance.value > _FINEST_GAP * abs(instance.value)
        if is_coarse and self._gain(12) > 0.05:
            return Priority.CERTIFICATE
        return Priority.MUCH_TIGHTER_BOUND if self._gain(8) > 1 else Priority.TIGHTER_BOUND

    def advance(self, nodes: int) -> Floats | None:
        instance, relaxation = self._instance, self._relaxation
        assert relaxation is not None and instance.power is not None
        with instance.clock.stopped():
            load_kernels()
        try:
            suggestion = relaxation.step(instance.power, instance.level, instance.spend, instance.map)
        except np.linalg.LinAlgError:
            self._has_failed = True
            return None
        self._bounds.append(relaxation.bound)
        instance.hold(relaxation.memory)
        instance.prove(relaxation.bound)
        # Under constraints, a climb costs as much as a step.
        return None if instance.is_constrained and len(self._bounds) % 4 else suggestion

    def _gain(self, steps: int) -> float:
        """Return what the last steps have gained, as a share of the gap that is left."""
        if len(self._bounds) <= steps:
            return math.inf
        before, now = self._bounds[-1 - steps], self._bounds[-1]
        return (before - now) / max(now - self._instance.level, 1e-300)


class Ladder:
    """A depth-first search proves nothing until it ends, so this proves ever tighter bounds in turn."""

    def __init__(self, instance: KernelInstance) -> None:
        self._instance = instance
        self._rung: TreeSearch | None = None
        # The next rung leaves exp(-step) of the gap.
        self._step = 0.5
        self._spent, self._last_cost = 0, 0

    def priority(self) -> Priority:
        """A rung close to the level costs as much as the search itself."""
        instance = self._instance
        is_wide = instance.power is None or instance.gap > 0.02 * abs(instance.value)
        return Priority.TIGHTER_BOUND if is_wide else Priority.NONE

    def advance(self, nodes: int) -> None:
        instance, goal = self._instance, self._instance.nodes + nodes
        while instance.nodes < goal and instance.gap > 0:
            if self._rung is None or self._rung.aspiration >= instance.bound:
                self._rung = TreeSearch(instance, instance.level + math.exp(-self._step) * instance.gap)
            rung, before = self._rung, instance.nodes
            planned = max(_GROWTH * self._spent, _FIRST_COST)
            rung.advance(max(min(goal - instance.nodes, int(planned)), 64))
            if rung.has_ended:
                # Its cost has grown by exp(slope step), and the next is to have the planned one.
                grown = math.log(max(rung.nodes, 1) / max(self._last_cost, 1))
                self._spent, self._last_cost = self._spent + rung.nodes, max(rung.nodes, 1)
                wanted = math.log(max(_GROWTH * self._spent, _FIRST_COST) / self._last_cost)
                self._step *= min(max(wanted / max(grown, 0.1), 0.5), 2.0) if self._step < 2 else 1.0
                self._rung = None
            elif rung.nodes > planned * (2 if rung.estimated_nodes > 8 * rung.nodes else 8):
                self._spent, self._step, self._rung = self._spent + rung.nodes // 4, self._step / 3, None
            if instance.nodes == before:
                return
