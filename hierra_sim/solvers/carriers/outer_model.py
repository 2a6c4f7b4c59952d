"""The goal as linear constraints on the users' sums over the carriers, for one node."""

import math
from dataclasses import dataclass

import numpy as np

from ...checks import Floats
from ..kernels.goal import ROUNDING
from .instance import Instance
from .node import Node


@dataclass(frozen=True)
class OuterModel:
    """An allocation that is s >= 0 above the level has matrix @ (rate, spent, x) >= needed + s least_step.

    x lies between `low` and `high`. It holds a term of the geometric mean's logarithm for each user, if the
    goal has that mean; then for WSEE each user's efficiency, and the power that it draws. The first K rows
    are those of `p_max`.
    """

    matrix: Floats
    needed: Floats
    least_step: Floats
    # What the step is near the best allocation.
    step: Floats
    # The rows that the mixture of some columns may meet although its powers do not.
    is_on_rates: np.ndarray
    low: Floats
    high: Floats
    # The size that each variable is likely to have.
    scale: Floats


class _Writer:
    def __init__(self, users: int, blocks: int) -> None:
        self._users, self._width = users, blocks * users + 4
        self.rows: list[Floats] = []

    def add(
        self,
        blocks: dict[int, Floats],
        needed: Floats | float,
        step: Floats | float = 0.0,
        least_step: float | None = None,
        is_on_rates: bool = False,
    ) -> None:
        """`blocks` has the coefficients of each block of K variables: a row, or several."""
        first = next(iter(blocks.values()))
        rows = np.zeros((len(first) if first.ndim > 1 else 1, self._width))
        for block, entries in blocks.items():
            rows[:, block * self._users : (block + 1) * self._users] = entries
        rows[:, -4], rows[:, -3] = needed, step if least_step is None else least_step
        rows[:, -2], rows[:, -1] = step, is_on_rates
        self.rows.append(rows)


_RATE, _SPENT = range(2)


def has_mean(instance: Instance) -> bool:
    return instance.goal.proportional + instance.goal.proportional_step > 0


def has_wsee(instance: Instance) -> bool:
    return instance.goal.wsee + instance.goal.wsee_step > 0


def outer_model(instance: Instance, node: Node, ratios: Floats, rate: Floats, spent: Floats) -> OuterModel:
    """`rate` and `spent` are those of a typical allocation, and affect only the scales."""
    net, goal, constraints, level = instance.net, instance.goal, instance.constraints, instance.level
    users, w, eye = net.users, net.weights, np.eye(net.users)
    rows = _Writer(users, 2 + has_mean(instance) + 2 * has_wsee(instance))
    rows.add({_SPENT: -constraints.weights}, -constraints.limits)
    if goal.throughput + goal.throughput_step > 0:
        needed = goal.throughput + level * goal.throughput_step
        rows.add({_RATE: w, _SPENT: 0 * w - goal.price}, needed, goal.throughput_step, is_on_rates=True)
    if goal.gee + goal.gee_step > 0:
        gee, static = goal.gee + level * goal.gee_step, float(net.p_static)
        steps = goal.gee_step * (net.mu @ spent + static), goal.gee_step * static
        rows.add({_RATE: w, _SPENT: -gee * net.mu}, gee * static, *steps, is_on_rates=True)
    if goal.budget < math.inf:
        rows.add({_SPENT: 0 * w - 1}, level * goal.budget_step - goal.budget, goal.budget_step)
    if (fixed := constraints.min_rate > 0).any():
        rows.add({_RATE: eye[fixed]}, constraints.min_rate[fixed], is_on_rates=True)
    if (moving := goal.rate_steps > 0).any():
        rows.add({_RATE: eye[moving]}, level * goal.rate_steps[moving], goal.rate_steps[moving])
    rate_scale = np.minimum(rate.max() or math.inf, instance.highest_rate)
    scales = [rate_scale, np.minimum(spent.sum() or math.inf, instance.most)]
    low, high = [np.empty(0)], [np.empty(0)]
    if has_mean(instance):
        _add_mean(rows, instance, ratios)
        share, most = constraints.share, instance.highest_rate
        low.append(-(share @ most) / np.where(share > 0, share, math.inf))
        high.append(most)
        scales.append(0 * w + rate_scale.mean())
    if has_wsee(instance):
        _add_wsee(rows, instance, node, len(scales))
        low.append(node.wsee_low)
        high.append(node.wsee_high)
        scales += [
            node.wsee_high[:users],
            np.minimum(node.wsee_high[users:], net.mu * scales[1] + net.p_circuit),
        ]
    table, scale = np.concatenate(rows.rows), np.concatenate(scales)
    needed, least_step, step, is_on_rates = table[:, -4:].T
    return OuterModel(
        table[:, :-4],
        needed - ROUNDING * abs(needed),
        least_step,
        step,
        (is_on_rates > 0) & (step == 0),
        np.concatenate(low),
        np.concatenate(high),
        np.where(scale > 0, scale, 1.0),
    )


def _add_mean(rows: _Writer, instance: Instance, ratios: Floats) -> None:
    """The mean is at least G if Σ share_k q_k >= 0 for q_k = G log(r_k / G), which is below its tangents."""
    goal, share = instance.goal, instance.constraints.share
    mean, counts = goal.proportional + instance.level * goal.proportional_step, share > 0
    if not counts.any():
        rows.add({_RATE: share}, mean, goal.proportional_step)
        return
    rows.add({2: share}, 0.0, is_on_rates=True)
    eye = np.tile(np.eye(len(share))[counts], (len(ratios), 1))
    ratio = ratios[:, counts].ravel()
    slope = 1 - np.log(ratio)
    rows.add({_RATE: eye / ratio[:, None], 2: -eye}, mean * slope, goal.proportional_step * slope)


def _add_wsee(rows: _Writer, instance: Instance, node: Node, first: int) -> None:
    """r_k >= e_k D_k, where that product is above McCormick's two planes."""
    net, goal, eye = instance.net, instance.goal, np.eye(instance.users)
    rows.add(
        {first: net.weights}, goal.wsee + instance.level * goal.wsee_step, goal.wsee_step, is_on_rates=True
    )
    rows.add({_SPENT: -eye * net.mu, first + 1: eye}, net.p_circuit)
    for corner in (node.wsee_low, node.wsee_high):
        efficiency, drawn = corner.reshape(2, -1)
        rows.add({_RATE: eye, first: -eye * drawn, first + 1: -eye * efficiency}, -efficiency * drawn)
