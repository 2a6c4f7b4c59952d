"""Take a suspended search to its end, or to a cap."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from ...checks import Floats
from ...status import Status
from .. import rows
from ..caps import Clock, Stopped
from ..gap_watch import GapWatch
from ..kernel_runner import KernelRunner
from ..options import SolverOptions
from .bounds import BOUNDS
from .instance import Instance
from .kernel_calls import Question, suspended_answer
from .turns import Turns

# Seconds that a solve must be estimated to need before it warns.
_UNREASONABLE = 2 * 3600.0


def continue_search(
    runner: KernelRunner,
    network: Floats,
    goal: Floats,
    result: Floats,
    options: SolverOptions,
    cancelled: threading.Event | None,
) -> None:
    """Take over the instance that this runner has just suspended, and rewrite its row of results."""
    first = suspended_answer(runner, result)
    question = Question(len(goal) - rows.GOAL_HEAD, network, goal, options, None)
    instance = Instance(question, first, Clock(result[rows.SECONDS], options.max_seconds, cancelled))
    # If the search ends and leaves a gap, it has met boxes too small to split.
    status = Status.NODE_LIMIT
    with ExitStack() as stack:
        if options.threads > 1:
            pool = ThreadPoolExecutor(options.threads)
            stack.callback(pool.shutdown, cancel_futures=True)
            instance.map = pool.map
        try:
            _work(Turns(instance, first, BOUNDS), GapWatch(options))
        except Stopped as stop:
            status = stop.status
    instance.write(result, status)


def _work(turns: Turns, watch: GapWatch) -> None:
    instance = turns.instance
    while not turns.have_ended:
        turns.take_one()
        seconds = instance.clock.seconds
        if watch.is_due(seconds) and watch.finds_stalled(seconds, instance.gap):
            needed = turns.nodes_needed * seconds / instance.nodes
            if needed > _UNREASONABLE:
                watch.warn(f"{instance.net.users} users", seconds, "is unlikely to end within hours")
