"""Under several constraints, a linear model of the box gives the multipliers and the point to try."""

from ..goal import HUGE, ROUNDING
from ..machine.jit import kernel
from ..machine.lanes import Lanes, bits, fmax, fmin, lanes
from ..machine.logs import log1p_ratio
from .incumbent import offer
from .linear_programme import solve_model
from .state import BUDGET_ROW, GEE_ROW, RATE_ROWS, THROUGHPUT_ROW, Search

_CORRECTIONS = 2


@kernel
def linearise(s: Search) -> None:
    """A linear model of R over each box. Needs `price_interference`."""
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
    """Whether the model's point can be infeasible."""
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
    """By a little more than its error at its point. Returns what that error is worth, as a level."""
    t, R = s.tableau, s.points.R
    error = t.at_l - R
    for k in range(s.model.users):
        error += t.rise[k] * t.x[k]
    t.at_l -= 1.25 * error + ROUNDING * R
    return (multiplier(s, THROUGHPUT_ROW) + multiplier(s, GEE_ROW)) * error
