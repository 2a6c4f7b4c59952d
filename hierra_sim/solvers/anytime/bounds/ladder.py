"""A depth-first search proves nothing until it ends. So prove a loose bound first, then ever tighter ones."""

import math

from ..instance import Instance
from ..protocol import Promise
from ..tree_search import TreeSearch

# What a rung should cost, as a multiple of all before it.
_GROWTH = 1.5
_FIRST_COST = 512


class Ladder:
    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self._rung: TreeSearch | None = None
        # The next rung leaves exp(-step) of the gap.
        self._step = 0.5
        self._spent, self._last_cost = 0, 0

    def promise(self) -> Promise:
        """A rung close to the level costs as much as the search itself."""
        instance = self._instance
        is_wide = instance.power is None or instance.gap > 0.02 * abs(instance.value)
        return Promise.A_TIGHTER_BOUND if is_wide else Promise.NOTHING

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
