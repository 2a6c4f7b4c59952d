"""A downlink with several budgets: prices merge them into one, and branching on the rates closes the gap."""

import heapq
import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...antennas import Downlink, squared
from ...checks import Floats
from ...status import Status
from .. import rows
from ..options import DEFAULT_MEMORY
from .duality import DualUplink
from .levels import network_rows
from .polishing import MOST_VARIABLES, polish
from .precoders import wmmse_starts
from .progress import Progress
from .runner import Runner

_BOXES_AT_ONCE, _PRICE_STEPS, _ROOT_STEPS = 24, 5, 30
_NODES_PER_RELAXATION = 20_000
# Of the prices, each in its budget's worth against the total's.
_LEAST_WORTH, _MOST_WORTH = 1e-9, 1e6


class _Box(NamedTuple):
    """The allocations whose rates lie between two corners."""

    minus_bound: float
    number: int
    low: Floats
    high: Floats
    # Each budget's price, times its limit.
    worth: Floats


def search_rates(runner: Runner, progress: Progress) -> None:
    _Search(runner, progress).run()


class _Search:
    def __init__(self, runner: Runner, progress: Progress) -> None:
        self._runner, self._progress, net = runner, progress, progress.net
        assert isinstance(net, Downlink)
        self._net, self._unit = net, float(net.bandwidth[0]) / math.log(2)
        self._shares = net.budget_weights[0] / net.budget_limits[0, :, None]
        # No allocation sends more than this, even where the total is as good as unlimited.
        with np.errstate(divide="ignore"):
            most = np.minimum(1 / self._shares.max(axis=0), net.p_max[0])
        self._total = min(float(net.p_max[0]), float(most.sum()))
        amplitude = np.abs(net.channel[0]) * net.serves[0]
        snr = (
            np.minimum((amplitude @ np.sqrt(most)) ** 2, self._total * squared(amplitude).sum(axis=-1))
            / net.noise[0]
        )
        self._caps = np.broadcast_to(getattr(net, "max_sinr", np.inf), (1, net.users))[0]
        self._top = self._unit * np.log1p(np.minimum(snr, self._caps)) * (1 + 1e-12)
        self._can_polish = np.count_nonzero(net.serves) <= MOST_VARIABLES
        self._best_worth, self._polished = np.full(len(self._shares), 1.0), -math.inf
        self._numbers = itertools.count()

    def run(self) -> None:
        progress, goal = self._progress, self._progress.goal[0]
        if goal[rows.THROUGHPUT_STEP] > 0 and not self._can_polish:
            for found in wmmse_starts(self._net, lambda: progress.share_of_time > 0.75):
                progress.offer(*found)
        low = np.maximum(self._net.min_rate[0], goal[rows.COMMON_RATE])
        boxes, steps = [_Box(-progress.bound, -1, low, self._top, self._best_worth)], _ROOT_STEPS
        # The highest bound of the boxes that are closed.
        closed, size = -math.inf, 8 * (2 * self._net.users + len(self._shares)) + 500
        while not progress.is_over():
            if not boxes or len(boxes) * size > (progress.options.max_memory or DEFAULT_MEMORY):
                return progress.stop(Status.MEMORY_LIMIT if boxes else Status.NODE_LIMIT)
            self._runner.on_pause()
            progress.watch()
            taken = [heapq.heappop(boxes) for _ in range(min(len(boxes), _BOXES_AT_ONCE))]
            for box, rate in zip(*self._bounded(taken, steps), strict=True):
                halves = [] if self._is_closed(-box.minus_bound) else self._split(box, rate)
                closed = closed if halves else max(closed, -box.minus_bound)
                for half in halves:
                    heapq.heappush(boxes, half)
            while boxes and self._is_closed(-boxes[0].minus_bound):
                closed = max(closed, -heapq.heappop(boxes).minus_bound)
            progress.prove(max(closed, -boxes[0].minus_bound) if boxes else closed)
            steps = _PRICE_STEPS

    def _is_closed(self, bound: float | Floats) -> np.ndarray:
        return np.less_equal(bound, self._progress.value + self._progress.tolerance)

    def _bounded(self, boxes: list[_Box], steps: int) -> tuple[list[_Box], Floats]:
        """Return the boxes with the best bounds and prices of a few steps, and the rates at those prices."""
        minus, _, low, high, worth = (np.array(field) for field in zip(*boxes, strict=True))
        bound, own, rate = -minus, np.full(len(boxes), np.inf), (low + high) / 2
        trial, pace, before = worth.copy(), np.full(worth.shape, 0.7), np.zeros(worth.shape)
        for step in range(steps + 1):
            at = np.flatnonzero(~self._is_closed(bound))
            if not len(at) or (step and self._progress.share_used >= 1):
                break
            # Near the best allocation, its own multipliers are the best prices.
            trial = trial if step < steps else np.tile(self._best_worth, (len(boxes), 1))
            found, rates, used = self._relax(low[at], high[at], trial[at], polishes=step == steps - 1)
            is_better = at[better := found < own[at]]
            own[is_better], rate[is_better], worth[is_better] = found[better], rates[better], trial[is_better]
            bound = np.minimum(bound, own)
            # A price rises while its budget is exceeded, and more warily each time that it has overshot.
            pace[at] *= np.where(used * before[at] < 0, 0.5, 1.4)
            before[at] = used
            trial[at] = np.clip(
                trial[at] * np.exp(np.clip(pace[at] * used, -2, 2)), _LEAST_WORTH, _MOST_WORTH
            )
        return [
            box._replace(minus_bound=-b, worth=w) for box, b, w in zip(boxes, bound, worth, strict=True)
        ], rate

    def _relax(
        self, low: Floats, high: Floats, worth: Floats, polishes: bool
    ) -> tuple[Floats, Floats, Floats]:
        """Return the bounds at these prices, the rates, and the logarithm of each budget's use."""
        progress, again = self._progress, np.zeros(len(low), int)
        net, goals, free = self._net[again], progress.goal[again], self._total * worth.sum(axis=-1)
        dual = DualUplink(net, 1 + self._total * worth @ self._shares)
        caps = np.where(high < self._top, np.expm1(high / self._unit), self._caps)
        goals[:, rows.BUDGET] += free
        networks = network_rows(dual, low, caps, free)
        networks[:, rows.TOTAL_POWER] = self._total + free
        options = progress.options_for(len(low))
        # Until the gap is nearly closed, a coarse bound will do.
        fine = 0.2 * progress.tolerance or 1e-4 * abs(progress.bound) or 1e-6 * self._total
        nodes = min(
            options.max_nodes or math.inf, _NODES_PER_RELAXATION * (1 + progress.results[0, rows.NODES] / 1e6)
        )
        options = replace(options, rtol=0.0, atol=fine, max_nodes=int(nodes))
        # Lower levels need no search, as they close the box anyway.
        aspiration = progress.value + 0.9 * progress.tolerance
        found = self._runner.search(networks, dual.group_of, goals, options, None, aspiration)
        progress.count(found)
        bound = np.where(found[:, rows.STATUS] == Status.INFEASIBLE, aspiration, found[:, rows.BOUND])
        if goals[0, rows.BUDGET_STEP] > 0:
            bound = np.minimum(bound, progress.goal[0, rows.BUDGET] / goals[0, rows.BUDGET_STEP])
        power, beams = dual.allocation(found[:, rows.RESULT_HEAD :])
        progress.offer(power, beams)
        gain = squared(np.ascontiguousarray(net.channel) @ beams) * power[:, None]
        own = np.diagonal(gain, axis1=1, axis2=2)
        rate = self._unit * np.log1p(own / (net.noise + (gain.sum(axis=-1) - own).clip(min=0.0)))
        if self._can_polish and polishes and (progress.value > self._polished or not next(self._numbers) % 8):
            best = int(np.argmax(found[:, rows.VALUE]))
            self._polish(power[best], beams[best])
        used = (squared(beams) * power[:, None]).sum(axis=-1) @ self._shares.T
        is_throughput = goals[0, rows.BUDGET_STEP] + goals[0, rows.GEE_STEP] == 0
        against = power.sum(axis=-1, keepdims=True) / self._total if is_throughput else 1.0
        return bound, rate, np.log((used + 1e-9) / (against + 1e-9))

    def _polish(self, power: Floats, beams: np.ndarray) -> None:
        progress, starts = self._progress, [(power, beams)]
        if progress.value > self._polished:
            starts.append(tuple(part[0] for part in progress.allocation))
        for start in starts:
            before = progress.value
            found, prices = polish(self._net[0], progress.goal[0], *start, progress.bound)
            progress.offer(found[0][None], found[1][None])
            if progress.value > before and prices[1:].any():
                worth = prices[1:] * self._net.budget_limits[0] / self._total
                self._best_worth = np.clip(
                    worth / max(prices[0], worth.max() / _MOST_WORTH), _LEAST_WORTH, None
                )
        self._polished = progress.value + 0.01 * progress.tolerance

    def _split(self, box: _Box, rate: Floats) -> list[_Box]:
        """Return its halves across the widest rate. With no throughput to reach, prices alone decide."""
        goal, width = self._progress.goal[0], box.high - box.low
        if not goal[[rows.THROUGHPUT, rows.THROUGHPUT_STEP, rows.GEE, rows.GEE_STEP]].any():
            return [box._replace(number=box.number - 1)] * (box.number > -200)
        k = int(np.argmax(width * (self._net.weights[0] + 1e-3 * self._net.weights.max())))
        if width[k] <= 1e-9 * self._top.max():
            return []
        cut = np.clip(rate[k], box.low[k] + 0.3 * width[k], box.high[k] - 0.3 * width[k])
        lower, upper = box.high.copy(), box.low.copy()
        lower[k] = upper[k] = cut
        return [
            box._replace(high=lower, number=next(self._numbers)),
            box._replace(low=upper, number=next(self._numbers)),
        ]
