"""Link scheduling: the best set of links at full power."""

import math
from typing import Any

from ..checks import Floats
from ..errors import InputError
from ..network import Network
from .engine import solve
from .goals import SEEKING
from .options import SolverOptions


def check_schedule(net: Network) -> None:
    if net.carriers:
        raise InputError(
            "link scheduling (schedule, on_off=True) does not cover several carriers, where a link has no "
            "one power at which it is on; use the strategy tp, or max_throughput(net)"
        )


def solve_schedule(net: Network, options: SolverOptions, total_power: Any = math.inf) -> Floats:
    """Rows of results for the highest throughput with every power 0 or `p_max`."""
    check_schedule(net)
    if options.method != "fast":
        raise InputError(
            f"method={options.method!r} does not cover link scheduling (on_off=True); use method='fast'"
        )
    return solve(net, SEEKING["throughput"]._replace(budget=total_power), options, algorithm="schedule")
