"""Minimum rates are linear constraints, p_i >= f_i I_i, and their least solution is one linear solve."""

import math

from ..goal import FINEST, TINY, set_min_rates
from ..machine.jit import kernel
from ..machine.structs import Doubles, after
from .state import Search


@kernel
def solve_least(s: Search, f: Doubles) -> bool:
    """Whether any allocation meets the minimum rates `f`. If so, `s.least` is below all that do.

    The minimum rates can be met with finite power exactly if every pivot is positive.
    """
    model, p, users = s.model, s.least, s.model.users
    for i in range(users):
        if not f[i] <= model.p_max[i]:
            return False
        row, heard = after(s.system, i * model.stride), after(model.heard, i * model.stride)
        for j in range(users):
            row[j] = f[i] * heard[j]
        p[i] = f[i]
    for k in range(users):
        row = after(s.system, k * model.stride)
        if not row[k] < 1:
            return False
        row[k] = 1.0 / (1.0 - row[k])
        for i in range(k + 1, users):
            below = after(s.system, i * model.stride)
            factor = below[k] * row[k]
            for j in range(k + 1, users):
                below[j] += factor * row[j]
            p[i] += factor * p[k]
    spent = 0.0
    for k in range(users - 1, -1, -1):
        row, needed = after(s.system, k * model.stride), p[k]
        for j in range(k + 1, users):
            needed += row[j] * p[j]
        p[k] = needed * row[k]
        spent += p[k]
        if not p[k] <= model.p_max[k]:
            return False
    s.least_total = spent
    return True


@kernel
def raise_min_rates(s: Search) -> float:
    """Bisect for the highest level that minimum rates and budget allow, and return an upper bound on it.

    `s.least` is left at the highest level found. The fixed minimum rates must be feasible.
    """
    model, goal = s.model, s.goal
    low, high = 0.0, math.inf
    for k in range(model.users):
        if goal.rate_step[k] > 0:
            alone = math.log1p(model.a[k] * model.p_max[k] / (1 + model.s[k] * model.p_max[k]))
            high = min(high, alone / goal.rate_step[k] * (1 + FINEST / 4))
    shrink = 0.5
    while high - low > FINEST / 4 * high and high > TINY:
        # Ever longer steps down to the right decade, then geometric means.
        level = math.sqrt(low) * math.sqrt(high) if low > 0 else max(high * shrink, TINY)
        shrink *= shrink
        set_min_rates(goal, level)
        if solve_least(s, goal.f_low) and s.least_total <= goal.budget - level * goal.budget_step:
            low = level
        else:
            high = level
    set_min_rates(goal, low)
    solve_least(s, goal.f_low)
    set_min_rates(goal, goal.level)
    return high if high > TINY else 0.0
