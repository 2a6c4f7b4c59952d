"""From a mixture of columns to an allocation."""

from dataclasses import dataclass

import numpy as np

from ...checks import Floats
from ..constrained_climb import climb
from .instance import Instance
from .master import Mixture
from .node import Columns

# The most powers that a climb has as variables of their own.
_FREE_POWERS = 32


@dataclass(frozen=True)
class Blend:
    """The mixed powers, which keep every budget."""

    power: Floats
    # By allocation and carrier.
    shares: Floats
    # What each carrier's rates fall short of the mixed rates, in bit/s.
    shortfall: Floats


def blend(instance: Instance, columns: Columns, mixture: Mixture) -> Blend:
    shares = mixture.shares[:, columns.group_of]
    power, rate = (np.einsum("jn,jnk->nk", shares, each) for each in (columns.power, columns.rate))
    return Blend(power, shares, rate - instance.rates(power))


def round_and_climb(instance: Instance, columns: Columns, blended: Blend, weight: Floats) -> None:
    """A carrier that loses by its blend takes one column. Those of a group take them in the mixed shares."""
    loss, power = blended.shortfall @ weight, blended.power.copy()
    mixed = np.flatnonzero(loss > 1e-9 * (instance.highest_rate @ weight) / instance.carriers)
    for group in np.unique(columns.group_of[mixed]):
        carriers = mixed[columns.group_of[mixed] == group]
        order = np.argsort(-blended.shares[:, carriers[0]], kind="stable")
        places = (np.arange(len(carriers)) + 0.5) / len(carriers) if len(carriers) > 1 else [0.0]
        chosen = np.searchsorted(np.cumsum(blended.shares[order, carriers[0]])[:-1], places)
        power[carriers] = columns.power[order[chosen], carriers]
    room = max(_FREE_POWERS // instance.users, 1)
    free = np.argsort(-loss, kind="stable")[: room if room >= instance.carriers else min(room, len(mixed))]
    instance.offer(power)
    instance.offer(climb(instance.rates, instance.constraints, power, free, instance.clock.check))
