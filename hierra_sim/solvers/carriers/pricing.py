"""With a weight on each rate and a price on each watt, every carrier is a problem of its own."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...checks import Floats
from ...network import Network
from ...status import Status
from .. import rows
from ..batches import solve_rows
from ..caps import Stopped
from ..goals import Goal
from ..kernels.goal import TINY
from ..network_rows import extended_rows_of, extension_blocks, plain_blocks
from .instance import Instance
from .node import Node
from .outer_model import OuterModel

# Nodes for each carrier, at first.
_FIRST_ALLOWANCE = 2**13
# A share of the bound's terms, for the kernel's slack and for the rounding of a sum over 32,768 carriers.
_MARGIN = 4e-12


@dataclass(frozen=True)
class Priced:
    # The best allocation at these prices.
    power: Floats
    # By how much the priced constraints can be exceeded at most, and at `power`.
    gap: float
    gap_at_power: float
    is_capped: bool


class Pricing:
    def __init__(self, instance: Instance) -> None:
        self._instance, net = instance, instance.net
        each = Network(net.gain, 0.0, net.noise, net.bandwidth, max_sinr=net.max_sinr)
        self._rows = extended_rows_of(each)
        self._goal = Goal(throughput_step=1.0, price=1.0).table(net.users)
        self.allowance = _FIRST_ALLOWANCE

    def __call__(
        self, node: Node, model: OuterModel, multipliers: Floats, start: Floats, tolerance: float
    ) -> Priced:
        """The carriers together are solved to within `tolerance`."""
        instance, users = self._instance, self._instance.users
        weight = multipliers @ model.matrix[:, :users]
        # The kernel has one price, so each user's power is measured by its cost. A trace of the multiplier of
        # `p_max` keeps that above 0.
        size, multipliers = float(weight @ instance.highest_rate) + tolerance + TINY, multipliers.copy()
        multipliers[:users] += 1e-14 * size / np.where(instance.net.p_max > 0, instance.net.p_max, 1.0)
        slopes = multipliers @ model.matrix
        cost, on_x = -slopes[users : 2 * users] / size, slopes[2 * users :]
        # The sum of the rows follows from them only with multipliers that are not negative, and the kernel's
        # bound only for weights that are not negative and costs above 0.
        is_finite = np.isfinite(slopes).all() and np.isfinite(size) and np.isfinite(cost).all()
        if not (model.is_valid and is_finite and (multipliers >= 0).all() and (cost > 0).all()):
            return Priced(start, math.inf, -math.inf, False)
        networks = self._rows.copy()
        blocks = plain_blocks(networks, users)
        blocks[:, rows.GAIN :] /= cost
        blocks[:, rows.SELF_INTERFERENCE] = instance.net.self_interference / cost
        blocks[:, rows.P_MAX], blocks[:, rows.WEIGHTS] = node.high * cost, weight / size
        extension_blocks(networks, users)[:, rows.P_MIN] = node.low * cost
        results = self._solve(networks, start * cost, tolerance / size / instance.carriers)
        paid = results[:, rows.RESULT_HEAD : -users]
        x = np.where(on_x > 0, model.high, model.low)
        rest = float(on_x @ x - multipliers @ model.needed)
        value, bound = results[:, : rows.STATUS].sum(axis=0) * size
        terms = abs(bound) + 2 * size * paid.sum() + multipliers @ abs(model.needed)
        terms += 1e-3 * multipliers @ abs(model.matrix[:, 2 * users :]) @ abs(x)
        return Priced(
            np.clip(paid / cost, node.low, node.high),
            float(bound + rest + _MARGIN * terms),
            float(value + rest),
            bool((results[:, rows.STATUS] != Status.OPTIMAL).any()),
        )

    def _solve(self, networks: Floats, starts: Floats, tolerance: float) -> Floats:
        """In blocks that cannot overrun a cap by much."""
        instance, done, results = self._instance, 0, []
        threads = instance.options.threads if instance.carriers * instance.users**2 >= 2**12 else 1
        while done < len(networks):
            instance.clock.check()
            left = instance.max_nodes - instance.nodes
            if left <= 0:
                raise Stopped(Status.NODE_LIMIT)
            count = max(min(left // self.allowance, 2**27 // self.allowance // instance.users**2), 1)
            caps: dict[str, Any] = {
                "max_nodes": min(self.allowance, left),
                "max_seconds": instance.clock.left,
            }
            options = replace(
                instance.options, rtol=0.0, atol=max(tolerance, 1e-300), threads=threads, **caps
            )
            block = slice(done, done + count)
            results.append(solve_rows(instance.users, networks[block], self._goal, options, starts[block]))
            instance.nodes += int(results[-1][:, rows.NODES].sum())
            status, done = results[-1][:, rows.STATUS], done + count
            for limit in (
                Status.MEMORY_LIMIT,
                Status.TIME_LIMIT,
                *[Status.NODE_LIMIT] * (left < self.allowance),
            ):
                if (status == limit).any():
                    raise Stopped(limit)
        return np.concatenate(results)
