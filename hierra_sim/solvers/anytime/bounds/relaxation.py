"""The semidefinite relaxation, for networks in which two links disturb each other about alike."""

import numpy as np

from ....checks import Floats
from ...sinr_relaxation import SinrRelaxation
from ..instance import Instance
from ..protocol import Promise

# It is given up once so many steps have gained less than this share of the gap.
_PATIENCE, _LEAST_GAIN = 8, 0.01
# Where it overrates throughput by more, the ladder mostly does better.
_LOOSE = 0.35
# Below this it converges too slowly to be a short cut.
_FINEST_GAP = 0.002


class Relaxation:
    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self._relaxation: SinrRelaxation | None = None
        self._bounds: list[float] = []
        self._aimed_at = -np.inf
        self._has_failed = False

    def promise(self) -> Promise:
        instance = self._instance
        if self._has_failed or instance.power is None or self._has_stalled():
            return Promise.NOTHING
        if self._relaxation is None:
            self._relaxation = SinrRelaxation(instance.net, instance.goal, instance.max_memory // 2)
        if not self._bounds and instance.value - self._aimed_at > 0.01 * abs(instance.value):
            self._aimed_at = instance.value
            self._relaxation.aim(instance.power, instance.level)
        relaxation = self._relaxation
        left = relaxation.floor - instance.level
        if left >= 0.95 * instance.gap:
            return Promise.NOTHING
        # The floor is a guess. Once the bound has had time to fall, it knows better.
        excess = relaxation.excess if len(self._bounds) > _PATIENCE / 2 else relaxation.floor_excess
        if excess > _LOOSE * instance.net.throughput(instance.power):
            return Promise.A_LOOSE_BOUND
        can_certify = left < 0 and instance.level - instance.value > _FINEST_GAP * abs(instance.value)
        return Promise.A_CERTIFICATE if can_certify else Promise.A_TIGHTER_BOUND

    def advance(self, nodes: int) -> Floats | None:
        instance, relaxation = self._instance, self._relaxation
        assert relaxation is not None and instance.power is not None
        try:
            suggestion = relaxation.step(instance.power, instance.level, instance.spend)
        except np.linalg.LinAlgError:
            self._has_failed = True
            return None
        self._bounds.append(relaxation.bound)
        instance.hold(relaxation.memory)
        instance.prove(relaxation.bound)
        # Under constraints, a climb costs as much as a step.
        return None if instance.is_constrained and len(self._bounds) % 4 else suggestion

    def _has_stalled(self) -> bool:
        if len(self._bounds) <= _PATIENCE:
            return False
        before, now = self._bounds[-1 - _PATIENCE], self._bounds[-1]
        return before - now < _LEAST_GAIN * (now - self._instance.level)
