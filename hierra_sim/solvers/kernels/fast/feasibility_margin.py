"""Move the final allocation off its constraints, so that it also meets them when a user recomputes it."""

import math

from ..goal import ROUNDING, set_level, tolerance
from ..model import multiply
from ..runtime.jit import kernel
from ..runtime.lanes import WIDTH, bits, fmin, lanes, lowest_lane, put
from .incumbent import evaluate
from .lagrangian_bound import price_interference
from .linear_programme import linearise, solve_model
from .state import ALL, Search


@kernel
def add_feasibility_margin(s: Search) -> float:
    """Spends a sliver of the tolerance, where there is an inside. Returns the bound, if it moves."""
    model, goal, box, points = s.model, s.goal, s.box, s.points
    best, level = goal.best, goal.level
    if best == -math.inf or not s.constrained or tolerance(goal, best) == 0:
        return -math.inf
    radius = lanes(0.0)
    for lane in range(WIDTH):
        radius = put(radius, lane, 1e-12 * (1 << 3 * lane))
    for k in range(model.users):
        p = goal.best_power[k]
        points.p[k], box.l[k], box.u[k] = lanes(p), p - p * radius, fmin(p + p * radius, model.p_max[k])
        box.d[k] = box.u[k] - box.l[k]
    evaluate(s, -ROUNDING / 2)
    if points.feasible:
        return -math.inf
    multiply(model, model.heard, box.l, 1.0, box.L)
    multiply(model, model.heard, box.d, 0.0, box.D)
    price_interference(s)
    linearise(s)
    set_level(goal, best)
    s.tableau.eased = -2 * ROUNDING
    solve_model(s, ALL)
    goal.level = level
    evaluate(s, -ROUNDING / 2)
    inside = points.feasible & bits(points.value >= best - 0.0004 * tolerance(goal, best))
    if not inside:
        return -math.inf
    lane = lowest_lane(inside)
    for k in range(model.users):
        goal.best_power[k] = points.p[k][lane]
    goal.best = points.value[lane]
    return level
