"""What the extended search adds to the workspaces."""

from typing import Annotated

from ...runtime.jit import kernel, overrides
from ...runtime.lanes import Lanes
from ...runtime.structs import Doubles, Ints, LanesArray, PerUser, PerUserLanes, Struct, padded
from .. import state as basic
from ..state import RATE_ROWS, Search, Tableau

# The two sums that are not linear in the rates.
PROPORTIONAL, WSEE, SUMS = range(3)


def _constraints(users: int, budgets: int) -> int:
    """Count those after the basic programme's: the two sums, a cap for each user, and the shared budgets."""
    return RATE_ROWS + 2 * users + SUMS + budgets


PerRow = Annotated[LanesArray, _constraints]
PerBudgetLanes = Annotated[LanesArray, lambda users, budgets: budgets]
PerSum = Annotated[LanesArray, lambda users: SUMS]
PerSumAndUser = Annotated[LanesArray, lambda users: SUMS * padded(users)]


class ExtendedTableau(Tableau):
    entry: Annotated[LanesArray, lambda users, budgets: _constraints(users, budgets) * (users + 1)]
    value: PerRow
    cost: PerRow
    in_row: PerRow
    in_column: PerRow
    pivot_row: PerRow
    scale: PerRow
    multiplier: PerRow
    # Each rate at l, and what it gains from l to u.
    rate_at_l: PerUserLanes
    chord: PerUserLanes


class Limits(Struct):
    """The shared budgets and the caps, in the boxes."""

    # Whether a user's power can have two prices from budgets.
    are_entangled: bool
    # What is left of each budget at l, and the lanes in which it can bind.
    room: PerBudgetLanes
    can_bind: Annotated[Ints, lambda users, budgets: budgets]
    any_can_bind: int
    # Below this power of a user, neither a budget nor its cap can bind.
    ceiling: PerUserLanes
    # The least that each user sends if some shared budget binds.
    forced: PerUserLanes
    # The multipliers of the budgets and of the caps, and what the budgets charge a watt.
    eta: PerBudgetLanes
    cap_price: PerUserLanes
    charge: PerUserLanes
    # The range of that charge at an optimum in the box.
    least_charge: PerUserLanes
    most_charge: PerUserLanes
    # Whether a user can send, and its `p_max` is less than any shared budget allows it.
    has_own_limit: Annotated[Ints, padded]
    # The weights of the budget that is being priced, and those of the total power.
    priced: Doubles
    ones: PerUser


class Sums(Struct):
    """Over a box, each sum is at most Σ weight_k r_k - cost_k (p_k - l_k)."""

    has: Annotated[Ints, lambda users: SUMS]
    # Whether WSEE is the only constraint on the rates, their minimums aside.
    is_wsee_alone: bool
    # Whether there is a sum, and it is not that.
    are_mixed: bool
    # The weights of the geometric mean, which add up to 1 or 0.
    share: PerUser
    weight: PerSumAndUser
    cost: PerSumAndUser
    multiplier: PerSum
    # Its linear model, as `Tableau` has that of R.
    at_l: PerSum
    rise: PerSumAndUser
    # Its value at the points on trial.
    reached: PerSum
    # Ranges over the box: of each user's rate and efficiency, and of the weight of its rate at the margin.
    highest_rate: PerUserLanes
    e_low: PerUserLanes
    e_high: PerUserLanes
    w_low: PerUserLanes
    w_high: PerUserLanes
    # What a unit of WSEE counts for in those weights.
    wsee_worth: Lanes


def _convex_rows(users: int, budgets: int) -> int:
    return 5 * users + budgets + 2


PerConstraint = Annotated[Doubles, _convex_rows]
PerVariable = Annotated[Doubles, lambda users: padded(2 * users + 2)]
PerSumOfPowers = Annotated[Doubles, lambda users, budgets: (users + budgets + 1) * padded(users)]


class Convex(Struct):
    """Maximise τ over v = (log SINRs, log powers, τ, 0), under g_j(v) >= 0.

    g_j = constant_j + v[plus_j] - v[minus_j] - log(base_j + coefficients_j·p) for the first `with_sum`, and
    without the logarithm for the others. The last of all has Σ share_k log r_k added.
    """

    count: int
    # Of `matrix`.
    stride: int
    with_sum: int
    constant: PerConstraint
    plus: Annotated[Ints, _convex_rows]
    minus: Annotated[Ints, _convex_rows]
    base: PerConstraint
    coefficients: PerSumOfPowers
    # Which users send, and the range of v in which every allocation at the level lies.
    is_on: Annotated[Ints, padded]
    low: PerVariable
    high: PerVariable

    v: PerVariable
    power: PerUser
    g: PerConstraint
    # The slopes of the logarithms, and the first two derivatives of share_k log r_k.
    q: PerSumOfPowers
    slope: PerUser
    bend: PerUser
    slack: PerConstraint
    multiplier: PerConstraint
    # Newton's equations, and the step.
    matrix: Annotated[Doubles, lambda users: padded(2 * users + 2) ** 2]
    gradient: PerVariable
    step: PerVariable
    weight: PerConstraint
    slack_step: PerConstraint
    multiplier_step: PerConstraint


class ExtendedSearch(Search):
    tableau: ExtendedTableau
    limits: Limits
    sums: Sums
    convex: Convex
    # W_k, and the secant slope of r_k over its range of interference.
    weight: PerUserLanes
    drop: PerUserLanes
    # Of the points on trial: the rates, and the prices that local search puts on the shared budgets.
    rate: PerUserLanes
    spending_price: PerBudgetLanes


@overrides(basic.is_programmed)
def is_programmed(s: ExtendedSearch) -> bool:
    """Budgets that are priced one at a time can miss their joint prices, which only a long search minds."""
    is_long = s.limits.are_entangled and s.limits.any_can_bind != 0 and s.sweeps >= 16
    return s.constrained or s.model.has_caps or is_long


@overrides(basic.rate_weight)
def rate_weight(s: ExtendedSearch, k: int) -> Lanes:
    return s.weight[k]


@kernel
def side_of(s: ExtendedSearch, which: int) -> tuple[float, float]:
    """Return what the level asks of a sum, and how fast that rises."""
    goal = s.goal
    if which == PROPORTIONAL:
        return goal.proportional + goal.level * goal.proportional_step, goal.proportional_step
    return goal.wsee + goal.level * goal.wsee_step, goal.wsee_step
