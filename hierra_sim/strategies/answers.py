"""Check what a user's algorithm returns: its shape, its budgets and its rates."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..checks import Floats
from ..network import FEASIBILITY_SLACK, Network, allocation_shape, budget_use, has_shared_budgets, user_power

# By this share of a budget, float32 or a solver's tolerance misses full power or none.
_ROUNDING = 1e-6

# The flat index of a network, and what is wrong with its allocation.
Faults = Iterator[tuple[int, str]]


class WrongAnswer(Exception):
    """An algorithm returned something that is no allocation."""


def as_powers(answer: Any, net: Network) -> Floats:
    if hasattr(answer, "power") and hasattr(answer, "status"):
        answer = answer.power
    try:
        power = np.asarray(answer)
    except ValueError:
        power = np.asarray(None)
    if power.dtype.kind not in "fiub":
        raise WrongAnswer(f"it returned {answer!r:.60}, not real powers")
    wanted = (*net.shape, *allocation_shape(net))
    if not net.shape and not net.carriers:
        if power.size != net.users or power.squeeze().ndim > 1:
            raise WrongAnswer(f"it returned shape {power.shape}, not one power for each of {net.users} users")
    # Only as squeeze() leaves it: shape (K, 1) comes from a function that mistakes the batch's axis.
    elif power.shape not in (wanted, (*wanted, 1), tuple(size for size in wanted if size != 1)):
        each = " and ".join(["network"] * bool(net.shape) + ["carrier"] * net.carriers)
        raise WrongAnswer(f"it returned shape {power.shape}, not {wanted}: a row of powers for each {each}")
    return power.reshape(wanted)


def clip_and_check(net: Network, power: Floats) -> Faults:
    """Take what rounding has added off `power`, in place, and name the faults that are more than that."""
    by_carrier = power if net.carriers else power[..., None, :]
    yield from _clip_each_power(net, by_carrier)
    if net.carriers:
        spent = user_power(net, power)
        for n, at in _first_of_each(net, spent > net.p_max * (1 + _ROUNDING)):
            total = f"power[:, {at[-1]}] adds up to {spent[at]:.7g} W over the carriers"
            yield n, f"{total}, above p_max = {net.p_max[at]:.7g} W"
        by_carrier *= _share_that_fits(spent, net.p_max)[..., None, :]
    if has_shared_budgets(net):
        yield from _scale_to_shared_budgets(net, power, by_carrier)
    if net.min_rate.any():
        rate = net.rate(power)
        for n, at in _first_of_each(net, rate < net.min_rate * (1 - FEASIBILITY_SLACK)):
            yield n, f"rate[{at[-1]}] = {rate[at]:g} bit/s is below min_rate = {net.min_rate[at]:g}"


def _clip_each_power(net: Network, by_carrier: Floats) -> Faults:
    p_max = np.broadcast_to(net.p_max[..., None, :], by_carrier.shape)
    inside = (by_carrier >= -_ROUNDING * p_max) & (by_carrier <= p_max * (1 + _ROUNDING))
    for n, at in _first_of_each(net, ~inside):
        entry = f"power[{at[-2]}, {at[-1]}]" if net.carriers else f"power[{at[-1]}]"
        yield n, f"{entry} = {by_carrier[at]:g} W is not within 0 and p_max = {p_max[at]:g} W"
    np.clip(by_carrier, 0.0, p_max, out=by_carrier)


def _scale_to_shared_budgets(net: Network, power: Floats, by_carrier: Floats) -> Faults:
    used, shares = budget_use(net, user_power(net, power)), net.budget_weights > 0
    for n, at in _first_of_each(net, used > net.budget_limits * (1 + _ROUNDING)):
        users = np.flatnonzero(shares[at]).tolist()
        names = ", ".join(map(str, users[:8])) + ", ..." * (len(users) > 8)
        limit = net.budget_limits[at]
        yield n, f"users {names} send {used[at]:.7g} W, above their shared budget of {limit:.7g} W"
    fits = np.broadcast_to(_share_that_fits(used, net.budget_limits)[..., None], shares.shape)
    by_carrier *= fits.min(axis=-2, where=shares, initial=1.0, keepdims=True)


def _share_that_fits(used: Floats, limit: Floats) -> Floats:
    """1 where the excess is no more than the rounding of a sum, so that such an answer is kept as it is."""
    return np.divide(limit, used, out=np.ones(used.shape), where=used > limit * (1 + FEASIBILITY_SLACK / 2))


def _first_of_each(net: Network, mask: np.ndarray) -> Iterator[tuple[int, tuple[Any, ...]]]:
    """For each network that has any: its flat index, and the index in `mask` of its first true entry."""
    size = int(np.prod(mask.shape[len(net.shape) :]))
    rows = mask.reshape(-1, size)
    for n in np.flatnonzero(rows.any(axis=1)).tolist():
        yield n, np.unravel_index(n * size + rows[n].argmax(), mask.shape)
