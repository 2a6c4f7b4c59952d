"""The ways to bound an instance beside its own search. Each is a class here, and a line in `BOUNDS`."""

import numpy as np

from .. import level_bound
from ..sinr_relaxation import SinrRelaxation
from .instance import Instance
from .ladder import Ladder
from .protocol import Bound, Promise


class PowerLevels:
    """For throughput where few links are on."""

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self._search: level_bound.LevelSearch | None = None
        self._has_ended = False

    def promise(self) -> Promise:
        instance = self._instance
        if self._has_ended or instance.power is None or instance.goal.throughput_step == 0:
            return Promise.NOTHING
        goal = instance.goal
        seeks_throughput = goal.price == goal.gee_step == goal.budget_step == 0 and not goal.rate_steps.any()
        if not (seeks_throughput and level_bound.suits(instance.net, instance.power)):
            return Promise.NOTHING
        return Promise.A_TIGHTER_BOUND

    def advance(self, nodes: int) -> None:
        instance, step = self._instance, self._instance.goal.throughput_step
        if self._search is None:
            with instance.clock_stopped():
                self._search = level_bound.LevelSearch(instance.net)
        search, allowed = self._search, min(nodes, instance.nodes_left)
        used = search.advance(allowed, instance.value * step, instance.level * step)
        instance.nodes += used
        self._has_ended = used < allowed
        # The search stops at the level, and must not miss it by a rounding.
        instance.prove(instance.level if search.bound <= instance.level * step else search.bound / step)
        if not self._has_ended:
            instance.spend(nodes - allowed)
        if search.power is not None and instance.net.throughput(search.power) > instance.value * step:
            instance.improve(1, search.power)


class Relaxation:
    """For networks in which two links disturb each other about alike."""

    # It is given up once so many steps have gained less than this share of the gap.
    _PATIENCE, _LEAST_GAIN = 8, 0.01

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self._relaxation: SinrRelaxation | None = None
        self._bounds: list[float] = []
        self._has_failed = False

    def promise(self) -> Promise:
        instance = self._instance
        if self._has_failed or instance.power is None:
            return Promise.NOTHING
        if self._relaxation is None:
            self._relaxation = SinrRelaxation(instance.net, instance.goal, instance.max_memory // 2)
            with instance.clock_stopped():
                self._relaxation.aim(instance.power, instance.level)
        if len(self._bounds) > self._PATIENCE:
            before, now = self._bounds[-1 - self._PATIENCE], self._bounds[-1]
            if before - now < self._LEAST_GAIN * (now - instance.level):
                return Promise.NOTHING
        left = self._relaxation.floor - instance.level
        if left < 0:
            return Promise.A_CERTIFICATE
        return Promise.A_TIGHTER_BOUND if left < 0.9 * instance.gap else Promise.NOTHING

    def advance(self, nodes: int) -> None:
        instance, relaxation = self._instance, self._relaxation
        assert relaxation is not None and instance.power is not None
        try:
            suggestion = relaxation.step(instance.power, instance.level, instance.spend)
        except np.linalg.LinAlgError:
            self._has_failed = True
            return
        self._bounds.append(relaxation.bound)
        instance.hold(relaxation.memory)
        instance.prove(relaxation.bound)
        instance.improve(1, suggestion)


# The first that is promising gets most of the work.
BOUNDS: tuple[type[Bound], ...] = (PowerLevels, Relaxation, Ladder)
