"""Bound one node: mix the columns, price the carriers for better ones, and go on until a split is due."""

import math
from dataclasses import replace

import numpy as np

from ...checks import Floats
from ..kernels.goal import TINY
from ..memory import KEPT_COLUMNS
from .branching import ModelErrors, model_errors, split_efficiency, split_rate, split_widest
from .instance import CarrierInstance, Columns, Node
from .master import Master, Mixture
from .outer_model import OuterModel, outer_model
from .pricing import Priced, Pricing
from .rounding import Blend, blend, round_and_climb, serve_everyone

_MOST_ROUNDS, _MOST_TANGENTS, _CORRECTIONS, _CLIMBS = 200, 12, 3, 3
# The share of a level that the programmes can resolve.
_FINEST = 1e-7
_FIRST_PENALTY, _LAST_PENALTY = 1e2, 1e8


class ColumnGeneration:
    def __init__(self, instance: CarrierInstance, master: Master) -> None:
        self._instance, self._master, self._pricing = instance, master, Pricing(instance)
        self._penalty = _FIRST_PENALTY
        self._visits = self._next_climb = 0
        # The bounds of the node in hand, at any moment, and of all others.
        self.upper = self._elsewhere = -math.inf

    def examine(self, node: Node, elsewhere: float) -> list[Node]:
        """Return its children. If there are none, `upper` says what is left undecided."""
        instance, self._elsewhere = self._instance, elsewhere
        self._begin(node)
        children = self._bound_and_split()
        if not children and instance.may_be_beaten(self.upper - _FINEST * self._unit):
            # The programme has failed, or sees nothing wrong with its mixture. Its tangents may be to blame.
            children = split_widest(
                instance, replace(self._node, upper=self.upper, tangents=node.tangents[:0])
            )
        return children

    def _bound_and_split(self) -> list[Node]:
        instance, node = self._instance, self._node
        for rounds_left in range(_MOST_ROUNDS, -1, -1):
            level = instance.level
            model, mixture = self._mix()
            if mixture is None:
                return []
            priced = self._price(model, mixture)
            blended = blend(instance, self._columns, mixture)
            is_feasible = instance.try_power(blended.power)
            if model.mean_row is not None:
                serve_everyone(instance, blended.power)
            if not instance.may_be_beaten(self.upper):
                return []
            errors = model_errors(instance, node, model, mixture, blended, self._unit)
            is_settled = self._is_settled(mixture, errors) or not rounds_left
            if is_settled or priced.is_capped:
                self._seek_allocations(model, mixture, blended, errors, is_feasible)
            gained = instance.level - level
            if gained > 0 and instance.is_member is not None and instance.goal.rate_steps.any():
                # The level has raised every least rate, and so the node starts anew.
                return [replace(node, upper=self.upper, allocations=self._columns.power)]
            if is_settled and (gained < 0.2 * mixture.excess + 0.1 * self._tolerance or not rounds_left):
                return self._split(model, mixture, blended, errors)
            self._least_gap -= gained * float(mixture.multipliers @ model.least_step)
            self._add_column(model, mixture, priced.power)
        return []

    @property
    def _tolerance(self) -> float:
        return self._instance.tolerance(self._unit)

    def _begin(self, node: Node) -> None:
        instance, node = self._instance, self._instance.narrowed(node)
        power = instance.moved_into(node, node.allocations)
        self.upper, self._node, self._visits = node.upper, node, self._visits + 1
        self._columns, self._tangents = Columns(instance.rates, node, power), node.tangents
        # A typical allocation, its sums, and the size of its level.
        self._start, self._sums = power[0], self._columns.sums[0].sum(axis=0)
        self._unit = max(abs(instance.level), (1e-3 if instance.level > TINY else 1) * abs(node.upper)) or 1.0
        self._least_gap = math.inf
        self._climbs_left = _CLIMBS if self._visits >= self._next_climb else 0

    def _mix(self) -> tuple[OuterModel, Mixture | None]:
        instance, users = self._instance, self._instance.users
        model = outer_model(instance, self._node, self._tangents, self._sums[:users], self._sums[users:])
        instance.spend(1)
        mixture = self._master.solve(model, self._columns, self._unit, self._penalty)
        if mixture is not None:
            self._sums = mixture.variables[: 2 * users]
            if mixture.is_feasible:
                self._unit = max(abs(instance.level + mixture.excess), 1e-3 * self._unit, TINY)
        return model, mixture

    def _price(self, model: OuterModel, mixture: Mixture) -> Priced:
        """Lowers `upper`. While the gap is wide, the carriers need not be solved finely."""
        level = self._instance.level
        unsettled = min(self._least_gap - mixture.excess, 0.2 * (self.upper - level), 0.2 * self._unit)
        precision = 0.05 * max(self._tolerance, unsettled)
        priced = self._pricing(self._node, model, mixture.multipliers, self._start, precision)
        per_level = float(mixture.multipliers @ model.least_step)
        if priced.gap < 0:
            self.upper = -math.inf
        elif per_level > 0:
            self.upper = min(self.upper, level + priced.gap / per_level)
        self._instance.prove(max(self.upper, self._elsewhere))
        self._least_gap = min(self._least_gap, priced.gap)
        # More nodes for each carrier, once better prices would gain far less.
        unproven = priced.gap - priced.gap_at_power
        if priced.is_capped and priced.gap_at_power - mixture.excess < 0.03 * unproven:
            self._pricing.allowance *= 2
        return priced

    def _is_settled(self, mixture: Mixture, errors: ModelErrors) -> bool:
        """More rounds pay while they could close the node, or would move the mixture far."""
        unsettled = max(self._least_gap - mixture.excess, errors.by_tangents)
        if not mixture.is_feasible and self._penalty < _LAST_PENALTY:
            if unsettled <= max(0.1 * self._tolerance, mixture.excess):
                self._penalty *= 10
            return False
        return unsettled <= max(0.1 * self._tolerance, 0.2 * min(mixture.excess, errors.by_ranges.sum()))

    def _seek_allocations(
        self, model: OuterModel, mixture: Mixture, blended: Blend, errors: ModelErrors, is_feasible: bool
    ) -> None:
        if not is_feasible and errors.by_ranges.sum() < mixture.excess + self._tolerance:
            self._correct(model, mixture)
        # A climb takes as long as several nodes, and so is ever rarer.
        if self._climbs_left and self._instance.may_be_beaten(self.upper):
            round_and_climb(self._instance, self._columns, blended, errors.weight)
            self._climbs_left, self._next_climb = self._climbs_left - 1, int(1.3 * self._visits) + 1

    def _correct(self, model: OuterModel, mixture: Mixture) -> None:
        """Aim further inside the fixed constraints, until the blend meets them."""
        instance = self._instance
        size = np.where(model.needed > 0, model.needed, instance.goal.proportional) * model.is_on_rates
        margin = min(0.1 * self._tolerance / (mixture.multipliers @ size + 1e-300), 1e-3)
        for _ in range(_CORRECTIONS):
            inside = replace(model, needed=model.needed + margin * size)
            found = self._master.solve(inside, self._columns, self._unit, self._penalty)
            if found is None or instance.level + found.excess < instance.value:
                return
            power = blend(instance, self._columns, found).power
            if instance.try_power(power):
                return
            margin -= 1.5 * instance.merit(power)[0]

    def _add_column(self, model: OuterModel, mixture: Mixture, power: Floats) -> None:
        kept = max(min(len(model.matrix) // 2, KEPT_COLUMNS // power.nbytes), 8)
        if len(self._columns.power) >= kept + 16:
            self._keep_useful(model, mixture, kept)
        self._columns.add(power[None])
        self._start = power
        self._lay_tangents(mixture)

    def _lay_tangents(self, mixture: Mixture) -> None:
        """One at a rate of 0 would be upright, and so they only approach that."""
        instance = self._instance
        least = np.minimum(self._tangents.min(axis=0, initial=math.inf), instance.highest_rate)
        rate = np.maximum(mixture.variables[: instance.users], 1e-3 * least + 1e-100)
        self._tangents = np.vstack([self._tangents[1 - _MOST_TANGENTS :], rate])

    def _keep_useful(self, model: OuterModel, mixture: Mixture, count: int) -> None:
        """Keep the `count` best columns of each group, and all that are mixed."""
        is_mixed = mixture.shares > 1e-12
        merit = np.where(is_mixed, 1e300 * mixture.shares, self._columns.sums @ self._prices(model, mixture))
        self._columns.keep_best(merit, max(count, int(is_mixed.sum(axis=0).max())))

    def _prices(self, model: OuterModel, mixture: Mixture) -> Floats:
        """Return the prices of the users' rates, and then of their powers."""
        return mixture.multipliers @ model.matrix[:, : 2 * self._instance.users]

    def _split(self, model: OuterModel, mixture: Mixture, blended: Blend, errors: ModelErrors) -> list[Node]:
        instance, worst = self._instance, int(np.argmax(errors.by_ranges))
        if not (instance.may_be_beaten(self.upper) and errors.by_ranges[worst] > 1e-11 * self._unit):
            return []
        if worst < instance.carriers:
            children = split_rate(instance, self._node, self._columns, blended, errors.weight, worst)
        else:
            user = worst - instance.carriers
            children = split_efficiency(self._node, user, errors.y[user])
        self._keep_useful(model, mixture, 8)
        self._lay_tangents(mixture)
        return [
            replace(child, upper=self.upper, allocations=self._columns.power, tangents=self._tangents)
            for child in children
        ]
