"""Random networks with shared budgets, a highest SINR, circuit powers and carriers, all meant to hurt."""

import numpy as np

from hierra_sim import Network

from .networks import Sampler, draw_arguments, on_each_carrier, rates, sinrs, within_budgets


def draw_extended(
    rng: np.random.Generator, count: int, users: int, carriers: int | None
) -> tuple[Network, np.ndarray]:
    """As `draw`. A batch may lack budgets, caps or both, as those networks take other paths."""
    sampler = Sampler(rng, count)
    given, witness = draw_arguments(sampler, users)
    if rng.random() < 0.8:
        given["p_circuit"] = sampler.decades(-4, 2, 1) * sampler.sometimes(
            0.5, sampler.decades(-2, 2, users), 1
        )
    if carriers:
        fading = sampler.with_zeros(sampler.decades(-1, 1, carriers, users, users), 0.15)
        given |= {"gain": given["gain"][:, None] * sampler.sometimes(0.3, 1.0, fading, 3), "carriers": True}
        parts = sampler.with_zeros(
            sampler.sometimes(0.3, 1.0, sampler.decades(-2, 0, carriers, users), 2), 0.5
        )
        witness = witness[:, None] * parts / np.maximum(parts.sum(axis=1, keepdims=True), 1e-9)
    if rng.random() < 0.65:
        given |= _shared_budgets(sampler, given["p_max"], int(rng.integers(1, 6)))
    net = Network(**given)
    witness = within_budgets(net, witness)
    if rng.random() < 0.5:
        given["max_sinr"] = _caps(sampler, net, witness)
    # A user who is above its cap in the witness gets a minimum rate at, just below or just above the cap.
    return Network(min_rate=sampler.min_rates(rates(Network(**given), witness)), **given), witness


def draw_tight(
    rng: np.random.Generator, count: int, users: int, carriers: int | None, extended: bool
) -> tuple[Network, np.ndarray]:
    """Feasible networks whose minimum rates none of `simple_allocations` meets, and their witnesses.

    A search then works for a while with no incumbent, at a level that may lie below 0.
    """
    sampler, bands = Sampler(rng, 20 * count + 100), carriers or 1
    gain = sampler.decades(0, 1.5, 1, 1, 1) * sampler.decades(-1, 0.5, bands, users, users)
    gain *= 1 + np.eye(users) * sampler.decades(-0.5, 1, 1, 1, 1)
    given = {
        "gain": gain if carriers else gain[:, 0],
        "carriers": bool(carriers),
        "p_max": sampler.sometimes(0.3, sampler.decades(-1, 1, users), np.ones(users)),
        "weights": sampler.sometimes(0.3, sampler.decades(-1, 1, users), np.ones(users)),
    }
    if extended and rng.random() < 0.7:
        weights = rng.random((sampler.count, 2, users))
        full = np.einsum("nmk,nk->nm", weights, given["p_max"])
        given |= {"budget_weights": weights, "budget_limits": full * rng.uniform(0.3, 1, full.shape)}
    if extended and rng.random() < 0.5:
        given["max_sinr"] = sampler.decades(0, 2, users)
    net = Network(**given)
    # Some witnesses switch links on and off, so that a schedule can be feasible too.
    shape = (bands, users)
    parts = sampler.sometimes(
        0.3, rng.random((sampler.count, *shape)) < 0.6, sampler.decades(-1.5, 0, *shape), 2
    )
    witness = within_budgets(net, on_each_carrier(net, net.p_max) * (parts if carriers else parts[:, 0]))
    min_rate = rates(net, witness) * (1 - sampler.decades(-3, -0.7, 1))
    is_easy = (rates(net, simple_allocations(net)) >= min_rate).all(axis=-1).any(axis=0)
    chosen = np.flatnonzero(~is_easy)[:count]
    return Network(min_rate=min_rate, **given)[chosen], witness[chosen]


def simple_allocations(net: Network) -> np.ndarray:
    """What a search may start from: nobody, each user alone, and all at a few even powers."""
    most = on_each_carrier(net, net.p_max)
    factors = [0.0, 0.01, 0.2, 1.0, *np.eye(net.users)]
    return np.array([within_budgets(net, most * factor) for factor in factors])


def _shared_budgets(sampler: Sampler, p_max: np.ndarray, budgets: int) -> dict:
    rng, (count, users) = sampler.rng, p_max.shape
    groups = rng.integers(budgets, size=(count, 1, users)) == np.arange(budgets)[:, None]
    dense = sampler.sometimes(0.3, sampler.decades(-6, 6, budgets, users), rng.random(groups.shape), 2)
    overlapping = sampler.sometimes(0.3, rng.random(groups.shape) < 0.6, sampler.with_zeros(dense, 0.5), 2)
    weights = sampler.sometimes(0.4, groups, overlapping, 2)
    weights += (
        ~weights.any(axis=-1, keepdims=True) * np.eye(users)[rng.integers(users, size=(count, budgets))]
    )
    each = weights * p_max[:, None]
    full, largest = each.sum(axis=-1), each.max(axis=-1)
    # Barely binding; just what one user can send, as at a station; tight; loose; and zero.
    limits = np.choose(
        rng.choice(5, (count, budgets), p=[0.15, 0.3, 0.15, 0.37, 0.03]),
        [
            full * sampler.near_one(budgets),
            largest * sampler.sometimes(0.7, 1.0, sampler.near_one(budgets)),
            full * sampler.decades(-6, -1, budgets),
            full * rng.uniform(0.1, 1.2, full.shape),
            0.0,
        ],
    )
    # The last budget repeats the first: exactly, or in another unit and nearly.
    repeats, unit = rng.random(count) < 0.2, sampler.sometimes(0.5, 1.0, sampler.decades(-3, 3, 1))
    weights[repeats, -1] = (weights[:, 0] * unit)[repeats]
    limits[repeats, -1:] = (limits[:, :1] * unit * np.where(unit == 1, 1, sampler.near_one()))[repeats]
    return {"budget_weights": weights, "budget_limits": limits}


def _caps(sampler: Sampler, net: Network, witness: np.ndarray) -> np.ndarray:
    rng, users = sampler.rng, net.users
    at_witness = sinrs(net, witness).max(axis=-2)
    alone = [sinrs(net, on_each_carrier(net, net.p_max * only)).max(axis=-2) for only in np.eye(users)]
    reachable = np.sum(alone, axis=0)
    caps = np.choose(
        rng.integers(6, size=at_witness.shape),
        [
            at_witness * sampler.near_one(users),
            at_witness * sampler.decades(-2, 1, users),
            reachable * sampler.near_one(users),
            reachable * sampler.decades(-3, 0, users),
            sampler.decades(-1, 3, users),
            np.inf,
        ],
    )
    return np.where(caps > 0, sampler.sometimes(0.25, caps[:, :1] + (caps[:, :1] == 0), caps), 1.0)
