"""Take a suspended search to its end, or to a cap."""

import math
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from ...checks import Floats
from ...errors import LongSearchWarning
from ...status import Status
from .. import rows
from ..caps import Clock, Stopped
from ..kernel_runner import KernelRunner
from ..options import SolverOptions
from .bounds import BOUNDS
from .instance import Instance
from .kernel_calls import Question, suspended_answer
from .turns import Turns

# Seconds after which a solve without a cap may warn, and those that it must be estimated to need.
EARLIEST_WARNING, _UNREASONABLE = 15.0, 2 * 3600.0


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
            _work(Turns(instance, first, BOUNDS), is_capped=bool(options.max_nodes or options.max_seconds))
        except Stopped as stop:
            status = stop.status
    instance.write(result, status)


def _work(turns: Turns, is_capped: bool) -> None:
    """Without a cap, warn once if the search needs hours and doubling the time has not halved the gap."""
    instance = turns.instance
    next_look, last_gap = math.inf if is_capped else EARLIEST_WARNING / 2, math.inf
    while not turns.have_ended:
        turns.take_one()
        if (seconds := instance.clock.seconds) < next_look:
            continue
        needed = turns.nodes_needed * seconds / instance.nodes
        is_bleak = instance.gap > last_gap / 2 and needed > _UNREASONABLE
        next_look, last_gap = math.inf if is_bleak else 2 * seconds, instance.gap
        if is_bleak:
            warnings.warn(
                f"a solve of {instance.net.users} users has run for {seconds:.0f} s, and is unlikely to end "
                "within hours. Set max_nodes or max_seconds to get the best allocation and a bound, "
                "or raise rtol",
                LongSearchWarning,
                stacklevel=2,
            )
