"""Stretches of work by a kernel on one instance. A call changes nothing, so several can run at once."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...checks import Floats
from ...status import Status
from .. import rows
from ..goals import Goal
from ..instance import Clock, Instance
from ..kernel_runner import KernelRunner, address, borrowed_runner, doubles_at
from ..kernels.fast.state import Continuation
from ..network_rows import basic_blocks, budgets_in, network_from
from ..options import SolverOptions

_LOCAL_SEARCH = "fast.iterated_local_search"


@dataclass(frozen=True)
class KernelInput:
    """An instance as rows, an allocation to begin with, and the clock that limits each call."""

    users: int
    network: Floats
    goal: Floats
    options: SolverOptions
    clock: Clock
    start: Floats | None = None
    # Bounds that solve parts of it by the whole solver, and so are handed down from above.
    outer_bounds: Sequence[Callable[["KernelInstance"], Any]] = ()

    def relaxed(self, goal: Goal) -> "KernelInput":
        """Return it with another goal, and without the network's minimum rates."""
        network = self.network.copy()
        basic_blocks(network, self.users)[rows.MIN_RATE] = 0.0
        return replace(self, network=network, goal=goal.table(self.users))


@dataclass(frozen=True)
class KernelOutput:
    # A row of results. Its bound is that of the boxes which the call was given.
    result: Floats
    # Nothing that the call has dropped reaches this.
    level: float
    # What it could neither drop nor hand back holds nothing above this.
    undecided_bound: float
    open_boxes: Floats


class KernelInstance(Instance):
    """An instance on one band, taken over from the kernel's `first` stretch of work on it."""

    def __init__(self, given: KernelInput, first: KernelOutput) -> None:
        net, goal = network_from(given.network, given.users), Goal.from_row(given.goal)
        super().__init__(net, goal, given.options, given.clock, first.level)
        self._given = given
        looser = goal.without_side_constraints()
        is_alone = looser is not None and np.array_equal(looser.table(given.users), given.goal)
        self.is_constrained = not is_alone or bool(net.min_rate.any())
        self.nodes, self.memory = int(first.result[rows.NODES]), float(first.result[rows.MEMORY])
        self.offer_row(first.result)
        self.prove(-math.inf if first.result[rows.STATUS] == Status.INFEASIBLE else first.result[rows.BOUND])
        # Runs calls side by side, if there are threads.
        self.map: Callable[..., Iterable[Any]] = map

    @property
    def kernel_input(self) -> KernelInput:
        return replace(self._given, start=self.power)

    def offer_row(self, result: Floats) -> None:
        power, rate = result[rows.RESULT_HEAD :].reshape(2, -1).copy()
        self.offer(power, rate, float(result[rows.VALUE]))


def search(
    given: KernelInput, boxes: Floats | None, aspiration: float, nodes: int, sweeps: int
) -> KernelOutput:
    """Examine at most `nodes` boxes, beginning with the last of `boxes`, or else at the root."""
    return _call("fast.search", given, boxes, aspiration, nodes, sweeps)


def search_locally(given: KernelInput, moves: int, seed: int) -> Floats:
    """Return a row of results, of which only the allocation counts."""
    return _call(_LOCAL_SEARCH, given, None, -math.inf, moves, seed).result


def load_local_search(given: KernelInput) -> None:
    with given.clock.stopped(), borrowed_runner(_LOCAL_SEARCH, given.users, _budgets(given)):
        pass


def suspended_output(runner: KernelRunner, result: Floats) -> KernelOutput:
    state, size = runner.workspace.view(Continuation), runner.batch.box_size
    boxes = doubles_at(runner.batch.boxes, state.count * size).reshape(-1, size).copy()
    return KernelOutput(result, runner.goal.level, state.undecided_bound, boxes)


def _budgets(given: KernelInput) -> int | None:
    return budgets_in(given.network, given.users)


def _call(
    module: str, given: KernelInput, boxes: Floats | None, aspiration: float, nodes: int, sweeps: int
) -> KernelOutput:
    result = np.empty(rows.RESULT_HEAD + 2 * given.users)
    suspended: list[KernelOutput] = []
    with borrowed_runner(module, given.users, _budgets(given)) as runner:
        runner.load(given.network, given.goal, given.start, result, given.options)
        runner.batch.max_nodes, runner.batch.max_seconds = nodes, given.clock.left
        runner.goal.aspiration = aspiration
        state = runner.workspace.view(Continuation)
        state.is_active, state.sweeps = True, sweeps
        state.boxes, state.count = (0, -1) if boxes is None else (address(boxes), len(boxes))
        runner.run(0, 1, None, lambda _: suspended.append(suspended_output(runner, result)))
        state.is_active = False
        if suspended:
            return suspended[0]
        # A call that a cap has stopped hands no boxes back, and its bound stands for them.
        has_ended = result[rows.STATUS] in (Status.OPTIMAL, Status.INFEASIBLE)
        no_boxes = np.empty((0, rows.BOX_HEAD + 2 * given.users))
        return KernelOutput(
            result, runner.goal.level, -math.inf if has_ended else result[rows.BOUND], no_boxes
        )
