"""The level that an allocation reaches in a goal, and one that none exceeds. Batches have one axis here."""

import numpy as np

from ...antennas import AntennaNetwork, Downlink, squared
from ...checks import Floats
from ...network import FEASIBILITY_SLACK, Network, gee_of, throughput_of
from .. import rows
from .duality import DualUplink

_CAPACITY_STEPS = 60
# Half of what `is_feasible` allows, so that it agrees whatever it rounds.
_SLACK = FEASIBILITY_SLACK / 2


def level_of(net: Network, goals: Floats, power: Floats, rate: Floats) -> Floats:
    """Return it for powers that keep the budgets, or -inf where they miss the goal or a minimum rate."""
    return _level(net, goals, rate, throughput_of(net, rate), gee_of(net, rate, power), power.sum(axis=-1))


def _level(net: Network | AntennaNetwork, goals: Floats, rate: Floats, *totals: Floats) -> Floats:
    throughput, gee, spent = totals
    values = np.column_stack([throughput, gee, -spent, rate, rate])
    least = np.maximum(net.min_rate, goals[:, rows.COMMON_RATE, None])
    needed = np.column_stack(
        [goals[:, rows.THROUGHPUT], goals[:, rows.GEE], -goals[:, rows.BUDGET], 0 * rate, least]
    )
    steps = goals[:, [rows.THROUGHPUT_STEP, rows.GEE_STEP, rows.BUDGET_STEP]]
    steps = np.column_stack([steps, goals[:, rows.GOAL_HEAD :], 0 * rate])
    met = np.where(values >= needed - _SLACK * abs(needed), np.inf, -np.inf)
    level = np.divide(values - needed, steps, out=met, where=steps > 0).min(axis=-1)
    return np.where(np.isnan(level), -np.inf, level)


def first_bound(net: AntennaNetwork, goals: Floats) -> Floats:
    """Return a bound that needs no search: from each user alone, and from the sum capacity."""
    most = net.p_max[:, None] if isinstance(net, Downlink) else net.p_max
    unit = net.bandwidth / np.log(2)
    rate = unit[:, None] * np.log1p(squared(net.channel * net.serves).sum(axis=-1) * most / net.noise)
    throughput = np.minimum(
        (net.weights * rate).sum(axis=-1), unit * net.weights.max(axis=-1) * _sum_capacity(net)
    )
    grown = 1 + 1e-9
    return _level(
        net, goals, grown * rate, grown * throughput, grown * throughput / net.p_static, 0 * throughput
    )


def _sum_capacity(net: AntennaNetwork) -> Floats:
    """Return a bound on it in nats, with all antennas together: log det(1 + G diag(q)), which is concave."""
    is_down = isinstance(net, Downlink)
    noise = net.noise if is_down else net.noise.min(axis=-1, keepdims=True)
    channel = net.channel / np.sqrt(noise)[..., None]
    gram, eye = channel @ channel.conj().swapaxes(-1, -2), np.eye(net.users)
    power = np.broadcast_to(net.p_max[:, None] / net.users if is_down else net.p_max, gram.shape[:-1])
    # Rounding would decide the determinant.
    is_doubtful = squared(channel).sum(axis=(1, 2)) * power.sum(axis=-1) > 1e9
    gram, bound = np.where(is_doubtful[:, None, None], 0.0, gram), np.full(len(gram), np.inf)
    for _ in range(_CAPACITY_STEPS if is_down else 1):
        system = eye + gram * power[:, None]
        slope = np.diagonal(np.linalg.solve(system, gram), axis1=1, axis2=2).real.clip(min=1e-300)
        tangent = net.p_max * slope.max(axis=-1) - (slope * power).sum(axis=-1) if is_down else 0.0
        bound = np.minimum(bound, np.linalg.slogdet(system)[1] + tangent)
        power = power * slope * (power.sum(axis=-1) / ((power * slope).sum(axis=-1) + 1e-300))[:, None]
    return np.where(is_doubtful, np.inf, bound + 1e-5)


def network_rows(
    dual: DualUplink, min_rate: Floats, max_sinr: Floats | float, free: Floats | float = 0.0
) -> Floats:
    """Return the kernel's rows. A downlink's dual may spend `free` beyond the total, at no cost."""
    net, users, grams = dual.net, np.arange(dual.net.users), dual.grams()
    own = (slice(None), dual.group_of, users, users)
    # A user that its antennas do not hear stays off.
    is_heard = grams[own].real > 1e-100
    grams[own] = np.where(is_heard, grams[own], 1.0)
    total = net.p_max + free if isinstance(net, Downlink) else np.full(net.shape, np.inf)
    p_max = np.where(is_heard, total[:, None] if isinstance(net, Downlink) else net.p_max, 0.0)
    caps = np.full(p_max.shape, np.minimum(max_sinr, 1e200))
    parts = np.stack([grams.real, grams.imag], axis=2).reshape(len(grams), -1)
    head = net.bandwidth, net.p_static, total, np.full(net.shape, free)
    return np.ascontiguousarray(np.column_stack([*head, p_max, min_rate, caps, net.weights, net.mu, parts]))
