"""Split a node where its mixture promises more than any allocation gives."""

from dataclasses import replace

import numpy as np

from ...checks import Floats
from .instance import Instance
from .node import Columns, Node
from .rounding import Blend

# Where a cut may lie between two columns' powers, as a share of the way in the logarithm of the SINR + 1.
_PLACES = np.array([0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95])


def split_power(
    instance: Instance, node: Node, columns: Columns, blended: Blend, prices: Floats, carrier: int
) -> list[Node]:
    """Between two of this carrier's columns, where each child loses most of the one that it cannot have."""
    rates, users, n = instance.rates, instance.users, carrier
    shares, power = blended.shares[:, n], columns.power[:, n]
    first = int(np.argmax(shares))
    apart = abs(columns.rate[:, n] - columns.rate[first, n]) @ prices[:users]
    pair = power[[first, int(np.argmax(shares * apart))]]
    offset = np.fmin(instance.net.noise / rates.direct[n], pair.max(axis=0))
    low, high = pair.min(axis=0), pair.max(axis=0)
    cuts = low + (low + offset) * np.expm1(
        _PLACES[:, None] * np.log1p((high - low) / (low + offset + 1e-300))
    )
    # By user, column and power: the column with that user's power from the other one, or moved to a cut.
    is_moved, at_pair = np.eye(users)[:, None], rates(pair, n)
    swapped, moved = np.where(is_moved, pair[::-1], pair), np.where(is_moved, cuts[:, :, None, None], pair)
    loss = abs((at_pair - rates(moved, n)) @ prices[:users] + (pair - moved) @ prices[users:]).min(axis=-1)
    effect = (abs(rates(swapped, n) - at_pair) @ prices[:users]).sum(axis=-1)
    can_cut = (cuts > np.maximum(low, node.low[n])) & (cuts < np.minimum(high, node.high[n]))
    can_cut &= (high - low > 1e-10 * high) & (effect >= 0.2 * effect.max())
    if not can_cut.any():
        return []
    place, k = np.unravel_index(np.argmax(np.where(can_cut, loss, -np.inf)), loss.shape)
    # If one of several interchangeable carriers is above the cut, let it be this one.
    alike = (node.low == node.low[n]).all(axis=1) & (node.high == node.high[n]).all(axis=1)
    alike &= (instance.net.gain == instance.net.gain[n]).all(axis=(1, 2))
    below, above = node.high.copy(), node.low.copy()
    below[alike, k] = above[n, k] = cuts[place, k]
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
