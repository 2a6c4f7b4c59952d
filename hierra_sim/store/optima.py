"""Which of a store's strategies bound the optimum of power control."""

import math
from collections.abc import Sequence

from ..strategies import Strategy


def optimum_columns(strategies: Sequence[Strategy]) -> dict[str, int]:
    """By objective, the first strategy that optimises it alone, under no constraint but the network's."""
    columns: dict[str, int] = {}
    for column, strategy in enumerate(strategies):
        free = not strategy.throughput and strategy.total_power == math.inf and not strategy.on_off
        if len(strategy.stages) == 1 and free:
            columns.setdefault(strategy.objective, column)
    return columns
