"""The dual simplex method, on eight small dense programmes at once.

Every variable is at least 0. They are numbered: c >= 0 is the slack of constraint c, -1 - k is x_k <= 1,
and -1 - k - FLIPPED is 1 - x_k. Its rounding can cost time, but no optimum: the bound checks the multipliers.
"""

import math

from ..batch import Batch, is_overdue
from ..runtime.jit import kernel
from ..runtime.lanes import Lanes, bits, fmax, fmin, lanes, mask_of, where
from ..runtime.structs import after
from .state import Tableau

FLIPPED = 1024.0
_VIOLATION = 1e-15
_LEAST_PIVOT = 1e-12


@kernel
def solve(t: Tableau, batch: Batch, users: int, constraints: int, chosen: int) -> int:
    """Sets `x` and `multiplier`, and returns the lanes that are feasible.

    In the others, the multipliers add the constraints up to one that the box cannot meet.
    """
    columns, feasible = users + 1, chosen
    _start_at_best_corner(t, users)
    for c in range(constraints):
        t.multiplier[c] = lanes(0.0)
    for _ in range(4 * columns):
        row, violation = _most_violated(t)
        chosen &= bits(violation > _VIOLATION)
        if not chosen or is_overdue(batch):
            break
        leaving = _read_row(t, columns, row)
        column, pivot = _cheapest_column(t, columns)
        stuck = chosen & bits(column < 0.0)
        if stuck:
            _prove_infeasible(t, columns, constraints, leaving, stuck)
        chosen &= ~stuck
        feasible &= ~stuck
        active = mask_of(chosen)
        _pivot(t, columns, where(active, row, -1.0), where(active, column, -1.0), leaving, violation, pivot)
    _read_solution(t, users, constraints)
    return feasible


@kernel
def _start_at_best_corner(t: Tableau, users: int) -> None:
    for k in range(users):
        up = t.cost[k] < 0.0
        t.in_column[k] = where(up, -1.0 - k - FLIPPED, -1.0 - k)
        t.excess -= fmin(lanes(0.0), t.cost[k])
        t.cost[k] = fmax(t.cost[k], 0.0 - t.cost[k])
        for i in range(t.rows):
            entry = t.entry[i * (users + 1) + k]
            t.value[i] = where(up, t.value[i] + entry, t.value[i])
            t.entry[i * (users + 1) + k] = where(up, 0.0 - entry, entry)


@kernel
def _most_violated(t: Tableau) -> tuple[Lanes, Lanes]:
    row, worst = lanes(-1.0), lanes(0.0)
    for i in range(t.rows):
        violation = fmax(0.0 - t.value[i], where(t.in_row[i] < 0.0, t.value[i] - 1.0, 0.0))
        row, worst = where(violation > worst, float(i), row), fmax(worst, violation)
    return row, worst


@kernel
def _read_row(t: Tableau, columns: int, row: Lanes) -> Lanes:
    """Sets `pivot_row`, and returns its variable. One that is above 1 becomes 1 - x, which is below 0."""
    leaving = value = lanes(0.0)
    for i in range(t.rows):
        leaving, value = (
            where(row == float(i), t.in_row[i], leaving),
            where(row == float(i), t.value[i], value),
        )
    sign = where(value > 0.0, -1.0, 1.0)
    for j in range(columns):
        entry = lanes(0.0)
        for i in range(t.rows):
            entry = where(row == float(i), t.entry[i * columns + j], entry)
        t.pivot_row[j] = sign * entry
    return where(value > 0.0, leaving + where(leaving < -FLIPPED, FLIPPED, -FLIPPED), leaving)


@kernel
def _cheapest_column(t: Tableau, columns: int) -> tuple[Lanes, Lanes]:
    column, pivot, least = lanes(-1.0), lanes(1.0), lanes(math.inf)
    for j in range(columns):
        entry = t.pivot_row[j]
        # Among equal ratios, the larger pivot wins.
        cost = t.cost[j] + 1e-100
        better = (entry > _LEAST_PIVOT) & (cost * pivot < least * entry)
        column, pivot, least = (
            where(better, float(j), column),
            where(better, entry, pivot),
            where(better, cost, least),
        )
    return column, pivot


@kernel
def _prove_infeasible(t: Tableau, columns: int, constraints: int, leaving: Lanes, stuck: int) -> None:
    for j in range(columns):
        t.cost[j] = where(mask_of(stuck), 0.0 - t.pivot_row[j], t.cost[j])
    for c in range(constraints):
        t.multiplier[c] = where(mask_of(stuck) & (leaving == float(c)), 1.0, t.multiplier[c])


@kernel
def _pivot(
    t: Tableau, columns: int, row: Lanes, column: Lanes, leaving: Lanes, violation: Lanes, pivot: Lanes
) -> None:
    """Lanes whose row and column are -1 stay as they are."""
    inverse = where(row >= 0.0, 1.0 / pivot, 0.0)
    entering, price, step = lanes(0.0), lanes(0.0), violation * inverse
    # The entering variable is step + sum_j pivot_row_j y_j, with the leaving one in its place among the y.
    for j in range(columns):
        here = column == float(j)
        t.pivot_row[j] = where(here, inverse, 0.0 - t.pivot_row[j] * inverse)
        entering, price = where(here, t.in_column[j], entering), where(here, t.cost[j], price)
        t.in_column[j] = where(here, leaving, t.in_column[j])
    t.excess -= price * step
    for j in range(columns):
        t.cost[j] = where(column == float(j), 0.0, t.cost[j]) + price * t.pivot_row[j]
    for i in range(t.rows):
        entries, replaced, factor = after(t.entry, i * columns), row == float(i), lanes(0.0)
        for j in range(columns):
            factor = where(column == float(j), entries[j], factor)
        factor = where(replaced, 1.0, factor)
        for j in range(columns):
            entries[j] = where(replaced | (column == float(j)), 0.0, entries[j]) + factor * t.pivot_row[j]
        t.value[i] = where(replaced, 0.0, t.value[i]) + factor * step
        t.in_row[i] = where(replaced, entering, t.in_row[i])


@kernel
def _read_solution(t: Tableau, users: int, constraints: int) -> None:
    for k in range(users):
        x = lanes(0.0)
        for j in range(users + 1):
            x = where(t.in_column[j] == -1.0 - k - FLIPPED, 1.0, x)
        for i in range(t.rows):
            x = where(t.in_row[i] == -1.0 - k, t.value[i], x)
            x = where(t.in_row[i] == -1.0 - k - FLIPPED, 1.0 - t.value[i], x)
        t.x[k] = fmin(lanes(1.0), fmax(lanes(0.0), x))
    for c in range(constraints):
        for j in range(users + 1):
            t.multiplier[c] = where(t.in_column[j] == float(c), fmax(lanes(0.0), t.cost[j]), t.multiplier[c])
