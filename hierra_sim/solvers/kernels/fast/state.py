"""The search's workspaces. Each of the eight lanes holds a box of its own."""

from typing import Annotated

from ..goal import Goal
from ..job import Job
from ..machine.lanes import Lanes
from ..machine.structs import LanesArray, Matrix, PerUser, PerUserLanes, Struct
from ..model import Model

# The linear programme's rows: three on the totals, then one floor for each user.
THROUGHPUT_ROW, GEE_ROW, BUDGET_ROW, FLOOR_ROWS = range(4)
PerRow = Annotated[LanesArray, lambda users: users + FLOOR_ROWS]
Table = Annotated[LanesArray, lambda users: (users + FLOOR_ROWS) * (users + 1)]


class Boxes(Struct):
    # One bit for each lane that holds a box.
    alive: int
    l: PerUserLanes
    u: PerUserLanes
    # No allocation in the box reaches a higher level.
    ceiling: Lanes
    # The marginal price of power at an optimum in the box is θ `Search.tariff`.
    theta_low: Lanes
    theta_high: Lanes
    # d = u - l. Interference lies between L and L + D.
    d: PerUserLanes
    L: PerUserLanes
    D: PerUserLanes
    # d before this sweep narrowed it.
    d_before: PerUserLanes


class Slopes(Struct):
    """Intervals over the box: h_i = -w_i dr_i/dI_i, and π_k = sum_i b_ik h_i."""

    h_low: PerUserLanes
    h_high: PerUserLanes
    pi_low: PerUserLanes
    pi_high: PerUserLanes
    # With the multipliers of the floors.
    toll_high: PerUserLanes


class Prices(Struct):
    """The multipliers of the priced bound, and what it found."""

    # Of throughput, efficiency, budget, floors and interference.
    alpha: Lanes
    beta: Lanes
    nu: Lanes
    kappa: PerUserLanes
    lam: PerUserLanes
    # A watt of user k costs z_k + nu: `cost` under the constraints, and `harm` to the other users.
    cost: PerUserLanes
    harm: PerUserLanes
    z: PerUserLanes
    # Each user's best power under the least and the most interference.
    p_quiet: PerUserLanes
    p_loud: PerUserLanes
    # Where these leave l and reach u, as nu falls.
    nu_start: PerUserLanes
    nu_full: PerUserLanes
    # By how much the bound exceeds what the level needs.
    gap: Lanes


class Tableau(Struct):
    """basic_i = value_i + sum_j entry_ij y_j, at a loss of sum_j cost_j y_j, with all y_j = 0."""

    rows: int
    entry: Table
    value: PerRow
    cost: PerRow
    # Which variable a row or column holds: see simplex.py.
    in_row: PerRow
    in_column: PerRow
    pivot_row: PerRow
    # What building it scaled each constraint by, and each constraint's multiplier.
    scale: PerRow
    multiplier: PerRow
    # R is about `at_l` + sum_k rise_k x_k, where p = l + d x.
    at_l: Lanes
    rise: PerUserLanes
    x: PerUserLanes
    # How far above the level the solution gets.
    excess: Lanes


class Points(Struct):
    """Eight allocations on trial."""

    p: PerUserLanes
    I: PerUserLanes
    h: PerUserLanes
    pi: PerUserLanes
    slope: PerUserLanes
    R: Lanes
    spent: Lanes
    drawn: Lanes
    # The throughput that a watt buys.
    nu: Lanes
    # The level reached, whether or not the point is feasible; and one bit for each that is.
    value: Lanes
    feasible: int


class Search(Struct):
    job: Job
    model: Model
    goal: Goal
    box: Boxes
    slopes: Slopes
    prices: Prices
    tableau: Tableau
    points: Points
    # Where each box's bound is most hopeful.
    hope: PerUserLanes
    guess: PerUserLanes
    harm0: PerUserLanes
    retried: int
    weight: float

    # Whether the goal has so many constraints that their multipliers take a linear programme.
    constrained: bool
    # Whether θ can be bracketed.
    has_theta: bool
    tariff: PerUser
    # The goal's price, raised by a trace, so that a search also ends where throughput and cost cancel.
    price: float
    # p_max, but 0 for users who are of no use.
    limit: PerUser
    # The least powers that meet the floors, and the matrix that finding them takes.
    least: PerUser
    least_total: float
    system: Matrix

    stacked: int
    # Of all allocations, and of boxes that could be neither decided nor kept.
    root_ceiling: float
    lost_ceiling: float
    sweeps: int
    random: int
    tune: Annotated[__import__("hierra_sim.solvers.kernels.machine.structs").solvers.kernels.machine.structs.Doubles, lambda users: 32]
