"""Cut off the parts of a box that miss a constraint, or that hold no stationary point."""

from ... import rows
from ..goal import HUGE, ROUNDING, TINY
from ..runtime.jit import kernel
from ..runtime.lanes import Lanes, bits, fmax, fmin, lanes, where
from .state import Search

_BISECTIONS = 4


@kernel
def spends_all(s: Search) -> bool:
    """Tell whether an optimum has the whole total, as scaling all powers up raises every rate."""
    is_shared = s.goal[rows.BUDGET_STEP] == 0 and not s.has_gee and not s.has_caps
    for k in range(s.users):
        is_shared &= s.p_max[k] >= s.allowed[0] or s.p_max[k] == 0
    return is_shared and s.goal[rows.THROUGHPUT_STEP] > 0


@kernel
def keep_total(s: Search, is_exact: bool) -> int:
    """Returns the lanes whose boxes are not empty."""
    least, most, alive = lanes(0.0), lanes(0.0), -1
    for k in range(s.users):
        least, most = least + s.l[k], most + s.u[k]
    spare, surplus = s.allowed * (1 + ROUNDING) - least, most * (1 + ROUNDING) - s.allowed
    for k in range(s.users):
        l, u = s.l[k], s.u[k]
        s.u[k] = fmin(u, l + spare)
        s.l[k] = fmax(l, u - surplus) if is_exact else l
        alive &= bits(s.l[k] <= s.u[k])
    return alive


@kernel
def keep_min_rates(s: Search) -> None:
    K = s.users
    for _ in range(2):
        for k in range(K):
            I = s.I_l[k]
            for j in range(K):
                I += s.secant[k * K + j] * (s.l[j] - s.corner[j])
            s.a[k] = I * (1 - ROUNDING)
            s.l[k] = fmax(s.l[k], s.min_sinr[k] * s.a[k])
    for k in range(K):
        room = fmax(s.u[k] / s.min_sinr[k] - s.a[k], 0.0)
        for j in range(K):
            s.u[j] = fmin(s.u[j], s.l[j] + room / s.secant[k * K + j])


@kernel
def keep_caps(s: Search) -> None:
    """Power beyond a user's cap only does harm."""
    for k in range(s.users):
        s.u[k] = fmin(s.u[k], s.max_sinr[k] * s.I_u[k] * (1 + ROUNDING))


@kernel
def has_one_price(s: Search) -> bool:
    """Tell whether an optimum has the most throughput for one weighted sum of the powers."""
    is_limited = s.goal[rows.BUDGET] < HUGE or s.total < _sum_of_budgets(s)
    return not s.rates_move and not (s.has_gee and is_limited and s.most_mu > s.mean_mu * (1 + ROUNDING))


@kernel
def _sum_of_budgets(s: Search) -> float:
    total = 0.0
    for k in range(s.users):
        total += s.p_max[k]
    return total


@kernel
def _least_power(s: Search, k: int, price: Lanes) -> Lanes:
    wanted = fmin(s.w[k] / (s.d[k] + s.cost[k] * price) - s.I_u[k], s.max_sinr[k] * s.I_l[k])
    return fmin(fmax(s.l[k], wanted), s.u[k])


@kernel
def _most_power(s: Search, k: int, price: Lanes) -> Lanes:
    return fmin(fmax(s.l[k], s.w[k] / (s.c[k] + s.cost[k] * price) - s.I_l[k]), s.u[k])


@kernel
def keep_stationary(s: Search, is_exact: bool) -> int:
    """At an optimum, w_j / (q_j + I_j) = harm_j + cost_j price, unless q_j is 0 or its budget.

    Returns the lanes in which one price suits all users.
    """
    K, goal = s.users, s.goal
    # Where a minimum rate may bind, its multiplier adds to that user's weight and to the others' harm.
    is_free = s.error < 0.01
    for k in range(K):
        s.a[k] = s.w[k] * s.l[k] / (s.I_u[k] * (s.I_u[k] + s.l[k]))
        s.b[k] = s.w[k] * s.u[k] / (s.I_l[k] * (s.I_l[k] + s.u[k]))
        s.cost[k] = lanes(s.mu[k] if s.has_gee else 1.0)
        if s.has_rates:
            is_free &= (s.min_sinr[k] == 0.0) | (s.l[k] > s.min_sinr[k] * s.I_u[k])
        if s.has_caps:
            # A cap takes from a user's weight, and at most all of it.
            s.a[k] = where(s.u[k] < s.max_sinr[k] * s.I_l[k], s.a[k], 0.0)
    is_limited = s.has_gee or goal[rows.BUDGET] < HUGE or s.total < _sum_of_budgets(s)
    # The best GEE is the price of the power that is drawn, unless more throughput is needed.
    is_alone = goal[rows.GEE_STEP] > 0 and goal[rows.THROUGHPUT] == 0 and s.credit == 0
    floor = s.gee if is_alone else lanes(0.0)
    left, right = floor, lanes(HUGE if is_limited else 0.0)
    for j in range(K):
        least, most = lanes(TINY), lanes(TINY)
        for k in range(K):
            least += s.a[k] * s.least_slope[k * K + j]
            most += s.b[k] * s.most_slope[k * K + j]
        s.c[j], s.d[j] = least * (1 - ROUNDING), most * (1 + ROUNDING)
        scale, may_rise = 1.0 / s.cost[j][0], s.u[j] < fmin(s.max_sinr[j] * s.I_l[j], s.p_max[j])
        left = fmax(left, where(may_rise, (s.w[j] / (s.u[j] + s.I_u[j]) - s.d[j]) * scale, 0.0))
        right = fmin(right, where(s.l[j] > 0.0, (s.w[j] / (s.l[j] + s.I_l[j]) - s.c[j]) * scale, HUGE))
    alive = ~bits(is_free & (left > right))
    if is_limited and not s.has_gee:
        left, right = _narrow_price(s, left, right, is_exact)
    left = where(is_free, left, floor)
    for j in range(K):
        least, most = _least_power(s, j, right), _most_power(s, j, left)
        may_bind = (s.min_sinr[j] > 0.0) & (s.min_sinr[j] * s.I_u[j] > most)
        s.u[j] = where(s.error < 0.01, where(may_bind, fmin(s.u[j], s.min_sinr[j] * s.I_u[j]), most), s.u[j])
        s.l[j] = where(is_free, least, s.l[j])
    return alive


@kernel
def _narrow_price(s: Search, left: Lanes, right: Lanes, is_exact: bool) -> tuple[Lanes, Lanes]:
    """At too low a price the users would exceed the total, and at too high a price they would not use it."""
    top = lanes(0.0)
    for k in range(s.users):
        top = fmax(top, s.w[k] / (s.l[k] + s.I_l[k]))
    right = fmin(right, top) if is_exact else right
    below, above = left, fmin(right, top)
    for _ in range(_BISECTIONS):
        lower, upper = 0.5 * (left + above), 0.5 * (below + right)
        least, most = lanes(0.0), lanes(0.0)
        for k in range(s.users):
            least += _least_power(s, k, lower)
            most += _most_power(s, k, upper) if is_exact else most
        is_low = least > s.allowed * (1 + ROUNDING)
        left, above = where(is_low, lower, left), where(is_low, above, lower)
        if is_exact:
            is_high = most < s.allowed * (1 - ROUNDING)
            below, right = where(is_high, below, upper), where(is_high, upper, right)
    return left, right
