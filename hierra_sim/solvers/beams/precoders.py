"""The standard precoders and combiners: maximum ratio, zero forcing, its regularised form, and WMMSE."""

import time
from collections.abc import Callable, Iterator

import numpy as np

from ...antennas import AntennaNetwork, Downlink, split_precoder, squared, with_unit_beams
from ...checks import Complexes, Floats
from ..goals import Goal
from ..options import SolverOptions
from ..solution import results_of
from .duality import DualUplink, adjoint, flat

LINEAR = ("mr", "zf", "rzf")
_LEAST_GAIN = 1e-6
# For the multipliers of several budgets, in each step.
_MULTIPLIER_STEPS, _MOST_EXCESS = 25, 1e-4

Allocation = tuple[Floats, Complexes]


def solve_precoder(
    name: str, net: AntennaNetwork, goal: Goal, options: SolverOptions, start: Floats | None
) -> Floats:
    """Return rows of results. WMMSE starts from regularised beams, for the powers `start` if given."""
    began, batch = time.perf_counter(), flat(net, net.shape)
    first = None if start is None else start.reshape(-1, net.users)
    (power, beams), steps = _linear(batch, "rzf" if name == "wmmse" else name, first), np.ones(batch.shape)
    if name == "wmmse":
        (power, beams), steps = _wmmse(batch, power, beams, options.max_nodes or 1000)
    results = results_of(
        batch, power, "throughput", steps, (time.perf_counter() - began) / max(1, len(power)), beams
    )
    return results.reshape(*net.shape, results.shape[-1])


def beams_of(net: AntennaNetwork, name: str) -> Complexes:
    return _linear(flat(net, net.shape), name)[1].reshape(*net.shape, net.antennas, net.users)


def wmmse_starts(net: Downlink, must_stop: Callable[[], bool]) -> Iterator[Allocation]:
    """Yield what WMMSE reaches on a batch of one: from equal powers, and then from many others."""
    starts = np.random.default_rng(0).random((32, net.users)) ** np.linspace(0, 8, 32)[:, None]
    for shares in np.split(starts, [1, 8]):
        batch = net[np.zeros(len(shares), int)]
        yield _wmmse(batch, *_linear(batch, "rzf", shares), 300, must_stop)[0]
        if must_stop():
            return


def _linear(net: AntennaNetwork, name: str, start: Floats | None = None) -> Allocation:
    dual, is_down = DualUplink(net), isinstance(net, Downlink)
    power = net.p_max if start is None else start
    if is_down:
        shares = np.ones((*net.shape, net.users)) if start is None else start + 1e-300
        power = shares / shares.sum(axis=-1, keepdims=True) * net.p_max[:, None]
    if name == "zf":
        matrix = np.zeros((*net.shape, net.antennas, net.users), complex)
        for users, antennas, channel in dual.groups:
            matrix[:, antennas[:, None], users] = np.linalg.pinv(channel, 1e-12)[..., users]
        matrix *= net.serves.swapaxes(-1, -2)
    else:
        matrix = (
            dual.combiners(power)
            if name == "rzf"
            else adjoint(net.channel * net.serves / np.sqrt(net.noise)[..., None])
        )
    if not isinstance(net, Downlink):
        return np.array(power), split_precoder(net, matrix)[1]
    return _filling(net, matrix if start is None else matrix * np.sqrt(shares)[:, None])


def _filling(net: Downlink, matrix: Complexes) -> Allocation:
    """Scale each stream until a budget that it draws on is full. With one budget, all scale alike."""
    peak = np.abs(matrix).max(axis=(1, 2), keepdims=True)
    (power, beams), (weights, limits) = split_precoder(net, matrix / (peak + 1e-300)), net.budgets
    shares = weights @ squared(beams)

    def room() -> Floats:
        return limits / ((shares * power[:, None]).sum(axis=-1) + 1e-200)

    if limits.shape[-1] > 1:
        own = np.where(shares[:, 1:] > 0, room()[:, 1:, None], np.inf).min(axis=1)
        power = power * np.where(np.isfinite(own), own, room()[:, :1])
    return power * room().min(axis=-1, keepdims=True), beams


def _wmmse(
    net: AntennaNetwork,
    power: Floats,
    beams: Complexes,
    most_steps: int,
    must_stop: Callable[[], bool] = bool,
) -> tuple[Allocation, Floats]:
    """Iterate each network until it stalls, and return its best allocation with the number of steps."""
    best, steps, last = np.full(len(power), -np.inf), np.zeros(len(power)), np.full(len(power), -np.inf)
    found, at, others = (power.copy(), beams.copy()), np.arange(len(power)), 1 - np.eye(net.users)
    budgets = net.budgets[1].shape[-1] if isinstance(net, Downlink) else 1
    worth = np.full((len(power), budgets), 1 / budgets)
    for step in range(most_steps + 1):
        fixed = with_unit_beams(net, beams)
        direct = np.diagonal(fixed.gain, axis1=1, axis2=2)
        disturbance = net.noise + (fixed.gain * others * power[:, None]).sum(axis=-1)
        sinr = direct * power / disturbance
        throughput = (net.weights * np.log1p(np.minimum(sinr, fixed.max_sinr))).sum(axis=-1)
        is_best, moves = throughput > best[at], abs(throughput - last[at]) > _LEAST_GAIN * throughput
        best[at[is_best]], last[at], steps[at] = throughput[is_best], throughput, step
        found[0][at[is_best]], found[1][at[is_best]] = power[is_best], beams[is_best]
        if not moves.any() or must_stop():
            break
        # The weight of each error times the square of the receiver's gain, and that times the gain alone.
        harm = net.weights * sinr / (disturbance * (1 + sinr))
        pull = net.weights * np.sqrt(direct * power) / disturbance
        if isinstance(net, Downlink):
            power, beams, worth = _downlink_step(net, harm, pull, worth)
        else:
            cost = (harm[..., None] * fixed.gain).sum(axis=1) + 1e-300
            power = np.minimum(pull * np.sqrt(direct) / cost, np.sqrt(net.p_max)) ** 2
            power = np.minimum(power, net.p_max)
            beams = split_precoder(net, DualUplink(net).combiners(power))[1]
        if not moves.all():
            net, at, power, beams, worth = net[moves], at[moves], power[moves], beams[moves], worth[moves]
    return found, steps


def _downlink_step(
    net: Downlink, harm: Floats, pull: Floats, worth: Floats
) -> tuple[Floats, Complexes, Floats]:
    """The multipliers sum to what the noise costs. Each rises while its budget is fuller than their mean."""
    (weights, limits), cost = net.budgets, harm * net.noise
    shares, cost = weights / (limits[..., None] + 1e-100), cost / (cost.sum(axis=-1, keepdims=True) + 1e-300)
    pace, before = np.full(worth.shape, 0.5), np.zeros(worth.shape)
    for _ in range(_MULTIPLIER_STEPS):
        price = (worth[..., None] * shares).sum(axis=1)
        matrix = DualUplink(net, price).combiners(cost) * (pull * np.sqrt(net.noise))[:, None]
        matrix /= np.abs(matrix).max(axis=(1, 2), keepdims=True) + 1e-300
        used = (shares * squared(matrix).sum(axis=-1)[:, None]).sum(axis=-1) + 1e-200
        excess = np.log(used / (worth * used).sum(axis=-1, keepdims=True))
        is_open = excess.max(axis=-1, keepdims=True) > _MOST_EXCESS
        if not is_open.any():
            break
        pace, before = pace * np.where(excess * before < 0, 0.4, 1.6), excess
        moved = (worth * np.exp(np.clip(pace * excess, -2, 2))).clip(min=1e-9)
        worth = np.where(is_open, moved / moved.sum(axis=-1, keepdims=True), worth)
    power, beams = split_precoder(net, matrix)
    return power / used.max(axis=-1, keepdims=True) * (net.p_max[:, None] > 0), beams, worth
