"""The same objective without its side constraints, which is far easier to bound."""

import math
from collections.abc import Callable, Sequence

from ....checks import Floats
from ..instance import Instance
from ..kernel_calls import search
from ..protocol import Bound, Promise
from ..turns import Turns

_FIRST_NODES = 512


class Unconstrained:
    def __init__(self, instance: Instance, bounds: Sequence[Callable[[Instance], Bound]]) -> None:
        self._instance, self._bounds = instance, bounds
        self._goal = instance.goal.without_side_constraints() if instance.is_constrained else None
        self._turns: Turns | None = None

    def promise(self) -> Promise:
        instance, turns = self._instance, self._turns
        if self._goal is None or (turns and turns.have_ended):
            return Promise.NOTHING
        is_spent = turns and turns.instance.level - instance.level > 0.95 * instance.gap
        return Promise.NOTHING if is_spent else Promise.A_TIGHTER_BOUND

    def advance(self, nodes: int) -> Floats | None:
        instance = self._instance
        turns = self._turns = self._turns or self._begin()
        looser = turns.instance
        began, value, looser.max_nodes = looser.nodes, looser.value, looser.nodes + instance.nodes_left
        try:
            while looser.nodes < began + nodes and not turns.have_ended:
                turns.take_one()
        finally:
            instance.nodes += looser.nodes - began
            instance.memory = max(instance.memory, looser.memory)
            instance.prove(looser.bound)
        return looser.power if looser.value > value or began <= _FIRST_NODES else None

    def _begin(self) -> Turns:
        instance = self._instance
        assert self._goal is not None
        instance.spend(_FIRST_NODES)
        question = instance.question.relaxed(self._goal)
        first = search(question, None, -math.inf, _FIRST_NODES, 0)
        looser = Instance(question, first, instance.clock)
        instance.nodes -= _FIRST_NODES - looser.nodes
        looser.map = instance.map
        return Turns(looser, first, self._bounds)
