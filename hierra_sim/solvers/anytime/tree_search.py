"""The box search in waves. Each wave deals the open boxes out to shards, which threads can take.

The shards depend on neither the threads nor the caps, and so the results do not.
"""

import math
from collections import deque

import numpy as np

from ...checks import Floats
from ...status import Status
from .. import rows
from ..instance import Stopped
from .kernel_calls import KernelInstance, KernelOutput, search

_MOST_SHARDS = 16
_LANES = 8


class TreeSearch:
    """Proves that nothing exceeds the level, or the `aspiration` if that is higher."""

    def __init__(
        self, instance: KernelInstance, aspiration: float = -math.inf, first: KernelOutput | None = None
    ) -> None:
        self._instance, self.aspiration = instance, aspiration
        self._boxes: Floats | None = None if first is None else first.open_boxes
        # Nothing that was dropped reaches the first, and nothing that was given up exceeds the second.
        self._dropped_at = -math.inf if first is None else first.level
        self._undecided_bound = -math.inf if first is None else first.undecided_bound
        self.nodes = 0 if first is None else instance.nodes
        # The nodes done and the share of the tree still open, since about half of the nodes.
        self._progress = deque([(0, 1.0)])
        self._note_progress()
        # Each shard has a stack of its own, of which there are copies during a wave.
        self._most_shards = min(max(instance.max_memory // (2000 * instance.net.users**2), 1), _MOST_SHARDS)
        # A call lasts some hundredths of a second at most.
        self._longest_call = min(max(2**22 // instance.net.users**2, 128), 8192)

    @property
    def has_ended(self) -> bool:
        return self._boxes is not None and not len(self._boxes)

    @property
    def estimated_nodes(self) -> float:
        """In all, if the rest of the tree goes as fast as the later half of the work so far."""
        if len(self._progress) < 2:
            return math.inf
        (nodes_then, open_then), (_, still_open) = self._progress[0], self._progress[-1]
        if open_then - still_open <= 1e-13 * still_open:
            return math.inf
        return self.nodes + (self.nodes - nodes_then) * still_open / (open_then - still_open)

    def advance(self, nodes: int) -> None:
        goal = self.nodes + nodes
        while self.nodes + _LANES <= goal and not self.has_ended and not self._instance.is_decided:
            self._wave(max(goal - self.nodes, 64))

    def _wave(self, nodes: int) -> None:
        instance, given = self._instance, self._instance.kernel_input
        shards = self._deal(min(max(4 * nodes // self._longest_call, 1), self._most_shards))
        quota, began = min(nodes // len(shards), self._longest_call), self.nodes
        fits = quota * len(shards) <= instance.nodes_left

        def work(index: int) -> KernelOutput | None:
            allowed = quota if fits else min(quota, instance.nodes_left)
            if not (allowed and instance.clock.has_time()):
                return None
            return search(given, shards[index], self.aspiration, allowed, (began + index * quota) // _LANES)

        # Near the cap, one by one: each shard then gets what those before it have left.
        outputs = (instance.map if fits else map)(work, range(len(shards)))
        status = None
        for index, output in enumerate(outputs):
            if not fits and instance.nodes_left < quota and (output is None or len(output.open_boxes)):
                status = Status.NODE_LIMIT
            if output:
                self._absorb(output)
                shards[index] = output.open_boxes
                status = Status.MEMORY_LIMIT if output.result[rows.STATUS] == Status.MEMORY_LIMIT else status
            if status and not fits:
                break
        if shards[0] is not None:
            self._boxes = boxes = np.concatenate([shard for shard in shards if shard is not None])
            dropped = self._dropped_at if self._dropped_at > instance.level else -math.inf
            instance.prove(boxes[:, rows.BOX_UPPER].max(initial=max(dropped, self._undecided_bound)))
            self._note_progress()
            instance.hold(boxes.nbytes)
        if status:
            raise Stopped(status)
        instance.clock.check()

    def _note_progress(self) -> None:
        if self._boxes is not None:
            self._progress.append((self.nodes, float(self._boxes[:, rows.BOX_SHARE].sum())))
        while len(self._progress) > 2 and self._progress[1][0] <= self.nodes / 2:
            self._progress.popleft()

    def _deal(self, most: int) -> list[Floats | None]:
        """Each shard ends in its deepest boxes and begins with them, so that few stay open."""
        if self._boxes is None:
            return [None]
        order = np.argsort(-self._boxes[:, rows.BOX_SHARE], kind="stable")
        count = min(most, max(len(order) // _LANES, 1))
        return [self._boxes[order[index::count]] for index in range(count)]

    def _absorb(self, output: KernelOutput) -> None:
        instance, nodes = self._instance, int(output.result[rows.NODES])
        self.nodes, instance.nodes = self.nodes + nodes, instance.nodes + nodes
        instance.offer_row(output.result)
        if output.level > self.aspiration:
            instance.level = max(instance.level, output.level)
        self._dropped_at = max(self._dropped_at, output.level)
        self._undecided_bound = max(self._undecided_bound, output.undecided_bound)
