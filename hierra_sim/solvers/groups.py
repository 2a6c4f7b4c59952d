"""Groups of users that hardly hear each other, bounded as if they did not at all, which only raises rates."""

import math
from dataclasses import replace

import numpy as np

from ..checks import Floats
from ..network import Network
from ..status import Status
from . import rows
from .anytime.bounds import Priority
from .anytime.kernel_calls import KernelInstance
from .batches import solve_group
from .instance import Stopped
from .options import SolverOptions

# The interference at full power, over the noise, up to which a pair is taken not to hear each other. The next
# one is tried once the groups are solved, if that leaves a gap.
_THRESHOLDS = (0.03, 1e-4, 1e-7, 0.0)
# Of all users. With more in one group, little would be gained.
_LARGEST_SHARE = 0.8
# Where a goal ties the groups together, each is solved many times, and so must be quick.
_LARGEST_PRICED = 16
_FIRST_NODES, _GROWTH = 2**16, 4


def groups_of(net: Network, threshold: float) -> list[np.ndarray]:
    """Return the users who are connected by stronger interference."""
    is_joined = net.gain * net.p_max > threshold * net.noise[:, None]
    is_joined |= is_joined.T | np.eye(net.users, dtype=bool)
    label, before = np.arange(net.users), np.arange(0)
    while not np.array_equal(label, before):
        before, label = label, np.where(is_joined, label[label], net.users).min(axis=1)
    return [np.flatnonzero(label == first) for first in np.flatnonzero(label == np.arange(net.users))]


class Groups:
    """A sum over the users is solved for each group. Any other goal prices the groups as it does carriers."""

    def __init__(self, instance: KernelInstance) -> None:
        self._instance, goal = instance, instance.goal
        self._thresholds, self._nodes = iter(_THRESHOLDS), _FIRST_NODES
        sides = [goal.throughput_step, goal.wsee_step, goal.throughput, goal.wsee, goal.gee, goal.gee_step]
        sides += [goal.proportional, goal.proportional_step, goal.budget < math.inf, goal.rate_steps.any()]
        self._seeks_sum = self._is_sum = np.count_nonzero(sides) == 1 and any(sides[:2])
        self._groups: list[np.ndarray] = []
        # What is known of each group, if the goal is a sum.
        self._results: dict[int, Floats] = {}
        self._has_ended = True

    def priority(self) -> Priority:
        if self._has_ended:
            self._regroup()
        if not self._groups:
            return Priority.NONE
        if self._is_sum and not self._results:
            return Priority.AT_ONCE
        # Prices on rates leave a wide gap in a geometric mean or a WSEE, which takes many splits to close.
        is_quick = max(map(len, self._groups)) <= _LARGEST_PRICED and not self._instance.goal.is_extended
        if not (self._is_sum or is_quick):
            return Priority.LOOSE_BOUND
        return (
            Priority.CERTIFICATE
            if self._is_sum or self._nodes <= 64 * _FIRST_NODES
            else Priority.TIGHTER_BOUND
        )

    def advance(self, nodes: int) -> Floats | None:
        """Each attempt starts anew, with several times the nodes of the one before."""
        instance, options = self._instance, self._instance.options
        # The other half of the tolerance is for the interference that is left out.
        options = replace(
            options, rtol=options.rtol / 2, atol=options.atol / 2, max_memory=max(instance.max_memory // 2, 1)
        )
        power, self._has_ended = (self._add_up if self._is_sum else self._price)(options)
        self._nodes *= _GROWTH
        return None if np.isnan(power).any() else power

    def _regroup(self) -> None:
        net, before = self._instance.net, len(self._groups)
        self._groups, self._results, self._nodes, self._has_ended = [], {}, _FIRST_NODES, False
        for threshold in self._thresholds:
            groups = groups_of(net, threshold)
            if max(map(len, groups)) > _LARGEST_SHARE * net.users:
                return
            if len(groups) != before:
                shared = sum(net.budget_weights[:, group].any(axis=1).astype(int) for group in groups)
                self._groups, self._is_sum = groups, self._seeks_sum and not np.any(shared > 1)
                return

    def _add_up(self, options: SolverOptions) -> tuple[Floats, bool]:
        instance, users = self._instance, self._instance.net.users
        network, goal = instance.kernel_input.network, instance.goal._replace(rate_steps=0.0)
        options = replace(options, atol=options.atol / len(self._groups))
        for index, group in enumerate(self._groups):
            if index not in self._results or self._results[index][rows.STATUS] == Status.NODE_LIMIT:
                result = solve_group(
                    users, network, group, goal, self._capped(options), None, instance.clock.cancelled
                )
                self._results[index] = self._counted(result)
        results = np.array(list(self._results.values()))
        bounds = results[:, rows.BOUND]
        is_infeasible = (results[:, rows.STATUS] == Status.INFEASIBLE).any()
        instance.prove(-math.inf if is_infeasible else float(bounds.sum() + 1e-13 * abs(bounds).sum()))
        has_ended = Status.NODE_LIMIT not in results[:, rows.STATUS]
        return results[:, rows.RESULT_HEAD : -users].sum(axis=0), has_ended

    def _price(self, options: SolverOptions) -> tuple[Floats, bool]:
        instance, users = self._instance, self._instance.net.users
        with instance.clock.stopped():
            from .carriers import load_kernel, solve_groups

            load_kernel(users)
        result = solve_groups(
            instance.net,
            self._groups,
            instance.goal,
            self._capped(options),
            instance.power,
            instance.clock.cancelled,
        )
        self._counted(result)
        instance.prove(-math.inf if result[rows.STATUS] == Status.INFEASIBLE else float(result[rows.BOUND]))
        has_ended = result[rows.STATUS] != Status.NODE_LIMIT or result[rows.NODES] < self._nodes / 2
        return result[rows.RESULT_HEAD : -users].reshape(-1, users).sum(axis=0), has_ended

    def _capped(self, options: SolverOptions) -> SolverOptions:
        instance = self._instance
        instance.clock.check()
        if instance.nodes_left <= 0:
            raise Stopped(Status.NODE_LIMIT)
        return replace(
            options, max_nodes=min(self._nodes, instance.nodes_left), max_seconds=instance.clock.left
        )

    def _counted(self, result: Floats) -> Floats:
        instance = self._instance
        if instance.clock.cancelled and instance.clock.cancelled.is_set():
            raise Stopped(Status.TIME_LIMIT)
        is_cut_short = instance.nodes_left < self._nodes and result[rows.STATUS] == Status.NODE_LIMIT
        instance.nodes += int(result[rows.NODES])
        instance.hold(result[rows.MEMORY])
        if is_cut_short:
            # A larger cap would never see this result, and so could do worse.
            raise Stopped(Status.NODE_LIMIT)
        return result
