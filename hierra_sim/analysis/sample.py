"""Which realizations a mean is over. That must depend neither on the strategies nor on the order of work."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np

from ..checks import Floats
from ..errors import InputError
from ..status import LIMITS, Status
from ..store import network_at
from ..store.header import VARYING
from ..store.reader import Block
from ..store.schema import CHANNEL_VARIABLES
from ..strategies import Strategy
from .objectives import STORED

# The values of the key `unservable`: what becomes of a realization whose minimum rates nobody can meet.
RULES = ("exclude", "zero")
# Only carriers need a search to tell whether minimum rates can be met.
_MOST_NODES = 20_000


def check_rule(unservable: str) -> None:
    if unservable not in RULES:
        raise InputError(f"unservable must be {' or '.join(RULES)}, got {unservable!r:.80}")


def has_min_rate(definition: Mapping[str, Any]) -> bool:
    return bool(np.any(definition.get("network.min_rate", 0))) or "min_rate" in definition.get(VARYING, ())


def is_any(status: np.ndarray, *codes: Status) -> np.ndarray:
    """Do what numpy.isin does, many times faster. Against an enum, numpy would first widen the array."""
    return reduce(np.logical_or, (status == int(code) for code in codes))


def with_allocation(block: Block) -> np.ndarray:
    """Mark the solves that have a feasible allocation, certified or not."""
    certain = is_any(block["status"], Status.OPTIMAL, Status.HEURISTIC)
    served = certain | is_any(block["status"], *LIMITS)
    for name in STORED:
        served &= np.isfinite(block[name])
    # Opened by plain xarray, a lost chunk reads NaN under a status that promises a result.
    if (lost := certain & ~served).any():
        block["status"] = np.where(lost, Status.PENDING, block["status"])
    return served


def servability(
    block: Block,
    served: np.ndarray,
    finished: np.ndarray,
    strategies: Sequence[Strategy],
    definition: Mapping[str, Any],
    dbm: Floats,
) -> tuple[np.ndarray, np.ndarray]:
    """Mark the finished instances whose minimum rates can be met, and those whose rates cannot.

    An allocation shows the first, and an optimiser's proof the second. With neither, the gains decide.
    """
    free = [column for column, strategy in enumerate(strategies) if strategy.is_free]
    unservable = finished & (block["status"][..., free] == int(Status.INFEASIBLE)).any(axis=-1)
    if definition and not has_min_rate(definition):
        return finished & ~unservable, unservable
    servable = finished & ~unservable & served.any(axis=-1)
    if "gain" in block or "channel" in block:
        for column, budget in enumerate(dbm):
            if (rows := np.flatnonzero((finished & ~servable & ~unservable)[:, column])).size:
                servable[rows, column], unservable[rows, column] = _decide(block, rows, definition, budget)
    return servable, unservable


def _decide(block: Block, rows: np.ndarray, definition: Mapping[str, Any], dbm: float) -> tuple[Any, Any]:
    from ..solvers import min_power

    channels = {name: block[name][rows] for name in CHANNEL_VARIABLES if name in block}
    # A network that is too large for the solvers stays undecided.
    with suppress(InputError):
        found = min_power(network_at(definition, dbm=dbm, **channels), rtol=0.5, max_nodes=_MOST_NODES)
        return np.isfinite(found.value), found.status == "infeasible"
    return False, False
