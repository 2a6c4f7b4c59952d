"""The box search in waves. Each wave deals the open boxes out to shards, which threads can take.

The shards depend on neither the threads nor the caps, and so the results do not.
"""

import math

import numpy as np

from ...checks import Floats
from ...status import Status
from .. import rows
from .instance import Instance, Stopped
from .kernel_calls import Answer, search

_MOST_SHARDS = 16
_LANES = 8


class TreeSearch:
    """Proves that nothing exceeds the level, or the `aspiration` if that is higher."""

    def __init__(
        self, instance: Instance, aspiration: float = -math.inf, first: Answer | None = None
    ) -> None:
        self._instance, self.aspiration = instance, aspiration
        self._boxes: Floats | None = None if first is None else first.open_boxes
        self._closed_bound = -math.inf if first is None else max(first.level, first.undecided_bound)
        self.nodes = 0 if first is None else instance.nodes
        # A call lasts some hundredths of a second at most.
        self._longest_call = min(max(2**22 // instance.net.users**2, 128), 8192)

    @property
    def has_ended(self) -> bool:
        return self._boxes is not None and not len(self._boxes)

    @property
    def estimated_nodes(self) -> float:
        """In all, if the rest of the tree is like the part that is done. Good to a factor of about 10."""
        done = 0.0 if self._boxes is None else 1.0 - float(self._boxes[:, rows.BOX_SHARE].sum())
        return self.nodes / done if done > 1e-13 else math.inf

    def advance(self, nodes: int) -> None:
        goal = self.nodes + nodes
        while self.nodes + _LANES <= goal and not self.has_ended and self._instance.gap > 0:
            self._wave(max(goal - self.nodes, 64))

    def _wave(self, nodes: int) -> None:
        instance, question = self._instance, self._instance.question
        shards = self._deal(min(max(4 * nodes // self._longest_call, 1), _MOST_SHARDS))
        quota, left = min(nodes // len(shards), self._longest_call), instance.nodes_left
        quotas = [min(quota, left - index * quota) for index in range(len(shards))]

        def work(index: int) -> Answer | None:
            if quotas[index] < 1 or not instance.has_time():
                return None
            sweeps = (self.nodes + index * quota) // _LANES
            return search(question, shards[index], self.aspiration, quotas[index], sweeps)

        answers = list(instance.map(work, range(len(shards))))
        for index, answer in enumerate(answers):
            if answer:
                self._absorb(answer)
                shards[index] = answer.open_boxes
        if shards[0] is not None:
            self._boxes = boxes = np.concatenate([shard for shard in shards if shard is not None])
            instance.prove(boxes[:, rows.BOX_UPPER].max(initial=self._closed_bound))
            # The boxes exist twice while they are dealt out.
            instance.hold(2 * boxes.nbytes)
        if any(answer and answer.result[rows.STATUS] == Status.MEMORY_LIMIT for answer in answers):
            raise Stopped(Status.MEMORY_LIMIT)
        if quotas[-1] < quota:
            raise Stopped(Status.NODE_LIMIT)
        instance.check_time()

    def _deal(self, most: int) -> list[Floats | None]:
        """Each shard ends in its deepest boxes and begins with them, so that few stay open."""
        if self._boxes is None:
            return [None]
        order = np.argsort(-self._boxes[:, rows.BOX_SHARE], kind="stable")
        count = min(most, max(len(order) // _LANES, 1))
        return [self._boxes[order[index::count]] for index in range(count)]

    def _absorb(self, answer: Answer) -> None:
        instance, nodes = self._instance, int(answer.result[rows.NODES])
        self.nodes, instance.nodes = self.nodes + nodes, instance.nodes + nodes
        instance.offer(answer.result)
        if answer.level > self.aspiration:
            instance.level = max(instance.level, answer.level)
        self._closed_bound = max(self._closed_bound, answer.level, answer.undecided_bound)
        if answer.result[rows.STATUS] == Status.MEMORY_LIMIT:
            self._closed_bound = math.inf
