"""Which of a store's strategies bound the optimum of power control."""

import math
from collections.abc import Sequence

from ..strategies import Strategy


def is_on_off(strategy: Strategy) -> bool:
    """Whether it searches schedules alone, so that its bound says nothing of other allocations."""
    return strategy.label == "schedule"


def optimum_columns(strategies: Sequence[Strategy]) -> dict[str, int]:
    """By objective, the first strategy that optimises it alone, under no constraint but the network's."""
    columns: dict[str, int] = {}
    for column, strategy in enumerate(strategies):
        free = not strategy.throughput and strategy.total_power == math.inf and not is_on_off(strategy)
        if len(strategy.stages) == 1 and free:
            columns.setdefault(strategy.objective, column)
    return columns
