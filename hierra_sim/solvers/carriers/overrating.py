"""By how much a mixture promises more than its blend gives, and why. All as levels."""

from dataclasses import dataclass

import numpy as np

from ...checks import Floats
from .instance import Instance
from .master import Mixture
from .node import Node
from .outer_model import OuterModel
from .rounding import Blend


@dataclass(frozen=True)
class Overrating:
    # The worth of each user's rate.
    weight: Floats
    # What more tangents would remove.
    by_tangents: float
    # What only a split does: for each carrier, and then for each user's efficiency.
    by_ranges: Floats
    y: Floats


def overrating(
    instance: Instance, node: Node, model: OuterModel, mixture: Mixture, blended: Blend, unit: float
) -> Overrating:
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
    return Overrating(weight, float(by_tangents), by_ranges, y)
