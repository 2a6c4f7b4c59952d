"""The search over a few levels of power, for throughput where few links are on."""

from ....checks import Floats
from ....network import extensions_of
from ...level_bound import LevelSearch, suits
from ..instance import Instance
from ..protocol import Promise


class PowerLevels:
    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self._search: LevelSearch | None = None
        goal = instance.goal
        self._is_of_use = goal.throughput_step > 0 and goal.price == 0 and not instance.is_constrained
        # Its bound would hold, but could not come close.
        self._is_of_use &= not extensions_of(instance.net)

    def promise(self) -> Promise:
        instance = self._instance
        if not self._is_of_use or instance.power is None or not suits(instance.net, instance.power):
            return Promise.NOTHING
        return Promise.A_TIGHTER_BOUND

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
