"""The search's workspaces. Each of the eight lanes holds a box of its own."""

from typing import Annotated

from ..batch import Batch
from ..goal import GoalState
from ..model import Model
from ..runtime.jit import kernel
from ..runtime.lanes import WIDTH, Lanes
from ..runtime.structs import Doubles, LanesArray, Matrix, PerUser, PerUserLanes, Struct

# A set of lanes is an integer with one bit for each.
ALL = (1 << WIDTH) - 1

# The linear programme's constraints: three on the totals, then one minimum rate for each user.
THROUGHPUT_ROW, GEE_ROW, BUDGET_ROW, RATE_ROWS = range(4)
PerRow = Annotated[LanesArray, lambda users: users + RATE_ROWS]
Table = Annotated[LanesArray, lambda users: (users + RATE_ROWS) * (users + 1)]


class Boxes(Struct):
    alive: int
    l: PerUserLanes
    u: PerUserLanes
    # No allocation in the box reaches a higher level.
    upper: Lanes
    share: Lanes
    # At an optimum in the box, a watt of user k has the price θ tariff_k.
    theta_low: Lanes
    theta_high: Lanes
    # As `narrow` leaves the box: d = u - l, and interference between L and L + D.
    d: PerUserLanes
    L: PerUserLanes
    D: PerUserLanes
    # d when the sweep began.
    d_before: PerUserLanes
    # The allocation in it that looks best.
    candidate: PerUserLanes


class Slopes(Struct):
    """Intervals over the box of h_i = -w_i dr_i/dI_i, and of π_k = sum_i b_ik h_i."""

    h_low: PerUserLanes
    h_high: PerUserLanes
    pi_low: PerUserLanes
    pi_high: PerUserLanes
    # `pi_high` with the multipliers of the minimum rates.
    pi_rates_high: PerUserLanes


class Prices(Struct):
    """The multipliers of the priced bound, and what it found."""

    # Of throughput, efficiency, the budget and the minimum rates.
    alpha: Lanes
    beta: Lanes
    nu: Lanes
    kappa: PerUserLanes
    # Of interference, and what they charge a watt of each user: a first guess, and the last.
    secant: PerUserLanes
    secant_price: PerUserLanes
    lam: PerUserLanes
    interference_price: PerUserLanes
    # What the constraints charge a watt, the budget aside.
    cost: PerUserLanes
    # At l: the priced constraints without R and the budget; the size of their terms; the budget left;
    # the power drawn.
    balance: Lanes
    size: Lanes
    room: Lanes
    drawn: Lanes
    # Each user's best power under the least and the most interference.
    p_quiet: PerUserLanes
    p_loud: PerUserLanes
    # Where these leave l and reach u, as ν falls, and how much of the budget lies between.
    nu_start: PerUserLanes
    nu_full: PerUserLanes
    wanted: PerUserLanes
    # By how much the bound exceeds what the level needs.
    gap: Lanes


class LogBound(Struct):
    """The bound in x = log(1 + (p - l) / offset) and τ = log(1 + (I - L) / base)."""

    offset: PerUserLanes
    base: PerUserLanes
    # The ranges of x and τ, and their inverses.
    width: PerUserLanes
    height: PerUserLanes
    per_width: PerUserLanes
    per_height: PerUserLanes
    # The weighted rate in the four corners.
    quiet_l: PerUserLanes
    quiet_u: PerUserLanes
    loud_l: PerUserLanes
    loud_u: PerUserLanes
    # The tangent touches at p = l + step, where I = L + added.
    step: PerUserLanes
    added: PerUserLanes
    # The weight of the envelope's plane through the loud corner at u.
    blend: PerUserLanes
    # The price of τ, that of interference at the tangent, and what it charges a watt of each user.
    mu: PerUserLanes
    lam: PerUserLanes
    interference_price: PerUserLanes
    # What each user's term gains from l to u.
    lead: PerUserLanes


class Tableau(Struct):
    """basic_i = value_i + sum_j entry_ij y_j, at a loss of sum_j cost_j y_j, with all y_j = 0."""

    rows: int
    # The share by which the constraints are eased.
    eased: float
    entry: Table
    value: PerRow
    cost: PerRow
    # Which variable a row or column holds: see simplex.py.
    in_row: PerRow
    in_column: PerRow
    pivot_row: PerRow
    # What each constraint was scaled by, and its multiplier.
    scale: PerRow
    multiplier: PerRow
    # R is about at_l + sum_k rise_k x_k, where p = l + d x.
    at_l: Lanes
    rise: PerUserLanes
    x: PerUserLanes
    # How far above the level the solution gets.
    excess: Lanes


class Points(Struct):
    """Eight allocations on trial."""

    p: PerUserLanes
    I: PerUserLanes
    R: Lanes
    spent: Lanes
    drawn: Lanes
    # The level reached, whether or not the point is feasible; and the lanes that are.
    value: Lanes
    feasible: int
    # For polishing: h, π, dR/dp, the throughput that a watt buys, and the least slope of a user who is on.
    h: PerUserLanes
    pi: PerUserLanes
    slope: PerUserLanes
    nu: Lanes
    flattest: Lanes


class Continuation(Struct):
    """What Python and the kernel exchange about a long search."""

    # If not, the search is an instance's first, and the fields below are not read.
    is_active: bool
    # The boxes to go on with, and how many, or -1 for the root. After a suspension, how many are open.
    boxes: Doubles
    count: int
    sweeps: int
    undecided_bound: float


class Dropped(Struct):
    """How many boxes each step has decided, ever. The soundness campaign reads it."""

    by_narrowing: int
    by_lagrangian_bound: int
    by_log_bound: int


class Search(Struct):
    batch: Batch
    model: Model
    goal: GoalState
    box: Boxes
    slopes: Slopes
    prices: Prices
    log_bound: LogBound
    tableau: Tableau
    points: Points
    continuation: Continuation
    dropped: Dropped

    # Whether the goal has so many constraints that their multipliers take a linear programme.
    constrained: bool
    # Whether one number θ prices power, so that it can be bracketed.
    has_theta: bool
    unit_cost: PerUser
    per_unit_cost: PerUser
    # The goal's price, raised by a trace, so that a search also ends where throughput and cost cancel.
    price: float
    # p_max, but 0 for users who are of no use.
    limit: PerUser
    mean_weight: float
    # The last earlier user who could trade places with user k, or -1.
    interchangeable: PerUser
    has_symmetry: bool
    has_self_interference: bool
    # The least powers that meet the minimum rates, their total, and the matrix that finding them takes.
    least: PerUser
    least_total: float
    system: Matrix

    stacked: int
    # Of boxes that could be neither decided nor kept.
    undecided_bound: float
    sweeps: int
    random: int
    # How many users the best allocation switches on, and how many of them have an SINR above 1.
    users_on: int
    users_above_0db: int


@kernel
def is_programmed(s: Search) -> bool:
    """Tell whether this sweep takes its multipliers from the linear programme."""
    return s.constrained


@kernel
def rate_weight(s: Search, k: int) -> Lanes:
    """W_k, the weight of user k's rate in the priced constraints."""
    return (s.prices.alpha + s.prices.beta) * s.model.w[k]
