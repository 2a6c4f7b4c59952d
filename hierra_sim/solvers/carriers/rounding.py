"""From a mixture of columns to an allocation."""

from dataclasses import dataclass

import numpy as np

from ...checks import Floats
from ..constrained_climb import climb
from .instance import CarrierInstance, Columns
from .master import Mixture

# The most powers that a climb has as variables of their own.
_FREE_POWERS = 32
_TRACES = (1e-12, 1e-9, 1e-6)


@dataclass(frozen=True)
class Blend:
    """The mixed powers, which keep every budget."""

    power: Floats
    # By allocation and carrier.
    shares: Floats
    # What each carrier's rates fall short of the mixed rates, in bit/s.
    shortfall: Floats


def blend(instance: CarrierInstance, columns: Columns, mixture: Mixture) -> Blend:
    shares = mixture.shares[:, columns.group_of]
    power, rate = (np.einsum("jn,jnk->nk", shares, each) for each in (columns.power, columns.rate))
    return Blend(power, shares, rate - instance.rates(power))


def round_and_climb(instance: CarrierInstance, columns: Columns, blended: Blend, weight: Floats) -> None:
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
    instance.try_power(power)
    instance.try_power(climb(instance.rates, instance.constraints, power, free, instance.clock.check))


def serve_everyone(instance: CarrierInstance, power: Floats) -> None:
    """A geometric mean needs some rate of each user, but a slight weight less than a programme resolves."""
    rates = instance.rates
    is_off = (instance.constraints.share > 0) & (rates(power).sum(axis=0) < 1e-9 * instance.highest_rate)
    if is_off.any():
        for_sinr_of_1 = np.fmin(rates.disturbance(power) / rates.direct, instance.most)
        for sinr in _TRACES:
            instance.try_power(np.where(is_off, sinr * for_sinr_of_1, power))
