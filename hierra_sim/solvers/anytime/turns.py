"""Share the work on one instance between its search, the other bounds and local search."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from .instance import Instance
from .kernel_calls import Answer
from .local_search import LocalSearch
from .protocol import Bound
from .tree_search import TreeSearch

_SHORTEST_TURN, _LONGEST_TURN = 2**9, 2**17
# A bound gets as many nodes as the search while that is estimated to need so many times the nodes so far.
_BREAK_EVEN = 96
# Nothing that promises anything gets less than 1 / _ODDS of what the favourite gets, once the end is remote.
_ODDS = 16.0


class Turns:
    def __init__(
        self, instance: Instance, first: Answer, bounds: Sequence[Callable[[Instance], Bound]]
    ) -> None:
        self.instance, self.search = instance, TreeSearch(instance, first=first)
        self._local_search = LocalSearch(instance)
        self._bounds = [make(instance) for make in bounds]
        # For each way to work: its nodes so far, each divided by its share at the time.
        self._dues: dict[TreeSearch | Bound, float] = {}

    @property
    def have_ended(self) -> bool:
        return self.instance.gap <= 0 or self.search.has_ended

    @property
    def nodes_needed(self) -> float:
        """A guess, for the search to end. The tree's shape can mislead; the number of users on less so."""
        power = self.instance.power
        on = 0 if power is None else int(np.count_nonzero(power))
        # Users who hardly disturb each other are easy, however many. So trust it only as time passes.
        nodes = self.search.nodes
        return max(self.search.estimated_nodes, nodes * min(2.0 ** ((on - 10) / 2), nodes / 2**12))

    def take_one(self) -> None:
        instance = self.instance
        instance.clock.check()
        remoteness = self.nodes_needed / max(instance.nodes, 1) / _BREAK_EVEN
        moves = min(instance.nodes // 512, math.isqrt(instance.nodes * instance.net.users) // 4)
        moves += 8 * instance.net.users if remoteness > 0.3 else 0
        if moves > 1.25 * self._local_search.moves:
            self._local_search.advance(moves - self._local_search.moves)
            return
        shares = self._shares(remoteness)
        now = min((self._dues[way] for way in shares if way in self._dues), default=0.0)
        self._dues = {way: self._dues.get(way, now) for way in shares}
        way, before = min(shares, key=self._dues.__getitem__), instance.nodes
        found = way.advance(max(int(min(instance.nodes / 2, _LONGEST_TURN) * shares[way]), _SHORTEST_TURN))
        self._dues[way] += max(instance.nodes - before, _SHORTEST_TURN) / shares[way]
        if found is not None:
            self._local_search.start_at(found)
            # The level may have risen to the bound.
            instance.prove(instance.bound)

    def _shares(self, remoteness: float) -> dict[TreeSearch | Bound, float]:
        """The further off the search's end, the more goes to the bounds. The largest share is 1."""
        promises = [(bound, promise) for bound in self._bounds if (promise := bound.promise()) > 0]
        promises.sort(key=lambda pair: -pair[1])
        weight = min(remoteness * promises[0][1], _ODDS) if promises else 0.0
        shares: dict[TreeSearch | Bound, float] = {self.search: 1 / max(weight, 1.0)}
        for rank, (bound, _) in enumerate(promises):
            shares[bound] = min(weight, 1.0) / (_ODDS if rank else 1.0)
        return shares
