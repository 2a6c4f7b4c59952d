"""Find what the checker does not search for itself. It trusts none of this."""

import math
import time
from contextlib import suppress
from typing import Any

import numpy as np

from ..antennas import AnyNetwork
from ..checks import Floats
from ..network import Network
from ..solvers import rows
from ..solvers.engine import solve
from ..solvers.goals import SEEKING, Goal
from ..solvers.kernel_runner import borrowed_runner, doubles_at
from ..solvers.network_rows import rows_of
from ..solvers.options import DEFAULT_MEMORY, SolverOptions
from ..solvers.problems import weighted_sum_goal
from . import check
from .check import Demands, Effort, Stage, UnprovedError

Hints = dict[str, Any]
# Up to so many users the box search is tried first, and for schedules alone.
_FEW_USERS = 14


def prove_bound(net: AnyNetwork, stage: Stage, effort: Effort) -> None:
    """Add the hints that this kind of problem needs to the stage's arrays, and have its bound checked."""

    def check_with(found: Hints, effort: Effort = effort) -> None:
        stage.read.arrays.update({stage.read.prefix + name: np.asarray(own) for name, own in found.items()})
        stage.check_bound(effort)

    seconds, on_off = effort.deadline - time.monotonic(), stage.net.on_off
    if len(stage.net.gain) > 1:
        return check_with(carriers(stage, effort) if stage.sign > 0 or stage.bound != 0 else {})
    if not isinstance(net, Network) or net.carriers or net.users <= (_FEW_USERS if on_off else 8):
        return check_with(least_power(stage) | tangent_power(stage))
    # Among many users, the box search gets only a short try.
    with suppress(UnprovedError):
        boxes = math.inf if net.users <= _FEW_USERS else 5000
        return check_with(least_power(stage) | tangent_power(stage), Effort(boxes, 0.7 * seconds))
    try:
        found = suffix_bounds(stage, net, 0.2 * seconds) if on_off else relaxation(stage, net, effort)
    except UnprovedError:
        if net.users > 2 * _FEW_USERS:
            raise
        found = {}
    return check_with(found)


def least_power(stage: Stage) -> Hints:
    """Return powers that are just too low for the minimum rates, or else far too high for the budgets."""
    net, least = stage.net, stage.demands.least
    if not least.any():
        return {}
    if net.has_beams:
        beams, power = check.Beams(net), 1e-9 * net.most + 1e-60
        for _ in range(300):
            needed = np.expm1(least) * beams.interference(power[None])[0]
            needed *= min(1.0, 2 * net.most.sum() / needed.sum())
            power = 0.8 * needed + 0.2 * power + 1e-70
        needed = np.expm1(least) * beams.interference(power[None])[0]
        for _ in range(200):
            # Scaling down leaves every user shorter of its rate.
            if ((power <= needed * (1 - 1e-8)) | (least == 0)).all():
                break
            power = np.minimum(power, needed * (1 - 2e-8)) + 1e-70
            needed = np.expm1(least) * beams.interference(power[None])[0]
        return {"least_power": power * (least > 0)}
    band, best, low, high = check.Band(net), np.zeros(net.users), 0.0, 1 - 2e-11
    for turn in range(50):
        share = high if turn == 0 else 0.5 * (low + high)
        per_heard = share * np.expm1(least) / band.a[:, 0]
        try:
            # Measured by what each needs alone, which keeps the system well scaled.
            heard = np.linalg.solve(np.eye(net.users) - band.b[..., 0] * per_heard, np.ones(net.users))
        except np.linalg.LinAlgError:
            heard = -np.ones(net.users)
        if (heard > 0).all() and (heard * per_heard < 1e99).all():
            best, low = heard * per_heard, share
        else:
            high = share
        if low == high or (best > 2 * net.most).any():
            break
    return {"least_power": best}


def tangent_power(stage: Stage) -> Hints:
    """Return where a geometric mean's tangent is best laid: at its maximum, if that settles the claim."""
    net, mean = stage.net, stage.demands.mean
    if not mean or stage.power is None:
        return {}
    from scipy.optimize import minimize

    band, on = check.Band(net), np.flatnonzero(net.weights)
    a, b, w = band.a[on, 0], band.b[..., 0][np.ix_(on, on)], net.weights[on] / net.weights.sum()
    # A slight price on log p leaves every slope positive, so that the tangent falls all the way to p = 0.
    price, top = np.minimum(2e-6, 0.1 * w), np.log(net.most[on])

    def loss(x: Floats) -> tuple[float, Floats]:
        sinr = a * np.exp(x) / (heard := 1 + b @ np.exp(x))
        own = w * sinr / ((1 + sinr) * np.log1p(sinr))
        slope = own - np.exp(x) * (b.T @ (own / heard))
        return price @ (x - top) - w @ np.log(np.log1p(sinr) / mean), price - slope

    power = stage.power[0].copy()
    if len(on) and (power[on] > 0).all():
        ranges, precise = [(None, x) for x in top], {"ftol": 0, "gtol": 1e-10}
        found = minimize(loss, np.log(power[on]), method="L-BFGS-B", jac=True, bounds=ranges, options=precise)
        if found.fun > 0:
            power[on], power[net.weights == 0] = np.exp(found.x), 0.0
    return {"tangent_power": power}


def _highest_need(demands: Demands, weights: Floats, prices: Floats) -> Floats:
    """Return the multipliers that add the rows up to these weights and prices, with the highest need."""
    from scipy.optimize import linprog

    k, size = int(weights.argmax()), abs(demands.needed) + 1e-30
    costly = np.flatnonzero(prices > 0)
    found = linprog(
        -demands.needed / size,
        -(demands.on_power[:, costly] / prices[costly] / size[:, None]).T,
        -np.ones(len(costly)),
        (demands.on_rate[:, k] / weights[k] / size)[None],
        [1.0],
    )
    if found.x is None:
        raise UnprovedError("its constraints do not add up to one on the throughput")
    return np.maximum(found.x, 0.0) / size


def _goal_of(stage: Stage) -> Goal:
    if stage.objective == "profile":
        raise UnprovedError("a profile of many users has no proof")
    goal = Goal()
    for objective, kept in stage.fixed:
        goal = goal.keeping(objective, kept, 1.0)
    if stage.objective == "weighted_sum":
        goal = weighted_sum_goal(stage.read("throughput_weight"), stage.read("power_weight"))
    else:
        goal = goal.seeking(stage.objective)
    return Goal.from_row(goal.table(stage.net.users))


def relaxation(stage: Stage, net: Network, effort: Effort) -> Hints:
    """Tighten the relaxation until the checker accepts it."""
    from ..solvers.sinr_relaxation import SinrRelaxation

    level = stage.sign * stage.bound
    own = SinrRelaxation(net, _goal_of(stage), DEFAULT_MEMORY, cuts_ranges=False)
    if stage.power is not None:
        own.aim(stage.power[0], level)
    if stage.power is None or not own.floor < math.inf:
        raise UnprovedError("it has no relaxation")
    bounds = [math.inf] * 40
    # Until 40 steps have gained under a twentieth of what is missing.
    while not bounds[-40] - own.bound < 0.05 * (own.bound - level):
        own.step(stage.power[0], level, lambda nodes: effort.spend(0), map)
        bounds.append(own.bound)
        if own.bound < level:
            hints = _certificate(stage, own)
            try:
                check.rule_out_by_relaxation(stage.net, stage.demands, check.Arrays(hints))
            except UnprovedError:
                own.bound = math.inf
            else:
                return hints
    raise UnprovedError("the relaxation stalls above the bound")


def _certificate(stage: Stage, relaxation: Any) -> Hints:
    net, (network, cost, shares, solver) = stage.net, relaxation.last_step()
    hats, certificate, kept = solver.hats, solver.certificate, np.flatnonzero(network.kept)
    all_shares = np.zeros((len(kept), net.users + len(net.budget_limits) + 1))
    all_shares[:, [*kept, *(net.users + network.shared), -1]] = shares
    bases = hats.start[hats.first]
    return {
        "multipliers": _highest_need(
            stage.demands, net.weights * net.unit / network.unit, cost / network.unit
        ),
        "noise_shares": all_shares,
        "hat_users": kept[hats.user],
        "bases": bases,
        "rises": hats.knot - bases[hats.user],
        "factor": _factor(certificate.real).astype("f4"),
        "phased": certificate.phased,
        "phase_factor": _factor(certificate.hermitian).astype("c8"),
        "versines": certificate.versine.astype("f4"),
    }


def _factor(matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    is_kept = values > 1e-9 * values.max(initial=0.0)
    return (vectors[:, is_kept] * np.sqrt(values[is_kept])).conj().T


def suffix_bounds(stage: Stage, net: Network, seconds: float) -> Hints:
    """Schedule the links without their constraints, and take that search's order and bounds."""
    from ..solvers.kernels.schedule.links import Links
    from ..solvers.kernels.schedule.suffix_bound import SuffixBound

    free = Network(
        net.gain, net.p_max, net.noise, net.bandwidth, 0, net.weights, self_interference=net.self_interference
    )
    value = 0.0 if stage.rate is None else net.weights @ stage.rate
    options = SolverOptions(
        rtol=min(0.7 * (stage.bound / (value + 1e-300) - 1), 0.5), max_seconds=max(seconds, 1e-3)
    )
    tables = (
        rows_of(free),
        SEEKING["throughput"].table(net.users),
        None,
        np.empty(rows.RESULT_HEAD + 2 * net.users),
    )
    with borrowed_runner("schedule.search", net.users) as runner:
        runner.load(*tables, options)
        runner.run(0, 1)
        order = doubles_at(runner.workspace.view(Links).user, net.users).view(np.int64).copy()
        bounds = np.maximum.accumulate(
            doubles_at(runner.workspace.view(SuffixBound).optimum, net.users)[::-1]
        )[::-1]
    if not 0 < bounds[0] < stage.bound:
        raise UnprovedError(
            "the bound needs more time, or the constraints that a proof of many links leaves out"
        )
    # The last row is that of the throughput, in nats.
    scale, multipliers = (
        stage.bound * (1 - 1e-9) / bounds[0] / stage.net.unit,
        np.eye(len(stage.demands.needed))[-1],
    )
    return {"order": order, "suffix_bounds": bounds * scale, "multipliers": multipliers}


class _Tree:
    """Branch and price over the carriers, on the checker's own rows."""

    def __init__(self, stage: Stage, effort: Effort) -> None:
        self._net, self._demands, self._effort = stage.net, stage.demands, effort
        self.tangents = np.zeros((0, stage.net.users))
        self._lay_tangent(np.ones(stage.net.users) if stage.rate is None else stage.rate / stage.net.unit)
        self._options = SolverOptions(rtol=1e-6, max_nodes=100_000)
        self.hints: dict[str, list] = {
            "split_places": [],
            "split_rates": [],
            "multipliers": [],
            "carrier_bounds": [],
        }

    def _lay_tangent(self, rate: Floats) -> None:
        self.tangents = np.vstack([self.tangents, rate])
        self._rows = check.linear_rows(self._net, self._demands, self.tangents)
        self._size = abs(self._rows.needed)

    def padded(self, y: Floats) -> Floats:
        """Return multipliers with 0 for the tangents that have been laid since."""
        return np.pad(y, (0, len(self._size) - len(y)))

    def grow(self) -> None:
        shape = len(self._net.gain), self._net.users
        y = np.where(self._size > 0, 1 / self._size, 0.0)
        stack = [(np.zeros(shape), np.full(shape, np.inf), np.zeros((0, shape[0], 2 * shape[1])), y)]
        while stack:
            low, high, columns, y = stack.pop()
            place, cut, columns, y = self._examine(low, high, columns, y)
            self.hints["split_places"].append(place)
            self.hints["split_rates"].append(cut)
            if place[0] >= 0:
                above, below = low.copy(), high.copy()
                above[place] = below[place] = cut
                stack += [(above, high, columns, y), (low, below, columns, y)]

    def _examine(
        self, low: Floats, high: Floats, columns: Floats, y: Floats
    ) -> tuple[Any, float, Floats, Floats]:
        """Return where to split, or (-1, -1) for a leaf. A column has each carrier's rates and powers."""
        users, spare, shares = self._net.users, -math.inf, np.empty(0)
        for rounds in range(300):
            self._effort.spend(0)
            y, column, bounds, need = self._price(low, high, self.padded(y))
            if (short := need - bounds.sum()) > 0 and (short > -0.5 * spare or rounds > 30 or column is None):
                self.hints["multipliers"].append(y)
                self.hints["carrier_bounds"].append(bounds + 0.9 * short / len(bounds))
                return (-1, -1), 0.0, columns, y
            if column is None or (spare > 0 and (-short < 1.5 * spare or rounds > 30)):
                break
            columns = np.concatenate([columns, column[None]])
            spare, shares, y = self._mix(low, high, columns)
            mixed, w = (
                (shares[..., None] * np.minimum(columns[..., :users], high)).sum(axis=(0, 1)),
                self._net.weights,
            )
            if (
                spare > 0
                and (mean := self._demands.mean)
                and w @ np.log(mixed / mean + 1e-30) < 0
                and len(self.tangents) < 200
            ):
                self._lay_tangent(np.maximum(mixed, 1e-3 * self.tangents.min(axis=0)))
                spare = -math.inf
        if not shares.size:
            raise UnprovedError("a carrier could not be solved")
        rate, shares = np.minimum(columns[..., :users], high), shares[..., None]
        spread = (shares * abs(rate - (shares * rate).sum(axis=0))).sum(axis=0)
        weight = self.padded(y) @ self._rows.on_rate
        # Mixing does harm only where the mixed powers give less than the mixed rates.
        lost = ((shares * rate).sum(axis=0) - self._rates((shares * columns[..., users:]).sum(axis=0))).clip(
            0
        )
        n = int((lost @ (weight + 1e-3 * weight.mean())).argmax())
        k = int((spread[n] * (weight + 1e-3 * weight.mean())).argmax())
        mixed = rate[shares[:, n, 0] > 1e-9, n, k]
        if not np.ptp(mixed) > 1e-9 * mixed.max():
            raise UnprovedError("the carriers' prices leave a gap that no split closes")
        return (n, k), 0.5 * (mixed.min() + mixed.max()), columns[-40:], y

    def _rates(self, power: Floats) -> Floats:
        net = self._net
        own = Network(
            net.gain,
            net.most,
            net.noise,
            math.log(2),
            self_interference=net.self_interference,
            max_sinr=net.max_sinr,
        )
        return own.rate(power)

    def _price(self, low: Floats, high: Floats, y: Floats) -> tuple[Floats, Floats | None, Floats, float]:
        """Return the multipliers as used, the best column, the carriers' bounds, and their limit."""
        net, own = self._net, self._rows
        # The solver has one price, so each power is measured by its own, which must not be 0.
        y = y + 1e-13 * ~own.on_rate.any(axis=1) / (self._size + 1e-30 * (self._size == 0))
        weights, prices, need = check.added_up(own, y)
        given = {
            "self_interference": net.self_interference / prices,
            "max_sinr": np.minimum(net.max_sinr, np.expm1(high)),
        }
        carriers = Network(
            net.gain / prices, net.most * prices, net.noise, math.log(2), low, weights, **given
        )
        found = solve(carriers, Goal(throughput_step=1.0, price=1.0), self._options)
        bounds, (paid, rate) = found[:, rows.BOUND], np.split(found[:, rows.RESULT_HEAD :], 2, axis=1)
        bounds = np.nan_to_num(bounds, nan=-1e3 * (np.nansum(abs(bounds)) + abs(need) + 1))
        return y, None if np.isnan(rate).any() else np.hstack([rate, paid / prices]), bounds, need

    def _mix(self, low: Floats, high: Floats, columns: Floats) -> tuple[float, Floats, Floats]:
        """Return the most that all rows can have to spare, the shares of the columns, and the multipliers."""
        from scipy.optimize import linprog
        from scipy.sparse import coo_array

        own, (rate, power) = self._rows, np.split(columns, 2, axis=-1)
        index, carrier = np.nonzero((rate >= low * (1 - 1e-9)).all(axis=-1))
        used = self._size > 0
        values = (np.minimum(rate, high) @ own.on_rate.T - power @ own.on_power.T)[index, carrier][:, used]
        matrix = np.vstack([-values / self._size[used], np.ones(used.sum())]).T.clip(-1e9, 1e9)
        count = len(index)
        one_each = coo_array((np.ones(count), (carrier, np.arange(count))), (len(low), count + 1))
        ranges = [(0, None)] * count + [(None, 1)]
        found = linprog(
            -np.eye(1, count + 1, count)[0],
            matrix,
            -np.sign(own.needed[used]),
            one_each,
            np.ones(len(low)),
            ranges,
        )
        if found.x is None:
            raise UnprovedError("the linear programme over the carriers has failed")
        shares, y = np.zeros(rate.shape[:2]), np.zeros(len(used))
        shares[index, carrier], y[used] = (
            found.x[:-1],
            np.maximum(-found.ineqlin.marginals, 0) / self._size[used],
        )
        return found.x[-1], shares, y


def carriers(stage: Stage, effort: Effort) -> Hints:
    if stage.demands.wsee:
        raise UnprovedError("WSEE has no proof on several carriers")
    tree = _Tree(stage, effort)
    tree.grow()
    return tree.hints | {
        "multipliers": list(map(tree.padded, tree.hints["multipliers"])),
        "tangents": tree.tangents,
    }
