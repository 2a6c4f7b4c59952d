"""One stretch of work by a kernel on one instance. A call changes nothing, so several can run at once."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...checks import Floats
from .. import rows
from ..goals import Goal
from ..kernel_runner import KernelRunner, address, borrowed_runner, doubles_at
from ..kernels.fast.state import Continuation
from ..network_rows import budgets_in, plain_blocks
from ..options import SolverOptions

_LOCAL_SEARCH = "fast.iterated_local_search"


@dataclass(frozen=True)
class Question:
    """An instance as rows, and an allocation to begin with."""

    users: int
    network: Floats
    goal: Floats
    options: SolverOptions
    start: Floats | None

    def relaxed(self, goal: Goal) -> "Question":
        """With another goal, and without the network's minimum rates."""
        network = self.network.copy()
        plain_blocks(network, self.users)[rows.MIN_RATE] = 0.0
        return replace(self, network=network, goal=goal.table(self.users))


@dataclass(frozen=True)
class Answer:
    # A row of results. Its bound is that of the boxes which the call was given.
    result: Floats
    # What the call has dropped holds nothing above this.
    level: float
    # What it could neither drop nor hand back holds nothing above this.
    undecided_bound: float
    open_boxes: Floats


def search(question: Question, boxes: Floats | None, aspiration: float, nodes: int, sweeps: int) -> Answer:
    """Examine at most `nodes` boxes, beginning with the last of `boxes`, or else at the root."""
    return _call("fast.search", question, boxes, aspiration, nodes, sweeps)


def search_locally(question: Question, moves: int, seed: int) -> Floats:
    """A row of results, of which only the allocation counts."""
    return _call(_LOCAL_SEARCH, question, None, -math.inf, moves, seed).result


def load_local_search(question: Question) -> None:
    with borrowed_runner(_LOCAL_SEARCH, question.users, budgets_in(question.network, question.users)):
        pass


def suspended_answer(runner: KernelRunner, result: Floats) -> Answer:
    state, size = runner.workspace.view(Continuation), runner.batch.box_size
    boxes = doubles_at(runner.batch.boxes, state.count * size).reshape(-1, size).copy()
    return Answer(result, runner.goal.level, state.undecided_bound, boxes)


def _call(
    module: str, question: Question, boxes: Floats | None, aspiration: float, nodes: int, sweeps: int
) -> Answer:
    users = question.users
    result = np.empty(rows.RESULT_HEAD + 2 * users)
    suspended: list[Answer] = []
    with borrowed_runner(module, users, budgets_in(question.network, users)) as runner:
        runner.load(question.network, question.goal, question.start, result, question.options)
        runner.batch.max_nodes, runner.batch.max_seconds = nodes, math.inf
        runner.goal.aspiration = aspiration
        state = runner.workspace.view(Continuation)
        state.is_active, state.sweeps = True, sweeps
        state.boxes, state.count = (0, -1) if boxes is None else (address(boxes), len(boxes))
        runner.run(0, 1, None, lambda _: suspended.append(suspended_answer(runner, result)))
        state.is_active = False
        if suspended:
            return suspended[0]
        no_boxes = np.empty((0, rows.BOX_HEAD + 2 * users))
        return Answer(result, runner.goal.level, state.undecided_bound, no_boxes)
