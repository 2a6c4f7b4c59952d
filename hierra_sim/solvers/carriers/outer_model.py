"""The goal as linear constraints on the users' sums over the carriers, for one node."""

import math
from dataclasses import dataclass

import numpy as np

from ...checks import Floats
from ..kernels.goal import ROUNDING
from .instance import CarrierInstance, Node


@dataclass(frozen=True)
class OuterModel:
    """An allocation that is s >= 0 above the level has matrix @ (rate, spent, x) >= needed + s least_step.

    x lies between `low` and `high`. It holds a term of the geometric mean's logarithm for each user, if the
    goal has that mean; and then, if it has WSEE, the root of each rate. The first K rows are `p_max`.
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
    # The rows of the two sums, where the goal has them.
    mean_row: int | None
    wsee_row: int | None
    # Whether the premises of its derivation hold. If not, no bound may rest on it.
    is_valid: bool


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

    def __len__(self) -> int:
        return sum(map(len, self.rows))


_RATE, _SPENT = range(2)
# Where there always are tangents: as shares of the geometric mean, and of the highest rate.
_RATIOS, _SHARES = np.array([[1e-3], [0.1], [1.0], [10.0]]), np.array([[1e-4], [0.01], [0.1], [0.5]])


def outer_model(
    instance: CarrierInstance, node: Node, tangents: Floats, rate: Floats, spent: Floats
) -> OuterModel:
    """`rate` and `spent` are those of a typical allocation, and affect only the scales."""
    net, goal, constraints, level = instance.net, instance.goal, instance.constraints, instance.level
    users, w, eye = net.users, net.weights, np.eye(net.users)
    has_mean, has_wsee = goal.proportional + goal.proportional_step > 0, goal.wsee + goal.wsee_step > 0
    rows = _Writer(users, 2 + has_mean + has_wsee)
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
    mean_row = wsee_row = None
    if has_mean:
        mean_row = len(rows)
        _add_mean(rows, instance, tangents)
        share, most = constraints.share, instance.highest_rate
        low.append(-(share @ most) / np.where(share > 0, share, math.inf))
        high.append(most)
        scales.append(0 * w + rate_scale.mean())
    if has_wsee:
        wsee_row = len(rows)
        _add_wsee(rows, instance, node, tangents, len(scales))
        low.append(0 * w)
        high.append(np.sqrt(instance.highest_rate))
        scales.append(np.sqrt(rate_scale))
    table, scale = np.concatenate(rows.rows), np.concatenate(scales)
    needed, least_step, step, is_on_rates = table[:, -4:].T
    is_valid = (
        np.isfinite(table).all()
        and (table[:, :users] >= 0).all()
        and (table[:, users : 2 * users] <= 0).all()
        and goal.proportional + level * goal.proportional_step >= 0
        and (not has_wsee or ((node.y_low >= 0) & (node.y_low <= node.y_high)).all())
    )
    return OuterModel(
        table[:, :-4],
        needed - ROUNDING * abs(needed),
        least_step,
        step,
        (is_on_rates > 0) & (step == 0),
        np.concatenate(low),
        np.concatenate(high),
        np.where(scale > 0, scale, 1.0),
        mean_row,
        wsee_row,
        bool(is_valid),
    )


def _add_mean(rows: _Writer, instance: CarrierInstance, tangents: Floats) -> None:
    """The mean is at least G if Σ share_k q_k >= 0 for q_k = G log(r_k / G), which is below its tangents."""
    goal, share = instance.goal, instance.constraints.share
    mean, counts = goal.proportional + instance.level * goal.proportional_step, share > 0
    if not counts.any():
        rows.add({_RATE: share}, mean, goal.proportional_step)
        return
    rows.add({2: share}, 0.0, is_on_rates=True)
    ratios = np.vstack([_RATIOS + 0 * share, tangents / (tangents**share).prod(axis=1, keepdims=True)])
    eye = np.tile(np.eye(len(share))[counts], (len(ratios), 1))
    ratio = ratios[:, counts].ravel()
    slope = 1 - np.log(ratio)
    rows.add({_RATE: eye / ratio[:, None], 2: -eye}, mean * slope, goal.proportional_step * slope)


def _add_wsee(rows: _Writer, instance: CarrierInstance, node: Node, tangents: Floats, block: int) -> None:
    """An efficiency is y² D, and so at most its secant in y: (y_low + y_high) √r - y_low y_high D."""
    net, goal = instance.net, instance.goal
    on_root, on_drawn = net.weights * (node.y_low + node.y_high), net.weights * node.y_low * node.y_high
    needed = goal.wsee + instance.level * goal.wsee_step + on_drawn @ net.p_circuit
    rows.add({block: on_root, _SPENT: -on_drawn * net.mu}, needed, goal.wsee_step, is_on_rates=True)
    root = np.sqrt(np.vstack([_SHARES * instance.highest_rate, tangents]))
    eye, root = np.tile(np.eye(net.users), (len(root), 1)), root.ravel()
    rows.add({_RATE: eye, block: -2 * eye * root[:, None]}, -(root**2))


def highest_y(instance: CarrierInstance) -> Floats:
    """Without interference, water-filling at any price bounds a rate by V + price P."""
    net, highest = instance.net, np.sqrt(instance.highest_rate) / instance.net.p_circuit
    if instance.goal.wsee + instance.goal.wsee_step == 0:
        return highest
    unit, floor = float(net.bandwidth) / math.log(2), net.noise / instance.rates.direct
    for share in 2.0 ** np.arange(-6, 5):
        water = floor.min(axis=0) + share * net.p_circuit / net.mu / instance.carriers
        power = np.fmin(np.fmax(water - floor, 0.0), np.fmin(instance.most, floor * net.max_sinr))
        price, rate = unit / water, instance.rates.alone(power).sum(axis=0)
        value = rate * (1 + 1e-9) - price * power.sum(axis=0)
        spent = np.clip(net.p_circuit / net.mu - 2 * value / price, 0.0, instance.most)
        highest = np.fmin(
            highest, np.sqrt(value + price * spent) / (net.mu * spent + net.p_circuit) * (1 + 1e-9)
        )
    return highest
