"""Bound one node: mix the columns, price the carriers for better ones, and go on until a split is due."""

import math
from dataclasses import replace

import numpy as np

from ...checks import Floats
from .branching import split_efficiency, split_power
from .instance import Instance
from .master import Master, Mixture
from .node import Columns, Node
from .outer_model import OuterModel, has_mean, has_wsee, outer_model
from .pricing import Pricing
from .rounding import Blend, blend, round_and_climb

_MOST_ROUNDS, _CORRECTIONS = 200, 3
_FIRST_RATIOS = 5
_FIRST_PENALTY, _LAST_PENALTY = 1e2, 1e8


class ColumnGeneration:
    def __init__(self, instance: Instance) -> None:
        self._instance, self._master, self._pricing = instance, Master(), Pricing(instance)
        self._penalty = _FIRST_PENALTY
        self._visits = self._next_climb = 0
        # The bound of the node in hand, at any moment.
        self.upper = -math.inf

    def examine(self, node: Node) -> list[Node]:
        """Its children. If there are none, `upper` says what is left undecided."""
        instance, users = self._instance, self._instance.users
        self.upper, self._visits = node.upper, self._visits + 1
        self._node, self._ratios = node, node.ratios
        power = np.clip(node.allocations, node.low, node.high)
        self._columns = columns = Columns(power, instance.rates(power))
        self._sums, self._unit = columns.sums[0].sum(axis=0), abs(instance.level) or abs(node.upper)
        start, least_gap, climbs = power[0], math.inf, 0
        for rounds in range(_MOST_ROUNDS, -1, -1):
            level = instance.level
            model, mixture = self._mix()
            if mixture is None:
                return []
            tolerance = instance.tolerance(self._unit)
            precision = 0.05 * max(
                tolerance, 0.2 * min(least_gap, node.upper - level, self._unit) - tolerance
            )
            priced = self._pricing(node, model, mixture.multipliers, start, precision)
            per_level = mixture.multipliers @ model.least_step
            if priced.gap < 0 or per_level > 0:
                self.upper = min(self.upper, level + priced.gap / per_level if priced.gap >= 0 else -math.inf)
            blended = blend(instance, columns, mixture)
            is_feasible = instance.offer(blended.power)
            if self.upper <= instance.level:
                return []
            least_gap = min(least_gap, priced.gap)
            prices = mixture.multipliers @ model.matrix[:, : 2 * users]
            errors = self._errors(model, mixture, blended, prices)
            # More columns pay while they could close the node, or would move the mixture far.
            enough = max(0.1 * tolerance, 0.2 * min(mixture.excess, errors.sum())) if rounds else math.inf
            if priced.is_capped and priced.gap_at_power - mixture.excess < 0.03 * (
                priced.gap - priced.gap_at_power
            ):
                self._pricing.allowance *= 2
            is_settled = least_gap - mixture.excess <= enough and self._mean_error(model, mixture) <= enough
            if is_settled and not mixture.is_feasible and self._penalty < _LAST_PENALTY and rounds:
                self._penalty, is_settled = 30 * self._penalty, False
            if is_settled or priced.is_capped:
                if not is_feasible and errors.sum() < mixture.excess + tolerance:
                    self._correct(model, mixture, tolerance)
                if self._visits >= self._next_climb and climbs < 3 and self.upper > instance.level:
                    round_and_climb(instance, columns, blended, prices[:users])
                    climbs += 1
            if is_settled and (instance.level - level < 0.2 * mixture.excess + 0.1 * tolerance or not rounds):
                self._next_climb = (
                    max(self._next_climb, int(1.3 * self._visits) + 1) if climbs else self._next_climb
                )
                return self._split(mixture, blended, prices, errors)
            least_gap -= (instance.level - level) * per_level
            self._keep_useful(mixture, prices, max(len(model.matrix) // 2, 8), 16)
            start = priced.power
            columns.add(start[None], instance.rates(start[None]))
        return []

    def _mix(self) -> tuple[OuterModel, Mixture | None]:
        instance, users = self._instance, self._instance.users
        model = outer_model(instance, self._node, self._ratios, self._sums[:users], self._sums[users:])
        mixture = self._master.solve(model, self._columns, self._unit, self._penalty)
        instance.nodes += 1
        if mixture is not None:
            self._sums = mixture.variables[: 2 * users]
            if mixture.is_feasible:
                self._unit = max(abs(instance.level + mixture.excess), 1e-3 * self._unit)
        return model, mixture

    def _mean_error(self, model: OuterModel, mixture: Mixture) -> float:
        """What the tangents overrate the geometric mean by, as a level. Lays new ones."""
        instance, users = self._instance, self._instance.users
        goal, share = instance.goal, instance.constraints.share
        if not (has_mean(instance) and share.any()):
            return 0.0
        rate = np.maximum(mixture.variables[:users], 1e-9 * instance.highest_rate + 1e-200)
        mean = float((rate**share).prod())
        self._ratios = np.vstack(
            [self._ratios[:_FIRST_RATIOS], self._ratios[_FIRST_RATIOS:][-11:], rate / mean]
        )
        claimed = goal.proportional + (instance.level + mixture.excess) * goal.proportional_step
        row = int(np.flatnonzero(model.matrix[:, 2 * users : 3 * users].max(axis=1) > 0)[0])
        return float(mixture.multipliers[row] * (claimed - mean))

    def _errors(self, model: OuterModel, mixture: Mixture, blended: Blend, prices: Floats) -> Floats:
        """As levels: what each carrier loses by its blend, and then what each efficiency is overrated by."""
        instance, users = self._instance, self._instance.users
        errors = np.maximum(blended.shortfall, 0.0) @ prices[:users]
        if not has_wsee(instance):
            return errors
        efficiency, drawn = mixture.variables[-2 * users :].reshape(2, -1)
        on_products = mixture.multipliers[-2 * users :].reshape(2, -1).sum(axis=0)
        return np.append(
            errors, on_products * np.maximum(efficiency * drawn - mixture.variables[:users], 0.0)
        )

    def _correct(self, model: OuterModel, mixture: Mixture, tolerance: float) -> None:
        """Aim further inside the fixed constraints, until the blend meets them."""
        instance, rows = self._instance, model.is_on_rates
        size = np.where(model.needed > 0, model.needed, instance.goal.proportional) * rows
        margin = min(0.1 * tolerance / (mixture.multipliers @ size + 1e-300), 1e-3)
        for _ in range(_CORRECTIONS):
            inside = replace(model, needed=model.needed + margin * size)
            found = self._master.solve(inside, self._columns, self._unit, self._penalty)
            if found is None or instance.level + found.excess < instance.value:
                return
            power = blend(instance, self._columns, found).power
            if instance.offer(power):
                return
            margin -= (
                1.5 * instance.constraints.merit(instance.rates(power).sum(axis=0), power.sum(axis=0))[0]
            )

    def _keep_useful(self, mixture: Mixture, prices: Floats, count: int, most: int) -> None:
        """Once there are `most` more than that, the `count` best of each group, and all that are mixed."""
        columns = self._columns
        if len(columns.power) >= count + most:
            is_mixed = mixture.shares > 1e-12
            merit = np.where(is_mixed, 1e300 * mixture.shares, columns.sums @ prices)
            columns.keep_best(merit, max(count, int(is_mixed.sum(axis=0).max())))

    def _split(self, mixture: Mixture, blended: Blend, prices: Floats, errors: Floats) -> list[Node]:
        instance, worst = self._instance, int(np.argmax(errors))
        if self.upper <= instance.level or not errors[worst] > 1e-11 * self._unit:
            return []
        if worst < instance.carriers:
            children = split_power(instance, self._node, self._columns, blended, prices, worst)
        else:
            children = split_efficiency(self._node, mixture.variables, worst - instance.carriers)
        self._keep_useful(mixture, prices, 8, 0)
        kept = {"upper": self.upper, "allocations": self._columns.power, "ratios": self._ratios}
        return [replace(child, **kept) for child in children]
