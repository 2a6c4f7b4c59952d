"""With a weight on each rate and a price on each watt, every carrier is a problem of its own."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...checks import Floats
from ...network import Network
from ...status import Status
from .. import rows
from ..batches import solve_group, solve_rows
from ..goals import Goal
from ..instance import Stopped
from ..kernels.goal import ROUNDING, TINY
from ..memory import PART
from ..network_rows import basic_blocks, extended_rows_of, extension_blocks
from .instance import CarrierInstance, Node
from .outer_model import OuterModel

# Nodes for each carrier, at first.
_FIRST_ALLOWANCE = 2**13
_BLOCK_SECONDS = 0.05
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
    def __init__(self, instance: CarrierInstance) -> None:
        self._instance, net = instance, instance.net
        self._row = extended_rows_of(
            Network(net.gain[0], 0.0, net.noise, net.bandwidth, max_sinr=net.max_sinr)
        )
        self._goal = Goal(throughput_step=1.0, price=1.0)
        self.allowance = _FIRST_ALLOWANCE
        # The carriers in one call of the kernel. Results do not depend on it.
        self._block = 4 * instance.options.threads

    def __call__(
        self, node: Node, model: OuterModel, multipliers: Floats, start: Floats, tolerance: float
    ) -> Priced:
        """The carriers together are solved to within `tolerance`."""
        instance, users = self._instance, self._instance.users
        weight = multipliers @ model.matrix[:, :users]
        # The kernel has one price, so each user's power is measured by its cost. A trace of the multiplier of
        # `p_max` keeps that above 0.
        size, multipliers = float(weight @ instance.highest_rate) + tolerance + TINY, multipliers.copy()
        least = 1e-14 * size / np.where(instance.net.p_max > 0, instance.net.p_max, 1.0)
        multipliers[:users] += np.maximum(least + multipliers @ model.matrix[:, users : 2 * users], 0.0)
        slopes = multipliers @ model.matrix
        cost, on_x = -slopes[users : 2 * users] / size, slopes[2 * users :]
        # The sum of the rows follows from them only with multipliers that are not negative, and the kernel's
        # bound only for weights that are not negative and costs above 0.
        is_finite = np.isfinite(slopes).all() and np.isfinite(size) and np.isfinite(cost).all()
        if not (model.is_valid and is_finite and (multipliers >= 0).all() and (cost > 0).all()):
            return Priced(start, math.inf, -math.inf, False)
        results = self._solve(node, weight / size, cost, start, tolerance / size / instance.carriers)
        if (results[:, rows.STATUS] == Status.INFEASIBLE).any():
            return Priced(start, -math.inf, -math.inf, False)
        is_found = ~np.isnan(results[:, rows.VALUE])
        results[~is_found, rows.VALUE] = -math.inf
        results[~is_found, rows.RESULT_HEAD : -users] = start[~is_found] * cost
        paid = results[:, rows.RESULT_HEAD : -users]
        x = np.where(on_x > 0, model.high, model.low)
        rest = float(on_x @ x - multipliers @ model.needed)
        value, bound = results[:, : rows.STATUS].sum(axis=0) * size
        terms = abs(bound) + 2 * size * paid.sum() + multipliers @ abs(model.needed)
        terms += 1e-3 * multipliers @ abs(model.matrix[:, 2 * users :]) @ abs(x)
        return Priced(
            np.minimum(paid / cost, instance.most_on),
            float(bound + rest + _MARGIN * terms),
            float(value + rest),
            bool((results[:, rows.STATUS] != Status.OPTIMAL).any()),
        )

    def _solve(self, node: Node, weight: Floats, cost: Floats, start: Floats, tolerance: float) -> Floats:
        """Solve the carriers in blocks, which overrun neither the time nor the memory by much."""
        instance, users, done, results = self._instance, self._instance.users, 0, []
        threads = instance.options.threads if instance.carriers * instance.users**2 >= 2**12 else 1
        while done < instance.carriers:
            instance.spend(0)
            instance.watch()
            left, began = instance.nodes_left, instance.clock.seconds
            if left <= 0:
                raise Stopped(Status.NODE_LIMIT)
            count = max(min(left // self.allowance, self._block), 1) if instance.is_member is None else 1
            block = slice(done, done + count)
            options = replace(
                instance.options,
                rtol=0.0,
                atol=max(tolerance, 1e-300),
                max_memory=max(instance.max_memory // 2, 1),
                max_nodes=min(self.allowance, left),
                max_seconds=instance.clock.left,
                threads=threads,
            )
            networks = self._rows(node, weight, cost, block)
            if instance.is_member is None:
                results.append(
                    solve_rows(users, networks, self._goal.table(users), options, start[block] * cost)
                )
            else:
                group = np.flatnonzero(instance.is_member[done])
                results.append(
                    solve_group(users, networks[0], group, self._goal, options, start[done] * cost)[None]
                )
            instance.nodes += int(results[-1][:, rows.NODES].sum())
            status, done = results[-1][:, rows.STATUS], done + len(networks)
            stops = Status.MEMORY_LIMIT, Status.TIME_LIMIT, *[Status.NODE_LIMIT] * (left < self.allowance)
            for stop in stops:
                if (status == stop).any():
                    raise Stopped(stop)
            fitting = len(networks) * _BLOCK_SECONDS / max(instance.clock.seconds - began, 1e-6)
            self._block = max(int(min(fitting, 16 * self._block, PART / self._row.nbytes)), threads)
        return np.concatenate(results)

    def _rows(self, node: Node, weight: Floats, cost: Floats, block: slice) -> Floats:
        """Return the carriers as networks in which each power is measured by its cost."""
        instance, net = self._instance, self._instance.net
        networks = np.tile(self._row, (len(node.low[block]), 1))
        blocks = basic_blocks(networks, net.users)
        blocks[:, rows.GAIN :] = net.gain[block] / cost
        blocks[:, rows.SELF_INTERFERENCE] = net.self_interference / cost
        low, high = node.low[block], node.high[block]
        blocks[:, rows.P_MAX], blocks[:, rows.WEIGHTS] = instance.most_on[block] * cost * (high > 0), weight
        blocks[:, rows.MIN_RATE] = low
        cap = np.expm1(high / net.bandwidth * math.log(2)) * (1 + ROUNDING)
        is_capped = (high > 0) & (high < instance.alone[block])
        extension_blocks(networks, net.users)[:, rows.MAX_SINR] = np.where(
            is_capped, np.minimum(cap, net.max_sinr), net.max_sinr
        )
        return networks
