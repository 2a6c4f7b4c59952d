"""Under several constraints, a linear model of the box gives the multipliers and the point to try."""

from ..goal import HUGE, ROUNDING, TINY
from ..machine.jit import kernel
from ..machine.lanes import Lanes, bits, fmax, fmin, lanes, where
from ..machine.logs import log1p_ratio
from ..machine.structs import LanesArray, after
from .points import offer
from .simplex import solve
from .state import BUDGET_ROW, FLOOR_ROWS, GEE_ROW, THROUGHPUT_ROW, Search

_CORRECTIONS = 2
# Constraints are eased by more than the bound's margin. Else a box that just meets one could get
# multipliers that prove it infeasible, which the bound would not accept.
_EASED = ROUNDING


@kernel
def find_multipliers(s: Search) -> None:
    """Needs `price_interference`. May also find a better allocation."""
    model, goal, box, prices, t = s.model, s.goal, s.box, s.prices, s.tableau
    t.at_l = lanes(0.0)
    for k in range(model.users):
        a, own, l = model.a[k], model.s[k], box.l[k]
        t.at_l += model.w[k] * log1p_ratio(a * l, box.L[k] + own * l)
        I = box.L[k] + 0.2 * box.D[k]
        chord = log1p_ratio(a * I * box.d[k], (I + (a + own) * l) * (I + own * box.u[k]))
        t.rise[k] = model.w[k] * chord - prices.secant_harm[k] * box.d[k]
    solved = _solve_model(s, box.alive)
    prices.alpha, prices.beta = _multiplier(s, THROUGHPUT_ROW), _multiplier(s, GEE_ROW)
    prices.nu = _multiplier(s, BUDGET_ROW)
    for k in range(model.users):
        prices.kappa[k] = _multiplier(s, FLOOR_ROWS + k)
        box.hope[k] = s.points.p[k]
    offer(s, box.alive)
    if goal.throughput + goal.gee > 0:
        _correct(s, solved)


@kernel
def _multiplier(s: Search, c: int) -> Lanes:
    return fmin(lanes(HUGE), fmax(lanes(0.0), s.tableau.multiplier[c] * s.tableau.scale[c]))


@kernel
def _correct(s: Search, chosen: int) -> None:
    """Where the model overrated R, and its point is infeasible for that, lower it and solve again."""
    goal, t, points = s.goal, s.tableau, s.points
    for _ in range(_CORRECTIONS):
        error = t.at_l - points.R
        for k in range(s.model.users):
            error += t.rise[k] * t.x[k]
        worth = goal.level + t.excess - (_multiplier(s, THROUGHPUT_ROW) + _multiplier(s, GEE_ROW)) * error
        chosen &= ~points.feasible & bits(worth > goal.level)
        if not chosen:
            return
        t.at_l -= 1.25 * error + ROUNDING * points.R
        chosen = _solve_model(s, chosen)
        offer(s, chosen)


@kernel
def _solve_model(s: Search, chosen: int) -> int:
    """Find the highest level in the model. Puts its point on trial, and returns the lanes that have one."""
    box, t, users = s.box, s.tableau, s.model.users
    t.rows, lead = 0, -1
    for c in range(FLOOR_ROWS + users):
        t.scale[c] = lanes(0.0)
        if lead < 0 and _step(s, c) > 0:
            lead = c
    # The level is eliminated through one constraint that moves with it.
    value, step = _write(s, lead, t.cost)
    t.scale[lead] = 1.0 / step
    t.excess = value * t.scale[lead]
    for k in range(users):
        t.cost[k] *= 0.0 - t.scale[lead]
    t.cost[users], t.in_column[users] = lanes(1.0), lanes(float(lead))
    for c in range(FLOOR_ROWS + users):
        if c != lead and _applies(s, c):
            row = after(t.entry, t.rows * (users + 1))
            value, step = _write(s, c, row)
            span = lanes(TINY)
            for k in range(users):
                row[k] += step * t.cost[k]
                span += fmax(row[k], 0.0 - row[k])
            value -= step * t.excess
            t.scale[c] = 1.0 / fmax(span, 1e-3 * fmax(value, 0.0 - value))
            row[users] = step
            for k in range(users + 1):
                row[k] *= t.scale[c]
            t.value[t.rows], t.in_row[t.rows] = value * t.scale[c], lanes(float(c))
            t.rows += 1
    solved = solve(t, users, FLOOR_ROWS + users, chosen)
    for k in range(users):
        s.points.p[k] = where(t.x[k] < 1.0, fmin(box.u[k], box.l[k] + box.d[k] * t.x[k]), box.u[k])
    return solved


@kernel
def _applies(s: Search, c: int) -> bool:
    goal = s.goal
    if c >= FLOOR_ROWS:
        return goal.floor[c - FLOOR_ROWS] + goal.floor_step[c - FLOOR_ROWS] > 0
    return goal.has_throughput if c == THROUGHPUT_ROW else goal.has_gee if c == GEE_ROW else goal.has_budget


@kernel
def _step(s: Search, c: int) -> float:
    """How fast constraint c tightens with the level; a floor not at all while its minimum rate is higher."""
    goal, k = s.goal, c - FLOOR_ROWS
    if k >= 0:
        return goal.floor_step[k] if goal.level * goal.floor_step[k] >= goal.floor[k] * (1 - 1e-9) else 0.0
    return (
        goal.throughput_step if c == THROUGHPUT_ROW else goal.gee_step if c == GEE_ROW else goal.budget_step
    )


@kernel
def _write(s: Search, c: int, row: LanesArray) -> tuple[Lanes, Lanes]:
    """Constraint c as value + row.x >= step (t - level). Returns value and step."""
    model, goal, box, t = s.model, s.goal, s.box, s.tableau
    step = lanes(_step(s, c))
    if c >= FLOOR_ROWS:
        i = c - FLOOR_ROWS
        f = goal.f_low[i]
        for k in range(model.users):
            row[k] = -f * model.heard[i * model.stride + k] * box.d[k]
        row[i] = box.d[i]
        growth = (1 + f * model.s[i]) * (1 + f * (model.a[i] + model.s[i])) / model.a[i]
        return box.l[i] - f * (1 - _EASED) * box.L[i], step * growth * (box.L[i] + 0.5 * box.D[i])
    share = 0.0 if c == BUDGET_ROW else 1.0
    needed = goal.needed_gee * model.p_static if c == GEE_ROW else goal.needed_throughput
    value, drawn = t.at_l - needed if share else lanes(goal.allowed_power), lanes(model.p_static)
    for k in range(model.users):
        per_watt = 1.0 if c == BUDGET_ROW else goal.needed_gee * model.mu[k] if c == GEE_ROW else s.price
        row[k] = share * t.rise[k] - per_watt * box.d[k]
        value -= per_watt * box.l[k]
        drawn += model.mu[k] * (box.l[k] + 0.5 * box.d[k])
    if _step(s, c) == 0:
        value += _EASED * (goal.allowed_power if c == BUDGET_ROW else t.at_l - value)
    return value, step * drawn if c == GEE_ROW else step
