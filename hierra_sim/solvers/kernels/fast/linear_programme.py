"""Under several constraints, a linear model of the box gives the multipliers and the point to try.

Its variables are x = (p - l) / d and the level.
"""

from ..goal import HUGE, ROUNDING, TINY
from ..runtime.jit import kernel
from ..runtime.lanes import Lanes, bits, fmax, fmin, lanes, log1p_ratio, mask_of, where
from ..runtime.structs import LanesArray, after
from .incumbent import offer
from .simplex import solve
from .state import ALL, BUDGET_ROW, GEE_ROW, RATE_ROWS, THROUGHPUT_ROW, Search

_CORRECTIONS = 2


@kernel
def linearise(s: Search) -> None:
    """Build a linear model of R over each box. Needs `price_interference`."""
    model, box, prices, t = s.model, s.box, s.prices, s.tableau
    t.at_l = lanes(0.0)
    for k in range(model.users):
        a, own, l = model.a[k], model.s[k], box.l[k]
        t.at_l += model.w[k] * log1p_ratio(a * l, box.L[k] + own * l)
        I = box.L[k] + 0.2 * box.D[k]
        chord = log1p_ratio(a * I * box.d[k], (I + (a + own) * l) * (I + own * box.u[k]))
        t.rise[k] = model.w[k] * chord - prices.secant_price[k] * box.d[k]


@kernel
def find_multipliers(s: Search) -> None:
    """Needs `price_interference`. May also find a better allocation."""
    box = s.box
    # By more than the bound's margin. Else a box that just meets a constraint could get multipliers that
    # prove it infeasible, which the bound would not accept.
    s.tableau.eased = ROUNDING
    linearise(s)
    solved = solve_model(s, box.alive)
    read_multipliers(s)
    for k in range(s.model.users):
        box.candidate[k] = s.points.p[k]
    offer(s, box.alive)
    if has_fixed_total(s):
        _correct(s, solved)


@kernel
def read_multipliers(s: Search) -> None:
    prices = s.prices
    prices.alpha, prices.beta = multiplier(s, THROUGHPUT_ROW), multiplier(s, GEE_ROW)
    prices.nu = multiplier(s, BUDGET_ROW)
    for k in range(s.model.users):
        prices.kappa[k] = multiplier(s, RATE_ROWS + k)


@kernel
def has_fixed_total(s: Search) -> bool:
    """Tell whether the model's point can be infeasible."""
    return s.goal.throughput + s.goal.gee > 0


@kernel
def multiplier(s: Search, c: int) -> Lanes:
    return fmin(lanes(HUGE), fmax(lanes(0.0), s.tableau.multiplier[c] * s.tableau.scale[c]))


@kernel
def _correct(s: Search, chosen: int) -> None:
    """Where the model overrated R, and its point is infeasible for that, lower it and solve again."""
    goal = s.goal
    for _ in range(_CORRECTIONS):
        worth = goal.level + s.tableau.excess - lower_model(s)
        chosen &= ~s.points.feasible & bits(worth > goal.level)
        if not chosen:
            return
        chosen = solve_model(s, chosen)
        offer(s, chosen)


@kernel
def lower_model(s: Search) -> Lanes:
    """Lower it by a little more than its error at its point. Return what that error is worth, as a level."""
    t, R = s.tableau, s.points.R
    error = t.at_l - R
    for k in range(s.model.users):
        error += t.rise[k] * t.x[k]
    t.at_l -= 1.25 * error + ROUNDING * R
    return (multiplier(s, THROUGHPUT_ROW) + multiplier(s, GEE_ROW)) * error


@kernel
def solve_model(s: Search, chosen: int) -> int:
    """Find the highest level in the model. Puts its point on trial, and returns the lanes that have one."""
    box, t, users = s.box, s.tableau, s.model.users
    moving = _eliminate_level(s)
    t.rows = 0
    for c in range(constraint_count(s)):
        if applies(s, c) and (moving > 1 or step_of(s, c) == 0):
            _add_row(s, c)
    solved = solve(t, s.batch, users, constraint_count(s), chosen)
    for k in range(users):
        s.points.p[k] = where(t.x[k] < 1.0, fmin(box.u[k], box.l[k] + box.d[k] * t.x[k]), box.u[k])
    return solved


@kernel
def _eliminate_level(s: Search) -> int:
    """Express it through the constraint that limits it most, as a looser one would drown it in rounding.

    Returns how many constraints move with the level.
    """
    t, users, row = s.tableau, s.model.users, s.tableau.pivot_row
    moving, tightest = 0, lanes(0.0)
    for c in range(constraint_count(s)):
        t.scale[c] = lanes(0.0)
        if step_of(s, c) > 0:
            value, step = write_constraint(s, c, row)
            scale, most = 1.0 / step, value
            for k in range(users):
                most += fmax(lanes(0.0), row[k])
            leads = (most * scale < tightest) | mask_of(0 if moving else ALL)
            tightest, t.excess = where(leads, most * scale, tightest), where(leads, value * scale, t.excess)
            for k in range(users):
                t.cost[k] = where(leads, 0.0 - row[k] * scale, t.cost[k])
            t.in_column[users], t.scale[c] = where(leads, float(c), t.in_column[users]), scale
            moving += 1
    t.cost[users] = lanes(1.0)
    return moving


@kernel
def _add_row(s: Search, c: int) -> None:
    """Scaled to a range of about 1; and empty in the lanes where it stands for the level."""
    t, users = s.tableau, s.model.users
    row, leads = after(t.entry, t.rows * (users + 1)), t.in_column[users] == float(c)
    value, step = write_constraint(s, c, row)
    span = lanes(TINY)
    for k in range(users):
        row[k] += step * t.cost[k]
        span += fmax(row[k], 0.0 - row[k])
    row[users], value = step, value - step * t.excess
    scale = where(leads, 0.0, 1.0 / fmax(span, 1e-3 * fmax(value, 0.0 - value)))
    for k in range(users + 1):
        row[k] *= scale
    t.value[t.rows], t.in_row[t.rows], t.scale[c] = (
        value * scale,
        lanes(float(c)),
        where(leads, t.scale[c], scale),
    )
    t.rows += 1


@kernel
def constraint_count(s: Search) -> int:
    return RATE_ROWS + s.model.users


@kernel
def applies(s: Search, c: int) -> bool:
    goal = s.goal
    if c >= RATE_ROWS:
        return goal.min_rate[c - RATE_ROWS] + goal.rate_step[c - RATE_ROWS] > 0
    return goal.has_throughput if c == THROUGHPUT_ROW else goal.has_gee if c == GEE_ROW else goal.has_budget


@kernel
def step_of(s: Search, c: int) -> float:
    """Return how fast constraint c tightens with the level. A rate held by its fixed minimum does not."""
    goal, k = s.goal, c - RATE_ROWS
    if k >= 0:
        return goal.rate_step[k] if goal.level * goal.rate_step[k] >= goal.min_rate[k] * (1 - 1e-9) else 0.0
    return (
        goal.throughput_step if c == THROUGHPUT_ROW else goal.gee_step if c == GEE_ROW else goal.budget_step
    )


@kernel
def write_constraint(s: Search, c: int, row: LanesArray) -> tuple[Lanes, Lanes]:
    """Constraint c as value + row.x >= step (t - level). Returns value and step."""
    model, goal, box, t = s.model, s.goal, s.box, s.tableau
    step = lanes(step_of(s, c))
    if c >= RATE_ROWS:
        i = c - RATE_ROWS
        f = goal.f_low[i]
        for k in range(model.users):
            row[k] = -f * model.heard[i * model.stride + k] * box.d[k]
        row[i] = box.d[i]
        growth = (1 + f * model.s[i]) * (1 + f * (model.a[i] + model.s[i])) / model.a[i]
        return box.l[i] - f * (1 - s.tableau.eased) * box.L[i], step * growth * (box.L[i] + 0.5 * box.D[i])
    share = 0.0 if c == BUDGET_ROW else 1.0
    needed = goal.needed_gee * model.p_static if c == GEE_ROW else goal.needed_throughput
    value, drawn = t.at_l - needed if share else lanes(goal.allowed_power), lanes(model.p_static)
    for k in range(model.users):
        per_watt = 1.0 if c == BUDGET_ROW else goal.needed_gee * model.mu[k] if c == GEE_ROW else s.price
        row[k] = share * t.rise[k] - per_watt * box.d[k]
        value -= per_watt * box.l[k]
        drawn += model.mu[k] * (box.l[k] + 0.5 * box.d[k])
    if step_of(s, c) == 0:
        value += s.tableau.eased * (goal.allowed_power if c == BUDGET_ROW else t.at_l - value)
    return value, step * drawn if c == GEE_ROW else step
