"""Check proofs of optimal power control:  python check.py FILE...

This file stands alone, and needs only numpy. The page "Proofs" of hierra_sim's manual gives the format, and
the lemmas that the comments name. The exit code is 0 only if every file is proved.

A bound is proved by showing that no allocation meets the *demands* of being at least that good. Functions
whose names start with `guess` only choose where to look: whatever they return, no false claim passes.

Rounding. A sum of up to 4,096 products, quotients, roots or logarithms of numbers that are not negative has a
relative error below EPS. `up` and `down` allow for that. A sum of terms of both signs is raised by EPS times
the sum of their sizes. A NaN fails every comparison, and so rules nothing out. Nor does a hint that is so
small that a product with it could underflow.
"""

from __future__ import annotations

import argparse
import itertools
import math
import sys
import time
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

Array = np.ndarray
FORMAT = "hierra-sim proof 1"
EPS, TINY = 2.0**-40, 1e-200
# The share by which an allocation may miss a constraint, or its stated value.
SLACK = 2e-9
MOST_BYTES, MOST_USERS, MOST_BUDGETS = 300_000_000, 256, 4096
UNITS = {"throughput": "bit/s", "gee": "bit/J", "fairness": "bit/s", "power": "W"}
UNITS |= {"proportional": "bit/s", "wsee": "bit/J", "weighted_sum": "", "profile": ""}


class RefusedError(Exception):
    """The file is no proof."""


class RefutedError(Exception):
    """What it claims is false."""


class UnprovedError(Exception):
    """What it claims may be true, but was not shown."""


def up(x: Any) -> Any:
    return x + EPS * abs(x)


def down(x: Any) -> Any:
    return x - EPS * abs(x)


def squared(z: Array) -> Array:
    return z.real**2 + z.imag**2


class Effort:
    """Counts boxes against a cap, and watches the clock."""

    def __init__(self, boxes: float = math.inf, seconds: float = math.inf) -> None:
        self.boxes, self.most, self.deadline = 0, boxes, time.monotonic() + seconds

    def spend(self, boxes: int) -> None:
        self.boxes += boxes
        if self.boxes > self.most or time.monotonic() > self.deadline:
            raise UnprovedError(f"the search reached its cap, after {self.boxes:,} boxes")


# The problem ################################################################################################


class Arrays:
    """The arrays of a file whose names have this prefix."""

    def __init__(self, arrays: dict[str, Any], prefix: str = "") -> None:
        self.arrays, self.prefix = arrays, prefix

    def __contains__(self, name: str) -> bool:
        return self.prefix + name in self.arrays

    def __call__(self, name: str, *shape: int, kind: type = float, valid: Callable | None = None) -> Any:
        """Return one. A size of -1 stands for any. Unless `valid` says otherwise, it is from 0 to 1e100."""
        if name not in self:
            raise RefusedError(f"it has no array {self.prefix + name!r}")
        array = np.asarray(self.arrays[self.prefix + name])
        kinds = {float: "biuf", complex: "iufc", int: "iu", str: "U"}[kind]
        fits = array.ndim == len(shape) and all(n in (-1, m) for n, m in zip(shape, array.shape, strict=True))
        if array.dtype.kind not in kinds or not fits:
            raise RefusedError(f"{self.prefix + name!r} has the wrong type or shape")
        array = array.astype(kind)
        if kind is not str and not np.all(valid(array) if valid else moderate(array) & (array >= 0)):
            raise RefusedError(f"{self.prefix + name!r} has a value that it cannot have")
        return array if shape else array.item()


def anything(array: Array) -> bool:
    return True


def moderate(array: Array) -> Array:
    return abs(array) <= 1e100


def positive(array: Array) -> Array:
    return (array > 0) & moderate(array)


class Problem:
    """A network in SI units. With `channel` in the place of `gain`, its beams are to be chosen too."""

    def __init__(self, read: Arrays) -> None:
        self.weights = read("weights", -1)
        self.users = users = len(self.weights)
        self.has_beams = "channel" in read
        self.is_downlink = self.has_beams and bool(read("downlink"))
        self.has_carriers = not self.has_beams and np.ndim(read.arrays.get("gain", 0)) == 3
        if self.has_beams:
            self.channel = read("channel", users, -1, kind=complex, valid=moderate)
            self.gain, self.self_interference = np.ones((1, users, users)), np.zeros(users)
            self.budget_weights, self.budget_limits = np.zeros((0, users)), np.zeros(0)
        else:
            self.gain = read("gain", *[-1] * self.has_carriers, users, users)
            self.gain = self.gain if self.has_carriers else self.gain[None]
            self.self_interference = read("self_interference", users)
            self.budget_limits = read("budget_limits", -1)
            self.budget_weights = read("budget_weights", len(self.budget_limits), users)
        self.p_circuit = np.ones(users) if self.has_beams else read("p_circuit", users, valid=positive)
        if self.is_downlink:
            self.budget_weights, self.budget_limits = np.ones((1, users)), np.array([read("p_max")])
        self.p_max = np.full(users, read("p_max")) if self.is_downlink else read("p_max", users)
        self.min_rate, self.mu = read("min_rate", users), read("mu", users)
        self.noise, self.p_static = read("noise", users, valid=positive), read("p_static", valid=positive)
        self.max_sinr = read("max_sinr", users, valid=lambda x: x > 0)
        # The bit/s that one nat is worth.
        self.unit = read("bandwidth", valid=positive) / math.log(2)
        self.on_off = "on_off" in read and bool(read("on_off"))
        longest = max(len(self.budget_limits), self.channel.shape[1] if self.has_beams else 0)
        if not (1 <= users <= MOST_USERS and longest <= MOST_BUDGETS and len(self.gain)):
            raise RefusedError(f"it must have 1 to {MOST_USERS} users, and up to {MOST_BUDGETS} budgets")
        if self.has_beams + ("gain" in read) > 1 or (self.on_off and (self.has_beams or self.has_carriers)):
            raise RefusedError("it has beams beside gains, or a schedule with beams or carriers")
        # What each user may send while all others are off.
        self.most = np.fmin.reduce([self.p_max, *up(self.budget_limits[:, None] / self.budget_weights)])

    def rates(self, power: Array, read: Arrays) -> Array:
        """Return each user's rate in bit/s, for powers by carrier and user."""
        gain, noise = self.gain, self.noise
        if self.has_beams:
            beams = read("beams", *self.channel.shape[::-1], kind=complex, valid=moderate)
            beams = beams / np.sqrt(squared(beams).sum(axis=0))
            gain = squared(self.channel @ beams)[None]
            gain = gain if self.is_downlink else gain.swapaxes(1, 2)
        heard = np.where(np.eye(self.users), np.diag(self.self_interference), gain)
        sinr = np.diagonal(gain, axis1=1, axis2=2) * power / (noise + np.einsum("nij,nj->ni", heard, power))
        return self.unit * np.log1p(np.minimum(sinr, self.max_sinr)).sum(axis=0)

    def utility(self, objective: str, read: Arrays, rate: Array, spent: Array) -> tuple[float, float]:
        """Return an objective's value, and the size of its terms."""
        w, throughput, total = self.weights, self.weights @ rate, spent.sum()
        if objective == "weighted_sum":
            gain, cost = read("throughput_weight") * throughput, read("power_weight") * total
            return gain - cost, gain + cost
        if objective == "profile":
            shares, of_rates = self.profile(read)
            each = [(r / s, r / s) for r, s in zip(rate, of_rates, strict=True) if s]
            for name, share in shares.items():
                value, saved = self.utility(name, read, rate, spent)[0], self.p_max.sum() * (name == "power")
                each.append((abs(saved - value) / share, (saved + value) / share))
            return min(each)
        value = {
            "throughput": lambda: throughput,
            "gee": lambda: throughput / (self.mu @ spent + self.p_static),
            "fairness": lambda: rate.min(),
            "power": lambda: total,
            "proportional": lambda: np.prod(rate ** (w / w.sum())) if w.any() else 0.0,
            "wsee": lambda: w @ (rate / (self.mu * spent + self.p_circuit)),
        }[objective]()
        return float(value), float(value)

    def profile(self, read: Arrays) -> tuple[dict[str, float], Array]:
        shares = dict(zip(UNITS, read("profile", 6), strict=False))
        if not any(shares.values()) and not read("profile_rates", self.users).any():
            raise RefusedError("its profile has no weight")
        return {name: share for name, share in shares.items() if share}, read("profile_rates", self.users)


@dataclass(frozen=True)
class Demands:
    """on_rate @ r - on_power @ p >= needed, r >= least, and a geometric mean and a WSEE of at least these.

    Rates are in nats. No coefficient is negative, and all are rounded to let more allocations pass.
    """

    on_rate: Array
    on_power: Array
    needed: Array
    least: Array
    mean: float = 0.0
    wsee: float = 0.0

    def with_row(self, on_rate: Any, on_power: Any, needed: float) -> Demands:
        rate, power = (np.broadcast_to(x, self.least.shape) for x in (up(on_rate), down(on_power)))
        rows = np.vstack([self.on_rate, rate]), np.vstack([self.on_power, power])
        return replace(self, on_rate=rows[0], on_power=rows[1], needed=np.append(self.needed, down(needed)))

    def with_least(self, least: Any) -> Demands:
        return replace(self, least=np.maximum(self.least, down(least)))


def no_demands(users: int) -> Demands:
    return Demands(np.zeros((0, users)), np.zeros((0, users)), np.zeros(0), np.zeros(users))


def network_demands(net: Problem) -> Demands:
    binds = up(net.budget_weights @ net.p_max) > net.budget_limits
    weights, limits = net.budget_weights[binds], net.budget_limits[binds]
    return Demands(0 * weights, weights, -limits, down(net.min_rate / net.unit))


def at_least(demands: Demands, net: Problem, objective: str, read: Arrays, x: float) -> Demands:
    """Add the demand that an objective is at least as good as x."""
    w, nats = net.weights, x / net.unit
    if objective == "power":
        return demands.with_row(0.0, 1.0, -x) if x < math.inf else demands
    if objective == "weighted_sum":
        return demands.with_row(read("throughput_weight") * net.unit * w, read("power_weight"), x)
    if x <= 0:
        return demands
    if objective == "profile":
        shares, of_rates = net.profile(read)
        for name, share in shares.items():
            level = up(net.p_max.sum()) - down(x * share) if name == "power" else x * share
            demands = at_least(demands, net, name, read, level)
        return demands.with_least(nats * of_rates)
    return {
        "throughput": lambda: demands.with_row(w, 0.0, nats),
        "gee": lambda: demands.with_row(w, nats * net.mu, nats * net.p_static),
        "fairness": lambda: demands.with_least(nats),
        "proportional": lambda: replace(demands, mean=max(demands.mean, down(nats))),
        "wsee": lambda: replace(demands, wsee=max(demands.wsee, down(nats))),
    }[objective]()


def mean_row(w: Array, mean: float, at: Array) -> tuple[Array, Array]:
    """Return a row that a geometric mean implies, by the logarithm's tangent `at` any rates (lemma 1)."""
    if not w.any():
        return 0 * at, 1 + 0 * at[0]
    at = np.fmin(np.fmax(at, 1e-30 * mean), 1e30 * mean)
    log = np.log(at / mean)
    return up(w / at), (w * (1 - log) - EPS * w * (1 + abs(log))).sum(axis=0)


# One band ###################################################################################################
# Arrays are by user and box, or by receiver, transmitter and box.


def times(matrix: Array, x: Array) -> Array:
    return matrix[..., 0] @ x if matrix.shape[-1] == 1 else np.einsum("ijb,jb->ib", matrix, x)


class Boxes(NamedTuple):
    """For low <= p <= high, the interference and noise are at least quiet + slopes @ (p - low)."""

    low: Array
    high: Array
    quiet: Array
    slopes: Array

    def within(self, low: Array, high: Array, keep: Any = True) -> Boxes:
        """Cut them to these corners, and drop those that are then empty."""
        low, high = np.fmax(self.low, low), np.fmin(self.high, high)
        at = np.flatnonzero(keep & (low <= high).all(axis=0))
        quiet = down(self.quiet + times(self.slopes, low - self.low))
        slopes = self.slopes if self.slopes.shape[-1] == 1 else self.slopes.take(at, -1)
        return Boxes(low.take(at, 1), high.take(at, 1), quiet.take(at, 1), slopes)


class Band:
    """One carrier, where user i has the rate min(cap_i, log(1 + a_i p_i / (1 + (b @ p)_i))).

    Its gains are rounded to raise the rates, and are then taken as exact.
    """

    is_exact = True

    def __init__(self, net: Problem, carrier: int = 0) -> None:
        # `likely` is an allocation at which to lay a tangent.
        gain, self.net, self.likely = net.gain[carrier], net, net.most[:, None]
        heard = down(np.where(np.eye(net.users), np.diag(net.self_interference), gain) / net.noise[:, None])
        self.a = np.maximum(up(np.diagonal(gain) / net.noise), 1e-60)[:, None]
        self.b = np.where(heard < 1e-60, 0.0, heard)[..., None]
        self.cap = up(np.log1p(net.max_sinr))[:, None]
        self.cap[np.diagonal(gain) == 0], self.strongest = 0.0, self.a[:, 0]

    def boxes(self, low: Array, high: Array) -> Boxes:
        return Boxes(low, high, down(1 + times(self.b, low)), self.b)


class Beams(Band):
    """An uplink whose receivers are the best, which with a total budget is also the downlink (lemma 7)."""

    is_exact = False

    def __init__(self, net: Problem) -> None:
        super().__init__(net)
        if net.users > 8 or np.ptp(net.mu if net.is_downlink else net.noise):
            raise UnprovedError("beams take up to 8 users, and one mu in a downlink or noise in an uplink")
        self.a, self.h = np.ones((net.users, 1)), net.channel / np.sqrt(net.noise)[:, None]
        self.strongest = squared(self.h).sum(axis=1)
        self.corners = np.array(list(itertools.product((0.0, 1.0), repeat=net.users))).T

    def interference(self, q: Array) -> Array:
        """Return a lower bound on it, where q is by point and user (lemma 8)."""
        h, eye = self.h, np.eye(len(self.h))
        inverse = np.linalg.inv(eye + (h @ h.conj().T) * q[:, None, :])
        # Any c whose diagonal is 0 will do. This one is about the best.
        c = np.nan_to_num(-inverse / np.diagonal(inverse, axis1=1, axis2=2)[..., None])
        c *= (1 - eye) * (q * self.strongest > 1e-14)[:, None, :]
        rest = (eye - c).reshape(-1, len(h))
        residual = abs(rest @ h) + EPS * (abs(rest) @ abs(h))
        penalty = np.where(c == 0, 0.0, squared(c) / q[:, None, :]).sum(axis=2)
        return down(1 / ((residual**2).sum(axis=1).reshape(q.shape) + penalty + 1e-60))

    def boxes(self, low: Array, high: Array) -> Boxes:
        """It is concave, so a plane that is below it at the corners is below it everywhere."""
        (users, count), width = low.shape, high - low
        corners = np.where(self.corners[..., None], high[:, None], low[:, None])
        at = self.interference(corners.reshape(users, -1).T).T.reshape(users, -1, count)
        cube = at.reshape(users, *[2] * users, count)
        rises = [np.diff(cube, axis=1 + j).reshape(users, -1, count).min(axis=1) for j in range(users)]
        slopes = np.where(width > 0, np.maximum(np.stack(rises, axis=1), 0) / width, 0.0)
        slopes *= 1 - np.eye(users)[..., None]
        plane = up(np.einsum("ijb,jcb->icb", slopes, corners - low[:, None]))
        quiet = down((at - plane).min(axis=1))
        fits = quiet > 0.5 * at.min(axis=1)
        return Boxes(low, high, np.where(fits, quiet, at.min(axis=1)), slopes * fits[:, None])


def rule_out(band: Band, demands: Demands, effort: Effort, lowest: Array | None = None) -> None:
    """Return only if no allocation meets the demands. `lowest` is a hint at the least powers."""
    stack = [first_boxes(band, demands, lowest)]
    users, size = len(band.a), len(band.a) + len(demands.needed)
    batch = max(min(2**15 // size // (1 if band.is_exact else 2**users), 2**21 // (users * size)), 1)
    while stack and stack[0][0].size:
        low, high = stack.pop()
        while stack and 2 * low.shape[1] < batch:
            low, high = (np.hstack(pair) for pair in zip(stack.pop(), (low, high), strict=True))
        if low.shape[1] > batch:
            stack.append((low[:, :-batch], high[:, :-batch]))
            low, high = low[:, -batch:], high[:, -batch:]
        effort.spend(low.shape[1])
        boxes = band.boxes(low, high)
        for _ in range(3):
            boxes = narrowed(band, demands, boxes) if boxes.low.size else boxes
        if boxes.low.size:
            boxes, scores = bounded(band, demands, boxes)
        if boxes.low.size:
            stack.append(split(band, boxes, scores))


def first_boxes(band: Band, demands: Demands, lowest: Array | None) -> tuple[Array, Array]:
    net, users = band.net, len(band.a)
    is_useful = demands.on_rate.any(axis=0) | (demands.least > 0)
    is_useful |= (net.weights > 0) & (demands.mean + demands.wsee > 0)
    low, high = np.zeros((users, 1)), ((net.p_max if net.on_off else net.most) * is_useful)[:, None]
    if lowest is not None:
        # Lemma 2: powers that meet no minimum rate with room to spare lie below all that meet them.
        q = lowest[:, None]
        is_short = (q == 0) | (q <= down(np.expm1(demands.least)[:, None] * band.boxes(q, q).quiet / band.a))
        low = q if is_short.all() else low
    if may_scale(band, demands) and high.any() and not (demands.on_power.any() or reaches_cap(band)):
        low = np.maximum(low, np.diag(high[:, 0]))[:, high[:, 0] > 0]
    low = low[:, (low <= high).all(axis=0)]
    return low, np.broadcast_to(high, low.shape)


def may_scale(band: Band, demands: Demands) -> bool:
    """Tell whether power is limited but costs nothing, so that all may be scaled up to a limit (lemma 3)."""
    is_priced = (demands.on_rate.any(axis=1) & demands.on_power.any(axis=1)).any()
    return not (is_priced or demands.wsee or band.net.on_off)


def narrowed(band: Band, demands: Demands, boxes: Boxes) -> Boxes:
    """Cut off what misses a demand even at the highest rates, and what is not stationary."""
    low, high, quiet, slopes = boxes
    best = np.minimum(up(np.log1p(band.a * high / quiet)), band.cap)
    room = up(up(demands.on_rate @ best) - down(demands.on_power @ low)) - demands.needed[:, None] + TINY
    keep = ~(room < 0).any(axis=0) & ~(best < demands.least[:, None]).any(axis=0)
    if demands.on_power.any():
        reach = np.fmin.reduce(room[:, None] / demands.on_power[..., None])
        high = np.fmin(high, up(low + reach))
    if demands.mean:
        keep &= ~((best == 0) & (band.net.weights[:, None] > 0)).any(axis=0)
    if demands.mean and band.is_exact:
        for at in (np.where(low > 0, np.sqrt(low * high), 0.1 * high), band.likely):
            low, high = by_concavity(band, demands.mean, low, high, at)
    if band.is_exact and not band.net.on_off and reaches_cap(band):
        high = np.fmin(high, up(np.expm1(band.cap) * (1 + times(band.b, high)) / band.a))
    if may_scale(band, demands):
        is_spent = (up(demands.on_power @ high) >= -demands.needed[:, None])[demands.on_power.any(axis=1)]
        is_full = (high >= band.net.most[:, None]) & (high > 0)
        keep &= is_spent.any(axis=0) | is_full.any(axis=0) | ((best == band.cap) | (low == 0)).all(axis=0)
    if demands.least.any():
        per_heard = down(np.expm1(demands.least)[:, None] / band.a)
        high = np.fmin(high, up(boxes.low + np.fmin.reduce((up(high / per_heard) - quiet)[:, None] / slopes)))
        low = np.fmax(low, down(per_heard * quiet))
    elif has_one_price(band, demands):
        least, most = water_levels(band, demands, boxes)
        low, high = np.fmax(low, least), np.fmin(high, most)
    if band.net.on_off:
        full = band.net.p_max[:, None]
        low, high = np.where(low > 0, full, 0.0), np.where(high < full, 0.0, full)
    return boxes.within(low, high, keep)


def by_concavity(band: Band, mean: float, low: Array, high: Array, at: Array) -> tuple[Array, Array]:
    """Cut boxes by a tangent of the geometric mean's logarithm, which is concave in log p (lemma 1)."""
    w, b = band.net.weights[:, None], band.b[..., 0]
    sinr = band.a * at / (heard := 1 + b @ at)
    rate = np.log1p(np.where(sinr > TINY, sinr, np.nan))
    own = np.where((w > 0) & (rate < band.cap), w * sinr / ((1 + sinr) * rate), 0.0)
    slope, size = own - (harm := at * (b.T @ (own / heard))), 4 * EPS * (own + harm)
    logs = np.where(w > 0, w * np.log(np.minimum(rate, band.cap) / mean), 0.0)
    # The slope is known only to within `size`, so each side of `at` takes the worse one.
    rising, falling = slope + size, slope - size
    most = np.fmax.reduce([g * np.log(p / at) for g in (rising, falling) for p in (low, high)])
    most[np.isnan(most)] = 0.0
    gap = (logs + most + 4 * EPS * (abs(logs) + abs(most) + w + own + harm)).sum(axis=0)
    # Where one user's term falls short, although all the others have their most.
    end = at * np.exp((most - gap) / np.where((most > gap) == (falling > 0), rising, falling))
    low = np.where(gap < 0, np.inf, np.where(falling > 0, np.fmax(low, end * (1 - 1e-9)), low))
    return low, np.where(rising < 0, np.fmin(high, end * (1 + 1e-9)), high)


def has_one_price(band: Band, demands: Demands) -> bool:
    """Tell whether one row has rates, and at most one other limits the powers."""
    is_plain = band.is_exact and not (band.net.on_off or demands.mean or demands.wsee or reaches_cap(band))
    return is_plain and len(demands.needed) <= 2 and demands.on_rate.any(axis=1).sum() == 1


def reaches_cap(band: Band) -> bool:
    return bool((band.cap[:, 0] < up(np.log1p(band.strongest * band.net.most))).any())


def water_levels(band: Band, demands: Demands, boxes: Boxes) -> tuple[Array, Array]:
    """Return the range of the powers at which the row with rates can be highest (lemma 4)."""
    (low, high, quiet, _), a, b, most = boxes, band.a, band.b[..., 0], band.net.most[:, None]
    row = int(demands.on_rate.any(axis=1).argmax())
    w, cost, loud = demands.on_rate[row, :, None], demands.on_power[row, :, None], up(1 + b @ high)
    steepest, flattest = up(w * a / (quiet + a * low)), down(w * a / (loud + a * high))
    least_harm = down(w * a * low / (loud * (loud + a * low)))
    most_harm = up(w * a * high / (quiet * (quiet + a * high)))
    cheapest, dearest = down(cost + b.T @ least_harm), up(cost + b.T @ most_harm)
    if len(demands.needed) == 2:
        use, limit = demands.on_power[1 - row, :, None], -demands.needed[1 - row]
        left = up(use * high).sum(axis=0) - limit
        at_most = np.where((low > 0) & (use > 0), (steepest - cheapest) / use, np.inf).min(axis=0)
        at_most = np.where(left < 0, 0.0, np.fmin(at_most, most_harm.sum(axis=0) / limit))
        at_least = np.where((high < most) & (use > 0), (flattest - dearest) / use, 0.0).max(axis=0)
        by_scale = (down(least_harm).sum(axis=0) - up(cost * high).sum(axis=0)) / limit
        at_least = np.fmax(at_least, np.where((high < most).all(axis=0) & (limit > 0), by_scale, 0.0))
        cheapest = down(cheapest + use * np.fmax(at_least, 0.0))
        dearest = up(dearest + np.where(use > 0, use * np.maximum(at_most, 0.0), 0.0))
        low = np.where(at_least > 0, np.fmax(low, down(high) - up(left / use)), low)
    least, highest = down(w / dearest) - up(loud / a), up(w / cheapest) - down(quiet / a)
    return np.fmax(np.minimum(down(least), most), down(low)), np.maximum(up(highest), 0.0)


class Planes:
    """Over a box, r <= rate + by_x @ x and p >= power + per_x * x, for some x from 0 to 1 (lemma 5).

    `size` is at least the sum of the sizes of each rate's terms.
    """

    def __init__(self, band: Band, boxes: Boxes) -> None:
        low, high, quiet, slopes = self.boxes = boxes
        self.offset = np.minimum(down(low + quiet / band.a), 1e3 * high + 1e-80)
        self.length, self.rise = np.log1p((high - low) / self.offset), times(slopes, high - low)
        scale = np.maximum(quiet, up(times(slopes, self.offset)))
        # The rate at the ends of a user's power, while it hears least and while it hears most.
        ends = itertools.product((quiet, quiet + self.rise), (low, high))
        self.corners = [np.log1p(band.a * p / heard) for heard, p in ends]
        low_quiet, high_quiet, low_loud, high_loud = self.corners
        fall = np.maximum(0.5 * (low_quiet - low_loud + high_quiet - high_loud), 0.0)
        fall *= self.rise > TINY * scale
        gain = high_quiet - low_loud - fall
        base = np.max([low_quiet, high_quiet - gain, low_loud + fall, high_loud - gain + fall], axis=0)
        fall /= np.log1p(self.rise / scale) + TINY * (fall == 0)
        # The tangents are at x = 1/2.
        added = self.offset * np.expm1(0.5 * self.length)
        per_x, heard = (self.offset + added) * self.length, times(slopes, added)
        self.by_x = -(fall / (scale + heard))[:, None] * slopes * per_x
        lost, spread = fall * np.log1p(heard / scale), -self.by_x.sum(axis=1)
        self.by_x[np.diag_indices(len(low))] += gain
        self.rate, self.size = base - lost + 0.5 * spread, 4 * high_quiet + lost + 2 * spread
        # How far each efficiency may be overrated without a plane, which `rows_in` says.
        self.spread = 0 * low
        self.power, self.per_x = down(low + added) - up(0.5 * per_x), down(per_x)

    def power_at(self, x: Any) -> Array:
        return self.boxes.low + self.offset * np.expm1(self.length * np.clip(x, 0, 1))


def rows_in(band: Band, demands: Demands, planes: Planes) -> list[Array]:
    """Return the demands as rows that hold in each box: by row, user and box (lemma 1)."""
    rows = [demands.on_rate[..., None], demands.on_power[..., None], demands.needed[:, None]]
    net, (low, high, *_), more = band.net, planes.boxes, []
    w, rates = net.weights[:, None], np.minimum(planes.corners, band.cap)
    if demands.mean:
        on_rate, needed = mean_row(w, demands.mean, rates.mean(axis=0))
        more.append((on_rate, 0 * on_rate, needed))
    if demands.wsee:
        drawn, most_drawn = (net.mu[:, None] * p + net.p_circuit[:, None] for p in (low, high))
        worst = np.minimum(rates[2] / drawn, rates[3] / most_drawn) * (1 - 1e-9)
        per_watt = np.fmin(rates[0] / low, band.a / planes.boxes.quiet)
        best = up(np.fmin(rates[1] / drawn, per_watt * high / most_drawn))
        # Where an efficiency hardly varies, its highest value is closer than a plane.
        twist = abs(rates[1] - rates[3] - rates[0] + rates[2])
        is_flat = (most_drawn > 2 * drawn) | (twist > 2 * (best - worst) * drawn)
        on_power = w * worst * net.mu[:, None] / drawn * ~is_flat
        needed = down(demands.wsee) - up((on_power * low + w * best * is_flat).sum(axis=0))
        more.append((up(w / drawn) * ~is_flat, on_power, needed))
        planes.spread = w * (best - worst) * is_flat
    for n, own in enumerate(zip(*more, strict=True)):
        rows[n] = np.concatenate([np.broadcast_to(rows[n], (len(demands.needed), *own[0].shape)), own])
    return rows


def bounded(band: Band, demands: Demands, boxes: Boxes) -> tuple[Boxes, Array]:
    """Add the rows up, and cut off where the sum falls short (lemma 6). Also returns scores for a split."""
    planes, least = Planes(band, boxes), demands.least[:, None]
    rows, top = rows_in(band, demands, planes), np.minimum(up(planes.corners[1]), band.cap)
    if len(rows[0]) in (1, 2) and not (least.any() or reaches_cap(band)):
        y, weight = guess_multipliers(planes, rows)
    else:
        y, weight = guess_by_programme(planes, rows, least, top)
    y, weight = np.fmax(y, 0.0), np.fmax(weight, 0.0)
    on_rate, cost = up((y[:, None] * rows[0]).sum(axis=0)), down((y[:, None] * rows[1]).sum(axis=0))
    slope = np.einsum("ib,ijb->jb", weight, planes.by_x) - cost * planes.per_x
    # What a rate counts for beyond its plane's weight, it does at one end of its range.
    rest = (on_rate - weight) * np.where(on_rate > weight, top, least)
    terms = weight * planes.rate - cost * planes.power + np.maximum(slope, 0.0) + rest
    size = weight * planes.size + cost * (abs(planes.power) + planes.per_x) + abs(rest)
    gap = terms.sum(axis=0) - (y * rows[2]).sum(axis=0)
    gap += 4 * EPS * (size.sum(axis=0) + (y * abs(rows[2])).sum(axis=0)) + TINY
    reach = up(gap / abs(slope))
    low = np.fmax(down(planes.power_at(np.where(slope > 0, 1 - reach - EPS, 0.0))), boxes.low)
    high = np.fmin(up(planes.power_at(np.where(slope < 0, reach, 1.0))), boxes.high)
    keep = ~(gap < 0) & (low <= high).all(axis=0)
    if band.is_exact:
        refute(band, demands, 0.5 * (low + high)[:, keep][:, :16])
    spread = y[-1:].sum(axis=0) * planes.spread
    scores = guess_scores(band.net, demands, planes, np.maximum(weight, on_rate), spread) * (high - low)
    return boxes.within(low, high, keep), scores[:, keep]


def guess_multipliers(planes: Planes, rows: list[Array]) -> tuple[Array, Array]:
    """Return those of one or two rows, and of the planes. The best of two lies where a slope is 0."""
    y = np.ones((1, planes.rate.shape[1]))
    if len(rows[0]) == 2:
        at_0 = (rows[0] * planes.rate - rows[1] * planes.power).sum(axis=1) - rows[2]
        slope = (rows[0][:, :, None] * planes.by_x).sum(axis=1) - rows[1] * planes.per_x
        size = abs(slope).sum(axis=1) + abs(at_0) + TINY
        at_0, slope = at_0 / size, slope / size[:, None]
        t = np.nan_to_num(np.clip(slope[0] / (slope[0] - slope[1]), 0, 1))
        t = np.vstack([t, 0 * y, y])
        gaps = np.maximum(slope[0] + t[:, None] * (slope[1] - slope[0]), 0).sum(axis=1)
        gaps += t * (at_0[1] - at_0[0])
        best = t[gaps.argmin(axis=0), np.arange(t.shape[1])]
        y = np.array([1 - best, best]) / size
    return y, (y[:, None] * rows[0]).sum(axis=0)


def guess_by_programme(planes: Planes, rows: list[Array], least: Array, top: Array) -> tuple[Array, Array]:
    """Return the same for any rows, by the simplex method on the linear programme in x and the rates."""
    users, count = top.shape
    span = np.maximum(top - least, 0.0)
    of_planes = np.concatenate([planes.by_x, -np.eye(users)[..., None] * span], axis=1)
    matrix = np.concatenate([of_planes, np.concatenate([-rows[1] * planes.per_x, rows[0] * span], axis=1)])
    at_0 = np.vstack([planes.rate - least, (rows[0] * least - rows[1] * planes.power).sum(axis=1) - rows[2]])
    size = abs(matrix).sum(axis=1) + abs(at_0) + TINY
    # It raises the least that any row has to spare, plus 2. Last come the limits of 1, and that aim.
    (height, width), each = matrix.shape[:2], np.arange(count)
    tableau = np.zeros((count, height + width + 1, width + 2))
    tableau[:, :height, :width] = np.nan_to_num(-matrix / size[:, None]).transpose(2, 0, 1)
    tableau[:, :height, -1], tableau[:, :height, -2] = np.nan_to_num(at_0 / size).T + 2, 1.0
    tableau[:, height:-1, :width], tableau[:, height:-1, -1], tableau[:, -1, -2] = np.eye(width), 1.0, -1.0
    # Each column and each row stands for a variable, of which the rows' slacks come first.
    of_column = np.full((count, width + 1), height + width)
    of_row = np.tile(np.arange(height + width), (count, 1))
    y = np.zeros((count, height + width + 1))
    for left in range(3 * width + 8, -1, -1):
        is_done = ~(tableau[:, -1, :-1].min(axis=1) < -1e-10) | (left == 0)
        y[each[is_done, None], of_column[is_done]] = tableau[is_done, -1, :-1]
        if is_done.any():
            tableau, of_column, of_row, each = (own[~is_done] for own in (tableau, of_column, of_row, each))
        if not len(each):
            break
        at, j = np.arange(len(each)), tableau[:, -1, :-1].argmin(axis=1)
        column = tableau[at, :, j]
        i = np.where(column > 1e-10, (tableau[..., -1] + 1e-12) / column, np.inf)[:, :-1].argmin(axis=1)
        tableau[at, :, j], tableau[at, i, j] = 0.0, 1.0
        row = tableau[at, i] / column[at, i, None]
        tableau -= column[..., None] * row[:, None]
        tableau[at, i], of_column[at, j], of_row[at, i] = row, of_row[at, i], of_column[at, j]
    return y.T[users:height] / size[users:], y.T[:users] / size[:users]


def guess_scores(net: Problem, demands: Demands, planes: Planes, weight: Array, spread: Array) -> Array:
    """Return about how much of the bound's error is due to each watt of each user's range."""
    (low, high, quiet, slopes), (low_quiet, high_quiet, low_loud, high_loud) = planes.boxes, planes.corners
    weight, rise = weight + 1e-3 * weight.max(axis=0) + TINY, planes.rise
    lost, gained = weight * (high_quiet - high_loud), weight * (high_quiet - low_quiet)
    by_heard = spread * np.minimum((high_quiet - high_loud) / (high_quiet + TINY) * (spread > 0), 1)
    by_others = times(slopes.swapaxes(0, 1), (lost * np.minimum(rise / quiet, 1) + by_heard) / (rise + TINY))
    own = 0.1 * np.minimum(planes.length, 1) + bool(demands.mean) * (1 - low_quiet / (high_quiet + TINY)) / 2
    own += bool(demands.wsee) * (high - low) / (high + (net.p_circuit / net.mu)[:, None])
    own = spread - by_heard + own * gained + abs(lost - weight * (low_quiet - low_loud))
    return np.nan_to_num(by_others + own / (high - low + TINY))


def split(band: Band, boxes: Boxes, scores: Array) -> tuple[Array, Array]:
    """Return boxes that cover these. While there are few, each is split twice, to save calls."""
    low, high, quiet, slopes = boxes
    # A box that has shrunk to a point gets a few more turns, in each of which it doubles.
    if (high - low <= 1e-11 * high).all(axis=0).sum() > 200:
        raise UnprovedError("the bound is too close to the optimum to be told from it")
    noticed = np.minimum(quiet / band.a, 1 / (slopes / quiet[:, None]).max(axis=0))
    for _ in range(2 if low.shape[1] < 100 else 1):
        at = np.where(high - low > 1e-11 * high, scores, -1.0).argmax(axis=0), np.arange(low.shape[1])
        start, end, offset = low[at], high[at], low[at] + noticed[at]
        cut = np.fmin(np.fmax(start + offset * np.expm1(0.5 * np.log1p((end - start) / offset)), start), end)
        above, below = low.copy(), high.copy()
        below[at], above[at] = (start, end) if band.net.on_off else (cut, cut)
        scores[at] *= 0.3
        low, high = np.hstack([low, above]), np.hstack([below, high])
        scores, noticed = np.tile(scores, 2), np.tile(noticed, 2)
    return low, high


def refute(band: Band, demands: Demands, power: Array) -> None:
    """Raise if one of these allocations clearly meets the demands."""
    net, power = band.net, np.minimum(power, band.net.p_max[:, None])
    power = np.where(power > 0.5 * net.p_max[:, None], net.p_max[:, None], 0.0) if net.on_off else power
    rate = np.minimum(np.log1p(band.a * power / (1 + times(band.b, power))), band.cap) * (1 - SLACK)
    spare = demands.on_rate @ rate - demands.on_power @ power * (1 + SLACK) - demands.needed[:, None]
    meets = (spare >= 0).all(axis=0) & (rate >= demands.least[:, None]).all(axis=0)
    if demands.mean:
        meets &= net.weights @ np.log(np.where(net.weights[:, None] > 0, rate / demands.mean, 1.0)) > 0
    if demands.wsee:
        meets &= net.weights @ (rate / (net.mu[:, None] * power + net.p_circuit[:, None])) >= demands.wsee
    if meets.any():
        found = ", ".join(f"{p:.10g}" for p in power[:, meets.argmax()])
        raise RefutedError(f"the powers [{found}] W do better")


# Carriers ###################################################################################################


def linear_rows(net: Problem, demands: Demands, tangents: Array) -> Demands:
    """Return the demands on the users' sums as rows alone. A mean gives one for each row of rates in nats."""
    eye, rows = np.eye(net.users), demands
    for k in range(net.users):
        rows = rows.with_row(0.0, eye[k], -net.p_max[k]).with_row(eye[k], 0.0, demands.least[k])
    for on_rate, needed in (mean_row(net.weights, demands.mean, rate) for rate in tangents if demands.mean):
        rows = rows.with_row(on_rate, 0.0, float(needed))
    return rows


def added_up(rows: Demands, y: Array) -> tuple[Array, Array, float]:
    """Return weights, prices and a need, with weights @ r - prices @ p >= need."""
    y = np.where(y < 1e-100, 0.0, y)
    need = y @ rows.needed - 2 * EPS * (y @ abs(rows.needed)) - TINY
    return up(y @ rows.on_rate), down(y @ rows.on_power), need


def rule_out_on_carriers(net: Problem, rows: Demands, read: Arrays, effort: Effort) -> None:
    """Walk a tree of ranges of the rates. At each leaf, the carriers together fall short (lemma 9)."""
    carriers, users = len(net.gain), net.users
    places = read("split_places", -1, 2, kind=int, valid=anything)
    y = read("multipliers", -1, len(rows.needed))
    leaves = zip(y, read("carrier_bounds", len(y), carriers, valid=moderate), strict=True)
    stack = [(np.zeros((carriers, users)), np.full((carriers, users), np.inf))]
    for (n, k), cut in zip(places, read("split_rates", len(places)), strict=True):
        if not stack or n >= carriers or not (n < 0 or 0 <= k < users):
            raise RefusedError("its tree is malformed")
        low, high = stack.pop()
        effort.spend(1)
        if n >= 0:
            above, below = low.copy(), high.copy()
            above[n, k], below[n, k] = max(cut, low[n, k]), min(cut, high[n, k])
            stack += [(above, high), (low, below)]
            continue
        own, bounds = next(leaves, (0 * rows.needed, np.ones(carriers)))
        weights, prices, need = added_up(rows, own)
        if not up(math.fsum(bounds)) <= need:
            raise UnprovedError("its carriers' bounds add up to too much")
        for carrier in range(carriers):
            band, demands = Band(net, carrier), no_demands(users).with_least(low[carrier])
            band.cap = np.minimum(band.cap, high[carrier, :, None])
            try:
                rule_out(band, demands.with_row(weights, prices, bounds[carrier]), effort)
            except RefutedError:
                raise UnprovedError(f"its bound on carrier {carrier} does not hold") from None
    if stack:
        raise RefusedError("its tree is malformed")


# Schedules of many links ####################################################################################

SHARES = np.array([0.0, 0.25, 0.5, 0.7, 0.85, 0.95, 1.0])[:, None]


def rule_out_schedules(net: Problem, rows: Demands, read: Arrays, effort: Effort) -> None:
    """Bound the last link, then the last two, and so on (lemma 10). All other demands are left out."""
    order, users = read("order", net.users, kind=int), net.users
    if sorted(order) != list(range(users)):
        raise RefusedError("'order' is no order of the links")
    weights, _, need = added_up(rows, read("multipliers", len(rows.needed)))
    band, w, bounds = Band(net), weights[order, None], np.append(read("suffix_bounds", users), 0.0)
    b = band.b[..., 0] * net.p_max
    noise = down(1 + np.diagonal(b))[:, None]
    a = up(band.a * net.p_max[:, None] / noise)[order]
    b = down(b * (1 - np.eye(users)) / noise)[np.ix_(order, order)]
    if not (bounds[0] < need and (np.diff(bounds) <= 0).all()):
        raise UnprovedError("its bounds on the suffixes do not fit the claim")
    for first in reversed(range(users)):
        # The next suffix covers the schedules without this one's first link.
        is_plain = up(bounds[first + 1] + w[first] * np.log1p(a[first])) <= bounds[first]
        stack = [] if is_plain else [np.ones((1, 1))]
        while stack:
            on = stack.pop()
            if on.shape[1] > 512:
                stack.append(on[:, :-512])
                on = on[:, -512:]
            effort.spend(on.shape[1])
            on = on[:, ~is_dominated(w[first:], a[first:], b[first:, first:], on)]
            most = schedule_bound(w[first:], a[first:], b[first:, first:], bounds[first:], on)
            on = on[:, ~(most <= bounds[first])]
            if on.size and first + len(on) == users:
                raise UnprovedError(f"a schedule exceeds its bound on suffix {first}")
            if on.size:
                stack.append(np.vstack([np.tile(on, 2), np.repeat([0.0, 1.0], on.shape[1])]))


def is_dominated(w: Array, a: Array, b: Array, on: Array) -> Array:
    """Tell for each node whether a link costs the others more than it earns, whichever later ones are on."""
    n, links = len(on), np.argsort(-on, axis=0, kind="stable")[: int(on.sum(axis=0).max())]
    w, a, at = w[links, 0] * np.take_along_axis(on, links, 0), a[links, 0], (links, np.arange(on.shape[1]))
    quiet, caused = 1 + (b[:n, :n] @ on)[at], b[links[:, None], links]
    loud = up(quiet + b[:, n:].sum(axis=1)[links])
    lost = np.log1p((a / (loud + a))[:, None] * caused / np.maximum(loud[:, None] - caused, 1))
    cost, earned = down(np.einsum("ib,ijb->jb", w, lost)), up(w * np.log1p(a / quiet))
    return ((w > 0) & (cost > earned + TINY)).any(axis=0)


def schedule_bound(w: Array, a: Array, b: Array, bounds: Array, on: Array) -> Array:
    """Return the most that schedules can earn whose first links are `on` or off, by link and node."""
    n = len(on)
    heard, rise = b[:, :n] @ on, b[:n, n:].sum(axis=1, keepdims=True)
    quiet = 1 + heard[:n]
    earned = (on * w[:n] * np.log1p(a[:n] / quiet)).sum(axis=0)
    lost = np.log1p(a[:n] * rise / (quiet * (quiet + rise + a[:n])))
    charge = down(b[:n, n:].T @ (on * w[:n] * lost / (rise + TINY)))
    # By link, share and node: the most that a link earns, less that share of its rate without `on`.
    top, extra = a[n:, None], (heard[n:] / (a[n:] + TINY))[:, None]
    square, linear = SHARES * extra * (1 + extra), SHARES * (1 + 2 * extra) - 1
    sinr = (np.sqrt(linear**2 + 4 * square * (1 - SHARES)) - linear) / (2 * square)
    sinr = np.fmax(np.fmin(sinr, top), 0.0)
    alone, damped = np.log1p(sinr), 1 + extra * sinr
    slope = (1 + sinr) / (damped * (damped + sinr)) - SHARES
    unpaid = np.log1p(sinr / damped) - SHARES * alone
    unpaid += np.maximum(-slope * alone, slope * (np.log1p(top) - alone))
    terms = np.maximum(w[n:, None] * unpaid - charge[:, None], 0.0)
    terms -= SHARES * np.diff(bounds[n:])[:, None, None]
    least = np.zeros((len(SHARES), on.shape[1]))
    for term in terms:
        least = np.minimum.accumulate(least + term)
    return earned + least[-1] + 8 * EPS * (bounds[0] + (w * np.log1p(a)).sum())


# The relaxation in SINRs ####################################################################################

FREQUENCY, CELLS = 0.42, 128
# The start of cosh z - 1 as a series in 1 - cos(FREQUENCY z), highest power first.
RATIOS = [(k * k + FREQUENCY**-2) / ((k + 1) * (2 * k + 1)) for k in range(6)]
SERIES = down(np.append(np.cumprod(RATIOS)[::-1], 0))


class Hats:
    """The hats of each user's v, which is base + Σ rise φ, on the users that have any (lemma 12)."""

    def __init__(self, read: Arrays, users: int) -> None:
        owner = read("hat_users", -1, kind=int, valid=lambda k: len(k) and (k >= 0) & (k < users))
        self.kept, self.first, self.user = np.unique(owner, return_index=True, return_inverse=True)
        self.base, self.rise = read("bases", len(self.kept)), read("rises", len(owner), valid=positive)
        self.has_left, self.last = np.diff(owner, prepend=-1) == 0, np.append(self.first[1:], len(owner)) - 1
        self.left_rise = np.where(self.has_left, np.roll(self.rise, 1), 0.0)
        if (np.diff(owner) < 0).any() or (self.rise <= self.left_rise).any() or len(owner) > 4000:
            raise RefusedError("its knots are out of order, or too many")
        start, knot = (self.base[self.user, None] + rise[:, None] for rise in (self.left_rise, self.rise))
        # The ends of each interval's cells, from 0 to 1, and their v.
        growth = np.log1p((knot - start) / (start + np.minimum(knot, 1))) + 1e-9
        self.t = np.expm1(growth * np.linspace(0, 1, CELLS + 1)) / np.expm1(growth)
        self.t[:, -1] = 1.0
        self.v = start * (1 - self.t) + knot * self.t

    def linear(self, base: Array, rise: Array) -> Array:
        """Return, by user, the coefficients in (1, φ)."""
        return np.column_stack([base, (np.arange(len(base))[:, None] == self.user) * rise])

    def own_form(self, matrix: Array) -> tuple[Array, Array, Array]:
        """Return a user's own part of (1, φ)ᵀ matrix (1, φ) on each interval, as powers 0 to 2 of t."""
        row, diagonal = matrix[0] + matrix[:, 0], np.diagonal(matrix)
        entries = row[:-1], diagonal[:-1], np.diagonal(matrix, 1) + np.diagonal(matrix, -1)
        left_row, left, mixed = (np.where(self.has_left, own, 0.0)[:, None] for own in entries)
        return left_row + left, row[1:, None] - left_row + mixed - 2 * left, left - mixed + diagonal[1:, None]


def rule_out_by_relaxation(net: Problem, rows: Demands, read: Arrays) -> None:
    """Bound a sum of the rows by a function of the SINRs, and that by two squares (lemmas 11 to 14)."""
    weights, prices, need = added_up(rows, read("multipliers", len(rows.needed)))
    band, hats = Band(net), Hats(read, net.users)
    kept, user = hats.kept, hats.user
    signal, heard = band.a[:, 0] * net.most, band.b[..., 0] * net.most
    highest = np.minimum(up(signal / (1 + np.diagonal(heard))), net.max_sinr)
    granted = up(np.delete(weights * np.log1p(highest), kept).sum())
    w, signal, highest, least = weights[kept], signal[kept], highest[kept], down(np.expm1(rows.least[kept]))
    if not ((w > 0) & (signal > 0) & (hats.base <= down(np.sqrt(w) * least / np.sqrt(1 + least)))).all():
        raise UnprovedError("its knots do not start low enough")

    shared = net.budget_weights * net.most / (net.budget_limits[:, None] + TINY)
    budgets = np.vstack([np.eye(net.users), shared])
    shares = read("noise_shares", len(kept), len(budgets) + 1)
    shares = down(shares / (shares.sum(axis=1, keepdims=True) + TINY))
    root = np.sqrt((heard[kept] + shares[:, :-1] @ budgets)[:, kept] / signal[:, None] + 1e-120) - 1e-60
    coupling, skew = root.clip(0) * root.clip(0).T * (1 - 1e-10), np.nan_to_num(np.log(root) - np.log(root.T))
    h, own = down(np.sqrt(shares[:, -1] * (prices * net.most)[kept] / signal)), np.diagonal(coupling)
    pairs, v = coupling - np.diag(own), hats.linear(hats.base, hats.rise)

    def sinr_at(v: Array) -> Array:
        x = v / np.sqrt(w[user, None])
        return x * (0.5 * x + np.sqrt(1 + 0.25 * x * x))

    def term(v: Array, sinr: Array) -> tuple[Array, Array]:
        gain = w[user, None] * np.log1p(sinr) + v * v / (sinr + TINY)
        loss = (2 * h[user, None] + own[user, None] * v) * v
        return gain - loss, gain + loss

    # On each cell, a line above the user's term: its values at the cell's two ends.
    middle = 0.5 * (hats.v[:, :-1] + hats.v[:, 1:])
    value, size = term(middle, sinr_at(middle))
    slope = 2 * (np.sqrt(w[user, None] / (1 + sinr_at(middle))) - h[user, None] - own[user, None] * middle)
    value += 8 * EPS * size
    form, amplitude = down(v.T @ pairs @ v), hats.rise
    if least.any():
        # g = v / SINR at the cells' ends. Beyond the last knot, v stays and the SINR rises.
        g = np.sqrt(w[user, None] / (1 + sinr_at(hats.v)))
        by_users, by_pairs, amplitude = for_least_sinrs(hats, least, highest, coupling, h, g, sinr_at(hats.v))
        value, form = value + by_users, form + by_pairs
    at_lower, at_upper = value + slope * (hats.v[:, :-1] - middle), value + slope * (hats.v[:, 1:] - middle)
    top = hats.v[:, -1:]
    beyond, size = term(top, np.maximum(highest[user, None], sinr_at(top)))
    beyond += 8 * EPS * size - term(top, sinr_at(top))[0]
    at_upper[hats.last, -1] += np.maximum(beyond[hats.last, 0], 0)

    # The two squares, whose matrices are positive semidefinite because they are products.
    factor = read("factor", -1, len(user) + 1, valid=moderate)
    phased = read("phased", -1, kind=int, valid=lambda k: np.diff(k, prepend=-1, append=len(user)) > 0)
    other = read("phase_factor", -1, len(phased), kind=complex, valid=moderate)
    versine = read("versines", len(phased), len(phased))
    if max(len(factor), len(other)) > 4001:
        raise RefusedError("its factors have too many rows")
    total = factor.T @ factor - form + 2 * EPS * (abs(factor).T @ abs(factor) + abs(form))
    of, hermitian = np.ix_(user[phased], user[phased]), other.conj().T @ other
    twisted = down(pairs[of] * np.outer(amplitude[phased], amplitude[phased]))
    at, slope = np.polyval(SERIES, versine), np.polyval(np.polyder(SERIES), versine)
    worst = abs(hermitian * np.exp(1j * FREQUENCY * skew[of]) + twisted * slope)
    worst -= twisted * (at + slope * (1 - versine))
    error = 4 * EPS * (abs(other).T @ abs(other) + twisted * (at + slope * (2 + versine)))
    total[np.ix_(phased + 1, phased + 1)] += np.where(of[0] == of[1], hermitian.real, worst) + error
    left = np.where(user[:, None] == user, 0.0, total[1:, 1:] + total[1:, 1:].T)
    total[0, 1:] += up(0.5 * np.maximum(np.maximum.reduceat(left, hats.first, axis=1), 0).sum(axis=1))

    # Each user alone: a line plus a parabola, which exceeds its chord by a quarter of the curvature at most.
    constant, linear, square = hats.own_form(total + 8 * EPS * abs(total))
    parabola = constant + hats.t * (linear + hats.t * square)
    parabola += EPS * (abs(constant) + abs(linear) + abs(square))
    cells = np.maximum(at_lower + parabola[:, :-1], at_upper + parabola[:, 1:])
    cells += np.maximum(-square, 0) * np.diff(hats.t) ** 2 / 4
    best = np.maximum.reduceat(cells.max(axis=1), hats.first)
    bound = granted + total[0, 0] + best.sum()
    if not bound + 8 * EPS * (granted + abs(total[0, 0]) + abs(best).sum()) < need:
        raise UnprovedError(f"its relaxation bounds a sum by {bound:.9g}, where {need:.9g} is needed")


def for_least_sinrs(
    hats: Hats, least: Array, highest: Array, coupling: Array, h: Array, g: Array, sinr: Array
) -> tuple[Array, Array, Array]:
    """Return what lemma 13 adds to the users' terms and to the form, and each hat's least amplitude."""
    user, held, v = hats.user, least > 1e-12, hats.linear(hats.base, hats.rise)
    diagonal, base = np.where(held, 1.02 / least, np.inf), g[hats.first, 0]
    fall = g[:, -1] - base[user]
    chord, field = hats.linear(base, fall), coupling @ v + hats.linear(h, 0 * fall)
    matrix = np.diag(diagonal[held]) - coupling[np.ix_(held, held)]
    residual, rise = (chord - field)[held], np.zeros(v.shape)
    # Any rise will do. This one is the best.
    rise[held] = e = -np.linalg.solve(matrix, residual)
    size = abs(e).T @ (2 * (abs(chord) + field)[held] + abs(matrix) @ abs(e))
    by_pairs = -e.T @ (2 * residual + matrix @ e) - 4 * EPS * size
    left_fall = np.where(hats.has_left, np.roll(fall, 1), 0.0)
    chord = base[user, None] + left_fall[:, None] * (1 - hats.t) + fall[:, None] * hats.t
    lowest = g[:, 1:].copy()
    lowest[hats.last, -1] = np.minimum(lowest[hats.last, -1], hats.v[hats.last, -1] / highest)
    error = np.maximum(chord[:, :-1] - lowest, g[:, :-1] - chord[:, 1:]) + 4 * EPS * base[user, None]
    by_users = 1.01 * error**2 / (diagonal[user, None] - 1 / np.maximum(sinr[:, :-1], least[user, None]))
    raised, is_own = v + rise - EPS * (abs(rise) + v * held[:, None]) * 4, np.arange(len(v))[:, None] == user
    by_others = np.minimum.reduceat(np.where(is_own, 0.0, raised[:, 1:]), hats.first, axis=1)
    start = raised[:, 0] + down(np.minimum(by_others, 0).sum(axis=1))
    amplitude = down(start[user] + raised[:, 1:].T[is_own.T])
    is_positive = (start >= 0) & (np.minimum.reduceat(amplitude, hats.first) >= 0)
    return np.where(held[user, None], by_users, 0.0), by_pairs, np.where(is_positive[user], amplitude, 0.0)


# A whole proof ##############################################################################################


@dataclass
class Stage:
    """One objective under fixed constraints, which are objectives with the values that they must reach."""

    net: Problem
    read: Arrays
    fixed: list[tuple[str, float]] = field(default_factory=list)

    def __post_init__(self) -> None:
        read, net = self.read, self.net
        self.objective, self.bound = read("objective", kind=str), read("bound", valid=anything)
        if self.objective not in UNITS:
            raise RefusedError(f"the objective {self.objective!r:.40} is unknown")
        self.sign = -1 if self.objective == "power" else 1
        power = read("power", *[len(net.gain)] * net.has_carriers, net.users, valid=anything)
        self.power = None if np.isnan(power).all() else power.reshape(-1, net.users)
        self.rate = None
        if self.power is not None:
            self.rate = net.rates(self.power, read)

    @property
    def demands(self) -> Demands:
        """Those of reaching the bound. A bound of NaN claims that the constraints alone are too much."""
        demands = network_demands(self.net)
        for objective, x in self.fixed + [(self.objective, self.bound)] * (not math.isnan(self.bound)):
            demands = at_least(demands, self.net, objective, self.read, x)
        return demands

    def check_allocation(self) -> float:
        """Return its value, which must be the stated one, once it has met every constraint."""
        net, power, rate = self.net, self.power, self.rate
        assert power is not None and rate is not None
        spent = power.sum(axis=0)
        tests = {
            "the powers' range": (power >= 0) & (spent <= net.p_max * (1 + SLACK)),
            "a shared budget": net.budget_weights @ spent <= net.budget_limits * (1 + SLACK),
            "a minimum rate": rate >= net.min_rate * (1 - SLACK),
            "the rule of on or off": (spent == 0) | (spent >= net.p_max * (1 - SLACK)) | (not net.on_off),
        }
        for name, x in self.fixed:
            value = net.utility(name, self.read, rate, spent)[0]
            sign = -1 if name == "power" else 1
            tests[f"the {name} {x:.9g}"] = sign * value >= sign * x - SLACK * x
        for name, holds in tests.items():
            if not np.all(holds):
                raise RefutedError(f"the allocation does not keep {name}")
        value, size = net.utility(self.objective, self.read, rate, spent)
        if not abs(value - (stated := self.read("value", valid=anything))) <= SLACK * size:
            raise RefutedError(f"the allocation has the value {value:.10g}, not {stated:.10g}")
        if not self.sign * (value - self.bound) <= SLACK * size:
            raise RefutedError(f"the allocation's own value {value:.10g} beats the bound {self.bound:.10g}")
        return value

    def check_bound(self, effort: Effort) -> None:
        net, read, demands = self.net, self.read, self.demands
        if net.has_beams and demands.wsee:
            raise UnprovedError("WSEE has no proof with beams")
        if self.objective == "power" and self.bound <= 0:
            return
        gains = squared(net.channel) / net.noise[:, None] if net.has_beams else net.gain / net.noise[:, None]
        direct = gains.sum(axis=1) if net.has_beams else np.diagonal(gains, 0, 1, 2)
        sizes = np.concatenate([net.most, net.weights, direct, demands.on_rate, demands.on_power], axis=None)
        if math.isinf(self.bound) or ((sizes > 0) & (sizes < 1e-50)).any() or max(*sizes, gains.max()) > 1e50:
            raise UnprovedError("its numbers are too large or too small for the allowance for rounding")
        if len(net.gain) > 1:
            rows = linear_rows(net, demands, read("tangents", -1, net.users)[:1000])
            rule_out_on_carriers(net, rows, read, effort)
        elif "factor" in read and not net.has_beams:
            rule_out_by_relaxation(net, demands, read)
        elif "suffix_bounds" in read and net.on_off:
            rule_out_schedules(net, demands, read, effort)
        else:
            lowest = read("least_power", net.users) if "least_power" in read else None
            band = Beams(net) if net.has_beams else Band(net)
            band.likely = (
                read("tangent_power", net.users)[:, None] if "tangent_power" in read else band.likely
            )
            rule_out(band, demands, effort, lowest)

    def claim(self, value: float | None) -> str:
        """Return what it proves, in words."""
        given = [f"{name} {'><'[name == 'power']}= {x:.10g} {UNITS[name]}" for name, x in self.fixed]
        where = f" with {' and '.join(given)}" * bool(given)
        kind, unit = "schedule" if self.net.on_off else "allocation", f" {UNITS[self.objective]}".rstrip()
        if math.isnan(self.bound):
            return f"no {kind}{where} is feasible"
        # Ten digits, with the last one moved outwards.
        bound = f"{self.bound + self.sign * 1e-9 * abs(self.bound):.10g}{unit}"
        claim = f"no {kind}{where} has {self.objective} {'above' if self.sign > 0 else 'below'} {bound}"
        return claim if value is None else f"{claim}; this one has {value:.9g}{unit}"


def stages_of(arrays: dict[str, Any]) -> list[Stage]:
    """Return the stages, each with the constraints that those before it set."""
    read = Arrays(arrays)
    if read("format", kind=str) != FORMAT:
        raise RefusedError(f"its format is not {FORMAT!r}")
    net, stages = Problem(read), []
    fixed = [("throughput", read("throughput"))] if "throughput" in read else []
    fixed += [("power", read("total_power"))] if "total_power" in read else []
    for number in range(1, 7):
        if "objective" not in (earlier := Arrays(arrays, f"stage{number}_")):
            break
        stages.append(stage := Stage(net, earlier, fixed))
        if stage.power is None or stage.objective in ("weighted_sum", "profile"):
            raise RefusedError(f"stage {number} leaves nothing to keep")
        fixed = [*fixed, (stage.objective, earlier("kept", valid=lambda x: x >= 0))]
    return [*stages, Stage(net, read, fixed)]


class Verdict(NamedTuple):
    """`status` is "proved", "unproved", "false" or "refused", and `text` says what was proved, or why not."""

    status: str
    text: str
    boxes: int = 0


def check(arrays: dict[str, Any], effort: Effort, check_bound: Callable = Stage.check_bound) -> Verdict:
    """Judge a proof. Its writer passes a `check_bound` that first adds a stage's hints."""
    lines = []
    try:
        with np.errstate(all="ignore"):
            stages = stages_of(arrays)
            for number, stage in enumerate(stages, 1):
                lines.append(f"stage {number}: " * (len(stages) > 1))
                value = None if stage.power is None else stage.check_allocation()
                check_bound(stage, effort)
                lines[-1] += stage.claim(value)
    except (RefusedError, RefutedError, UnprovedError, np.linalg.LinAlgError) as error:
        status = {RefusedError: "refused", RefutedError: "false"}.get(type(error), "unproved")
        return Verdict(status, "".join(lines[-1:]) + str(error), effort.boxes)
    return Verdict("proved", "\n".join(lines), effort.boxes)


def check_file(path: Any, seconds: float) -> Verdict:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
                return Verdict("refused", f"its arrays take more than {MOST_BYTES // 10**6} MB")
        with np.load(path, allow_pickle=False) as file:
            arrays = dict(file)
    except Exception as error:
        # Damage shows as errors of many kinds, from zipfile, zlib and numpy.
        return Verdict("refused", f"it cannot be read as an .npz file ({type(error).__name__}: {error})")
    return check(arrays, Effort(seconds=seconds))


def main() -> int:
    parser = argparse.ArgumentParser(description="Check proofs of optimal power control.")
    parser.add_argument("files", nargs="+", metavar="FILE")
    parser.add_argument("--seconds", type=float, default=600, help="the cap on each file (default: 600)")
    arguments, proved = parser.parse_args(), 0
    for path in arguments.files:
        verdict = check_file(path, arguments.seconds)
        proved += verdict.status == "proved"
        print(f"{path}: {verdict.status}", *verdict.text.splitlines(), sep="\n  ", flush=True)
    print(f"{proved:,} of {len(arguments.files):,} proved")
    return 0 if proved == len(arguments.files) else 1


if __name__ == "__main__":
    sys.exit(main())
