"""What a solver returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks import Floats
from ..status import STATUS_NAMES
from . import rows

_NAMES = np.array(STATUS_NAMES)


@dataclass(eq=False, slots=True)
class Solution:
    """Every field has the batch's shape in front. With no feasible allocation, its numbers are NaN."""

    # In W and bit/s, for each user.
    power: Floats
    rate: Floats
    # The objective at `power`, and what no feasible allocation beats.
    value: Any
    bound: Any
    # "optimal", "infeasible", "memory_limit", "time_limit" or "node_limit".
    status: Any
    # The boxes examined, in all stages.
    nodes: Any
    # Of `htee` and `hierarchy`: the solution after each stage.
    stages: tuple["Solution", ...] = ()


def solution_from(results: Floats) -> Solution:
    middle = (results.shape[-1] + rows.RESULT_HEAD) // 2
    power, rate = results[..., rows.RESULT_HEAD : middle], results[..., middle:]
    if results.ndim == 1:
        value, bound, status, nodes = results[: rows.SECONDS].tolist()
        return Solution(power, rate, value, bound, STATUS_NAMES[int(status)], int(nodes))
    value, bound, status, nodes = np.moveaxis(results[..., : rows.SECONDS], -1, 0)
    return Solution(power, rate, value, bound, _NAMES[status.astype(int)], nodes.astype(np.int64))
