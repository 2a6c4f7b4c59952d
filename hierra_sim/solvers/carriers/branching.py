"""Split a node where its mixture promises more than any allocation gives."""

from dataclasses import dataclass, replace

import numpy as np

from ...checks import Floats
from .instance import CarrierInstance, Columns, Node
from .master import Mixture
from .outer_model import OuterModel
from .rounding import Blend


@dataclass(frozen=True)
class ModelErrors:
    """By how much a mixture promises more than its blend gives, and why. All are levels."""

    # The worth of each user's rate.
    weight: Floats
    # What more tangents would remove.
    by_tangents: float
    # What only a split does: for each carrier, and then for each user's efficiency.
    by_ranges: Floats
    y: Floats


def model_errors(
    instance: CarrierInstance, node: Node, model: OuterModel, mixture: Mixture, blended: Blend, unit: float
) -> ModelErrors:
    net, goal, rows, users = instance.net, instance.goal, instance.constraints, instance.users
    rate, spent = mixture.variables[:users], mixture.variables[users : 2 * users]
    # A constraint that the blend misses counts, even if the model has it slack.
    true_rate = rate - blended.shortfall.sum(axis=0)
    needed = rows.needed + (instance.level + mixture.excess) * rows.step
    is_missed = rows.utilities(true_rate, spent) < needed - 1e-12 * abs(needed)
    worth = np.where(is_missed, 0.3 / np.where(rows.moves, rows.step, abs(needed) / unit), 0.0)
    priced = mixture.multipliers @ model.matrix[:, :users]
    weight = np.maximum(priced, worth @ rows.slopes(rate + 1e-9 * rate.max(), spent)[0])
    on_mean, on_wsee = rows.of_sums(worth)
    by_tangents, by_ranges = 0.0, np.maximum(blended.shortfall, 0.0) @ weight
    drawn = net.mu * spent + net.p_circuit
    y = np.sqrt(rate) / drawn
    if model.mean_row is not None and rows.share.any():
        claimed = goal.proportional + (instance.level + mixture.excess) * goal.proportional_step
        on_mean = max(on_mean, mixture.multipliers[model.mean_row])
        by_tangents += on_mean * max(claimed - (rate**rows.share).prod(), 0.0)
    if model.wsee_row is not None:
        on_each = max(on_wsee, mixture.multipliers[model.wsee_row]) * net.weights
        roots = np.maximum(mixture.variables[-users:] - np.sqrt(rate), 0.0)
        by_tangents += float(on_each @ (roots * (node.y_low + node.y_high)))
        by_secants = on_each * drawn * np.maximum((y - node.y_low) * (node.y_high - y), 0.0)
        by_ranges = np.append(by_ranges, by_secants)
    return ModelErrors(weight, float(by_tangents), by_ranges, y)


def split_rate(
    instance: CarrierInstance, node: Node, columns: Columns, blended: Blend, weight: Floats, carrier: int
) -> list[Node]:
    """Split the rate that this carrier's mixed columns disagree on most, halfway between them."""
    n, shares, rate = carrier, blended.shares[:, carrier], columns.rate[:, carrier]
    spread, mixed = shares @ abs(rate - shares @ rate), rate[shares > 1e-9]
    cuts = 0.5 * (mixed.min(axis=0) + mixed.max(axis=0))
    can_cut = (cuts > node.low[n]) & (cuts < node.high[n]) & (spread > 1e-11 * instance.alone[n])
    if not can_cut.any():
        return []
    k = np.argmax(np.where(can_cut, (weight + 1e-3 * weight.mean()) * spread, -np.inf))
    # If one of several interchangeable carriers is above the cut, let it be this one.
    alike = (node.low == node.low[n]).all(axis=1) & (node.high == node.high[n]).all(axis=1)
    alike &= (instance.net.gain == instance.net.gain[n]).all(axis=(1, 2))
    below, above = node.high.copy(), node.low.copy()
    below[alike, k] = above[n, k] = cuts[k]
    return [replace(node, high=below), replace(node, low=above)]


def split_efficiency(node: Node, user: int, y: float) -> list[Node]:
    """Near the mixture's y, at which both children's secants are then exact."""
    low, high = node.y_low[user], node.y_high[user]
    cut = min(max(y, low + 0.2 * min(high - low, low or y)), high - 0.2 * (high - low))
    if not (low < cut < high and high - low > 1e-10 * high):
        return []
    below, above = node.y_high.copy(), node.y_low.copy()
    below[user] = above[user] = cut
    return [replace(node, y_high=below), replace(node, y_low=above)]


def split_widest(instance: CarrierInstance, node: Node) -> list[Node]:
    """Halve the widest range of a rate, where the mixture points to no split."""
    n, k = np.unravel_index(np.argmax(node.high - node.low), node.low.shape)
    cut = 0.5 * (node.low[n, k] + node.high[n, k])
    if not node.high[n, k] - node.low[n, k] > 1e-9 * node.high.max():
        return []
    below, above = node.high.copy(), node.low.copy()
    below[n, k] = above[n, k] = cut
    return [replace(node, high=below), replace(node, low=above)]
