"""Add a goal's constraints up to one on throughput less a cost of power. Any multipliers are valid."""

import math
from dataclasses import dataclass

import numpy as np

from ...checks import Floats
from ...network import Network
from ..goals import Goal


@dataclass(frozen=True)
class Pricing:
    """An allocation at t >= `level` has throughput - cost @ power >= needed + (t - level) slope."""

    level: float
    cost: Floats
    needed: float
    slope: float
    # The allocation whose multipliers these are.
    power: Floats
    # The throughput that it needs, and what the slope gains for each bit/s that it must pay for power.
    throughput: float
    slope_per_cost: float

    def level_for(self, most: float) -> float:
        """The highest level, if throughput - cost @ power is at most this."""
        paid = max(self.throughput - most, 0.0) * (1 - 1e-9)
        return self.level + (most - self.needed) / (self.slope + self.slope_per_cost * paid)


def price_goal(net: Network, goal: Goal, power: Floats, level: float, excess: float) -> Pricing | None:
    """With the multipliers of `power`, for a bound that overrates throughput by `excess`. None if useless."""
    throughput, gee = goal.throughput + level * goal.throughput_step, goal.gee + level * goal.gee_step
    has_throughput, has_gee = goal.throughput + goal.throughput_step > 0, goal.gee + goal.gee_step > 0
    if not (has_throughput or has_gee):
        return None
    if goal.throughput_step == 0 and net.throughput(power) < 1.01 * throughput:
        # Such a bound reaches the throughput with less power, where a watt is worth more.
        scaled = power * 2.0 ** -np.arange(0, 40, 0.125)[:, None]
        power = scaled[max(int(np.sum(net.throughput(scaled) + excess >= throughput)) - 1, 0)]
    free = np.where(power < net.p_max, power, 0.0)
    worth = max(float(free @ _gradient(net, power)), 0.0)
    beta = float(has_gee)
    if has_throughput and has_gee:
        beta = min(worth / drawn, 1.0) if (drawn := gee * float(net.mu @ free)) > 0 else 0.0
    cost = (1 - beta) * goal.price + beta * max(gee, 0.0) * net.mu
    needed = (1 - beta) * throughput + beta * gee * float(net.p_static)
    slope = (1 - beta) * goal.throughput_step + beta * goal.gee_step * float(net.p_static)
    if free.any() and (goal.budget_step > 0 or power.sum() > 0.99 * goal.budget):
        nu = max(worth - float(cost @ free), 0.0) / float(free.sum())
        budget = goal.budget * (1 + 1e-9) - level * goal.budget_step
        cost, needed, slope = cost + nu, needed - nu * budget, slope + nu * goal.budget_step
    if not 0 < slope < math.inf:
        return None
    drawn_per_cost = float(np.min(net.mu / cost)) if cost.all() else 0.0
    return Pricing(level, cost, needed, slope, power, throughput, beta * goal.gee_step * drawn_per_cost)


def _gradient(net: Network, power: Floats) -> Floats:
    """Of the throughput."""
    direct = np.diagonal(net.gain)
    coupling = net.gain + np.diag(net.self_interference - direct)
    disturbance = net.noise + coupling @ power
    per_received = net.weights * net.bandwidth / math.log(2) / (disturbance + direct * power)
    return per_received * direct - (per_received * direct * power / disturbance) @ coupling
