"""The same objective without its side constraints, or else without shared budgets: far easier to bound."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from ....checks import Floats
from ....network import has_shared_budgets
from ...network_rows import without_shared_budgets
from ..instance import Instance
from ..kernel_calls import search
from ..protocol import Bound, Promise
from ..turns import Turns

_FIRST_NODES = 512


class Unconstrained:
    def __init__(self, instance: Instance, bounds: Sequence[Callable[[Instance], Bound]]) -> None:
        self._instance, self._bounds = instance, bounds
        self._goal = instance.goal.without_side_constraints() if instance.is_constrained else None
        self._drops_budgets = not instance.is_constrained and has_shared_budgets(instance.net)
        self._goal = instance.goal if self._drops_budgets else self._goal
        self._turns: Turns | None = None

    def promise(self) -> Promise:
        instance, turns = self._instance, self._turns
        if self._goal is None or (turns and turns.have_ended):
            return Promise.NOTHING
        if self._drops_budgets and (turns is None or turns.instance.value <= instance.level):
            # As in a downlink whose stations each do best to serve one user.
            return Promise.A_CERTIFICATE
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
        if self._drops_budgets:
            question = replace(question, network=without_shared_budgets(question.network, question.users))
        first = search(question, None, -math.inf, _FIRST_NODES, 0)
        looser = Instance(question, first, instance.clock)
        instance.nodes -= _FIRST_NODES - looser.nodes
        looser.map = instance.map
        return Turns(looser, first, self._bounds)
