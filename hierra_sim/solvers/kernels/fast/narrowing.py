"""Cut off the parts of a box that hold no optimum. A NaN never cuts: see `fmax` and `fmin`."""

import math

from ..batch import is_overdue
from ..goal import FINEST, ROUNDING, TINY, set_min_rates
from ..model import multiply
from ..runtime.jit import kernel
from ..runtime.lanes import bits, fmax, fmin, lanes
from ..runtime.structs import Doubles, after
from .state import Search
from .stationarity import bound_slopes, bracket_theta, narrow_to_water_filling, optimum_is_stationary


@kernel
def narrow(s: Search, rounds: int) -> None:
    """Leaves `d`, `L` and `D` up to date, and drops the boxes of which nothing is left."""
    box, goal = s.box, s.goal
    for k in range(s.model.users):
        box.d_before[k] = box.u[k] - box.l[k]
    if s.has_theta and goal.has_gee:
        box.theta_high = fmin(box.theta_high, (goal.gee + box.upper * goal.gee_step) * (1 + ROUNDING))
        if not goal.has_throughput:
            box.theta_low = fmax(box.theta_low, goal.needed_gee)
    measure(s)
    for _ in range(rounds):
        if not box.alive:
            return
        if goal.has_min_rates:
            _by_min_rates(s)
        bound_slopes(s)
        if optimum_is_stationary(s):
            if s.has_theta:
                bracket_theta(s)
            narrow_to_water_filling(s)
        measure(s)


@kernel
def measure(s: Search) -> None:
    model, box = s.model, s.box
    if s.has_symmetry:
        break_symmetries(s)
    room = lanes(s.goal.allowed_power)
    if s.goal.has_budget:
        for k in range(model.users):
            room -= box.l[k]
    whole = box.theta_low <= box.theta_high
    for k in range(model.users):
        box.u[k] = fmin(box.u[k], box.l[k] + room)
        box.d[k] = box.u[k] - box.l[k]
        whole &= box.d[k] >= 0.0
    box.alive &= bits(whole)
    if box.alive:
        multiply(model, model.heard, box.l, 1.0, box.L)
        multiply(model, model.heard, box.d, 0.0, box.D)


@kernel
def _by_min_rates(s: Search) -> None:
    """A minimum rate raises its user's power, and caps what the others may add to its interference."""
    model, box, f, strain = s.model, s.box, s.goal.f_low, s.slopes.h_low
    for i in range(model.users):
        strain[i] = f[i] / fmax(lanes(0.0), box.u[i] - f[i] * box.L[i])
    for k in range(model.users):
        most = lanes(0.0)
        for i in range(model.users):
            most = fmax(most, model.caused[k * model.stride + i] * strain[i])
        box.u[k] = fmin(box.u[k], box.l[k] + 1.0 / most)
        box.l[k] = fmax(box.l[k], f[k] * box.L[k])


@kernel
def solve_least(s: Search, f: Doubles) -> bool:
    """Tell whether any allocation meets the minimum rates `f`. If so, `s.least` is below all that do.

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
    while high - low > FINEST / 4 * high and high > TINY and not is_overdue(s.batch):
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


@kernel
def find_symmetries(s: Search) -> None:
    s.has_symmetry = False
    for k in range(s.model.users):
        j = k - 1
        while j >= 0 and not (s.model.a[j] == s.model.a[k] and are_alike(s, j, k)):
            j -= 1
        s.interchangeable[k] = j
        s.has_symmetry |= j >= 0


@kernel
def are_alike(s: Search, j: int, k: int) -> bool:
    model, goal, stride = s.model, s.goal, s.model.stride
    for own in (model.s, model.w, model.p_max, model.mu, goal.min_rate, goal.rate_step):
        if own[j] != own[k]:
            return False
    for i in range(model.users):
        swapped = k if i == j else j if i == k else i
        for matrix in (model.heard, model.caused):
            if matrix[j * stride + i] != matrix[k * stride + swapped]:
                return False
    return True


@kernel
def break_symmetries(s: Search) -> None:
    box, users = s.box, s.model.users
    for k in range(users):
        if s.interchangeable[k] >= 0:
            box.u[k] = fmin(box.u[k], box.u[int(s.interchangeable[k])])
    for k in range(users - 1, -1, -1):
        if s.interchangeable[k] >= 0:
            box.l[int(s.interchangeable[k])] = fmax(box.l[int(s.interchangeable[k])], box.l[k])
