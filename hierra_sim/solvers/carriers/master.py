"""The master programme: the best mixture of known columns in each group, and the prices that go with it."""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from ...checks import Floats
from .instance import Columns
from .outer_model import OuterModel

_SETTINGS: dict[str, Any] = {
    "output_flag": False,
    # By default, HiGHS would start threads for half of the machine in every worker.
    "threads": 1,
    "presolve": "off",
    "solver": "simplex",
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}
# Of a scaled coefficient. A column beyond it is of no use, and HiGHS would refuse the programme.
_LARGEST = 1e9


@dataclass(frozen=True)
class Mixture:
    # By allocation and group.
    shares: Floats
    # The mixed rates and powers, and x.
    variables: Floats
    # How far above the level it gets, less the penalty for what it misses of the fixed constraints.
    excess: float
    is_feasible: bool
    # Of the model's rows, as levels for each of their units.
    multipliers: Floats


class Master:
    """Its rounding can cost time, but no optimum: any multipliers give a valid bound."""

    def __init__(self) -> None:
        self._highs: Any = highspy.Highs()
        for name, value in _SETTINGS.items():
            self._highs.setOptionValue(name, value)
        self._owns_pool = True

    def close(self) -> None:
        """Give up this thread's pool, which would make HiGHS refuse the user another number of threads."""
        if self._owns_pool:
            highspy.Highs.resetGlobalScheduler(True)

    def solve(self, model: OuterModel, columns: Columns, unit: float, penalty: float) -> Mixture | None:
        """`unit` is the size of a level, and `penalty` the units that it costs to miss a constraint."""
        allocations, groups, sums = columns.sums.shape
        size = np.maximum(abs(model.matrix * model.scale).max(axis=1), 1e-290)
        size = np.where(model.is_on_rates & (model.needed > 0), np.minimum(size, model.needed), size)
        matrix, x_scale = model.matrix / size[:, None], model.scale[sums:]
        height, count = len(matrix), allocations * groups
        entries = np.zeros((count + len(x_scale) + 2, height + 1))
        entries[:count, :-1] = columns.sums.reshape(count, sums) @ matrix[:, :sums].T
        entries[:count, -1] = 1.0
        entries[count:-2, :-1] = (matrix[:, sums:] * x_scale).T
        entries[-2, :-1], entries[-1, :-1] = -model.step * unit / size, model.step == 0
        index = np.empty(entries.shape, np.int32)
        index[:, :-1], index[:, -1] = np.arange(height), height + np.arange(len(entries)) % groups
        used, cost = entries != 0, np.zeros(len(entries))
        cost[:count], cost[-2:] = penalty * columns.is_barred.ravel(), (-1.0, penalty)
        low, high = np.zeros(len(entries)), np.full(len(entries), np.inf)
        low[count:-2], high[count:-2] = model.low / x_scale, model.high / x_scale
        low[-2] = -np.inf
        needed = np.concatenate([model.needed / size, np.ones(groups)])
        at_most = np.concatenate([np.full(height, np.inf), np.ones(groups)])
        starts = np.concatenate([[0], np.cumsum(used.sum(axis=1))]).astype(np.int32)
        values = np.clip(entries[used], -_LARGEST, _LARGEST)
        sizes = len(entries), len(needed), len(values)
        by_columns, minimise, continuous = 1, 1, np.zeros(len(entries), np.int32)
        programme = cost, low, high, needed, at_most, starts, index[used], values
        self._highs.passModel(*sizes, by_columns, minimise, 0.0, *programme, continuous)
        if self._highs.run() == highspy.HighsStatus.kError and self._owns_pool:
            # This thread has a pool of another size, from the user's own use of HiGHS. With 0, any will do.
            self._owns_pool = False
            self._highs.setOptionValue("threads", 0)
            self._highs.run()
        found = self._highs.getSolution()
        if not (found.value_valid and found.dual_valid):
            return None
        solution, duals = np.array(found.col_value), np.array(found.row_dual[:height])
        shares = np.maximum(solution[:count].reshape(allocations, groups), 0.0) + 1e-300
        shares /= shares.sum(axis=0)
        return Mixture(
            shares,
            np.concatenate(
                [shares.ravel() @ columns.sums.reshape(count, sums), solution[count:-2] * x_scale]
            ),
            float(-cost @ solution) * unit,
            bool(solution[-1] + solution[:count] @ columns.is_barred.ravel() < 1e-10),
            np.maximum(duals, 0.0) * unit / size,
        )
