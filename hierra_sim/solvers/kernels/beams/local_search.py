"""Find good powers: by water-filling against the harm that each user does, and by balancing the SINRs."""

import math

from ... import rows
from ..goal import HUGE, TINY
from ..runtime.jit import kernel
from ..runtime.lanes import WIDTH, bits, fmax, fmin, lanes, put, sqrt, where
from .bound import set_harm, water_fill
from .mmse import enclose, evaluate
from .state import Search, demand, offer, tolerance

_MOST_STEPS = 200
_BALANCING_STEPS = 5000
# Minimum rates are aimed at from this share above.
_MARGIN = 1e-10


@kernel
def repair(s: Search) -> None:
    """Make `q` feasible for the combiners of `slope`, whose noise is in `d`.

    The users at `low` get just their minimum rates, and the others are scaled into the budgets.
    """
    K, A, fixed, scaled = s.users, s.system, s.a, s.b
    for k in range(K):
        sinr = where(s.q[k] <= s.low[k], s.min_sinr[k] * (1 + _MARGIN), 0.0)
        fixed[k], scaled[k] = sinr * s.d[k], where(sinr > 0.0, 0.0, s.q[k])
        for j in range(K if s.has_rates else 0):
            A[k * K + j] = (1.0 if j == k else 0.0) - sinr * s.slope[k * K + j]
    # Gauss and Jordan's elimination. Where the rates can be met, every pivot is positive.
    for k in range(K if s.has_rates else 0):
        inverse = 1.0 / A[k * K + k]
        fixed[k], scaled[k] = fixed[k] * inverse, scaled[k] * inverse
        for j in range(k + 1, K):
            A[k * K + j] *= inverse
        for i in range(K):
            if i != k:
                factor = A[i * K + k]
                fixed[i], scaled[i] = fixed[i] - factor * fixed[k], scaled[i] - factor * scaled[k]
                for j in range(k + 1, K):
                    A[i * K + j] -= factor * A[k * K + j]
    spare, wanted, scale, is_met = s.allowed, lanes(TINY), lanes(math.inf), s.allowed >= 0.0
    for k in range(K):
        spare, wanted = spare - fixed[k], wanted + scaled[k]
        scale = fmin(scale, (s.p_max[k] - fixed[k]) / scaled[k])
        is_met &= (fixed[k] >= 0.0) & (scaled[k] >= 0.0)
    # Where the total has a price, all of it is spent.
    scale = fmin(fmin(scale, spare / wanted), where((s.price > 0.0) & (s.knee == 0.0), math.inf, 1.0))
    for k in range(K):
        power = fixed[k] + fmax(scale, 0.0) * scaled[k]
        s.q[k] = fmin(fmax(lanes(0.0), where(is_met, power, s.q[k])), s.p_max[k])


@kernel
def set_noise(s: Search) -> None:
    K = s.users
    for k in range(K):
        noise = s.I[k]
        for j in range(K):
            noise -= s.slope[k * K + j] * s.q[j]
        s.d[k] = fmax(noise, TINY)


@kernel
def _step(s: Search) -> None:
    """Move from `q`, which has been evaluated."""
    set_noise(s)
    for k in range(s.users):
        s.low[k], s.high[k] = (
            fmin(s.min_sinr[k] * s.I[k], s.p_max[k]),
            fmin(s.max_sinr[k] * s.I[k], s.p_max[k]),
        )
        # A user that is held at its minimum rate passes its price on to those who disturb it.
        price = s.base[k] + s.cost[k] * s.price
        s.y[k] = fmax(s.w[k] * s.q[k] / (s.I[k] * (s.I[k] + s.q[k])), s.min_sinr[k] * price)
        if s.max_sinr[k] < HUGE:
            s.y[k] = fmin(s.y[k], s.max_sinr[k] * price)
    set_harm(s, s.slope)
    if s.has_throughput:
        water_fill(s)
    else:
        for k in range(s.users):
            s.q[k] = s.low[k]
    repair(s)


@kernel
def climb(s: Search, from_best: bool) -> None:
    """Iterate until the best value stalls. From the best powers, the lanes aim at ever higher levels."""
    stalled, before, aims, merit = 0, s.best, -math.inf, lanes(-math.inf)
    for k in range(s.users):
        s.base[k] = s.cost[k] = lanes(0.0)
        s.q[k] = lanes(s.best_power[k]) if from_best else s.q[k]
    s.price = s.price if s.has_throughput else lanes(0.0)
    for step in range(_MOST_STEPS):
        evaluate(s)
        earlier, merit = merit, offer(s)
        # A lane goes on while, at its pace, it would soon overtake the others.
        pace, lead = merit - earlier, merit[0]
        for lane in range(WIDTH):
            lead = max(lead, merit[lane])
        may_overtake = bits((pace > 1e-6 * s.needed) & (merit + 30.0 * pace > lead) & (merit < lead))
        stalled = (
            0 if s.best > before + 0.05 * tolerance(s) or (may_overtake and s.users > 6) else stalled + 1
        )
        before = s.best
        if stalled >= (3 if s.has_rates else 2) and step >= (3 if from_best else 5):
            break
        if s.best > aims or step == 0:
            aims, level = s.best, lanes(s.best if s.best > -math.inf else s.lowest)
            for lane in range(WIDTH if from_best and (s.rates_move or s.goal[rows.BUDGET_STEP] > 0) else 0):
                level = put(
                    level,
                    lane,
                    s.best + min(0.1 * tolerance(s) * 4.0**lane, 0.5 * abs(s.best) + tolerance(s)),
                )
            demand(s, level)
        _step(s)
    demand(s, lanes(s.level))


@kernel
def start_everywhere(s: Search) -> None:
    """Set `q` to equal powers, and to those with some users off."""
    for k in range(s.users):
        off = (
            0b10000010,
            0b00100100,
            0b01001000,
            0b11110000,
            0b00101010,
            0b01010100,
            0b10001100,
            0b01100010,
        )[k % 8]
        s.q[k] = lanes(min(s.p_max[k], s.total / s.users))
        for lane in range(WIDTH):
            s.q[k] = put(s.q[k], lane, s.q[k][lane] * (1e-4 if off >> lane & 1 else 1.0))
    s.price = lanes(0.0)


@kernel
def perturb(s: Search) -> None:
    """Set `q` to the best powers, with a few users switched on or off."""
    K, on = s.users, 0
    for k in range(K):
        s.q[k], on = lanes(s.best_power[k]), on + (s.best_power[k] > 0)
    for lane in range(WIDTH):
        for _ in range(1 + lane if lane < WIDTH - 1 else K):
            s.random = (s.random * 1103515245 + 12345) % 2**31
            k = (s.random >> 8) % K
            s.q[k] = put(s.q[k], lane, 0.0 if s.q[k][lane] > 0 else min(s.p_max[k], s.total / (on + 1)))


@kernel
def cannot_meet_rates(s: Search) -> bool:
    """Tell whether it is proven that no powers give the minimum rates of the level.

    If at powers that fill a budget every user has less than it needs, all would have to send more. The
    iteration evens out what they lack, until that holds or none lacks anything.
    """
    K = s.users
    for k in range(K):
        start = s.best_power[k] if s.best > -math.inf and s.best_power[k] > 0 else s.p_max[k]
        s.q[k] = where(s.min_sinr[k] > 0.0, start, 0.0)
        if s.min_sinr[k][0] > (s.max_sinr[k] * (1 + 1e-12) if min(s.p_max[k], s.allowed[0]) > 0 else 0.0):
            return True
    for _ in range(_BALANCING_STEPS):
        spent, fullest = lanes(0.0), lanes(0.0)
        for k in range(K):
            spent, fullest = spent + s.q[k], fmax(fullest, s.q[k] / s.p_max[k])
        if spent[0] == 0:
            return s.allowed[0] < 0
        for k in range(K):
            s.l[k] = s.u[k] = s.q[k] = fmin(s.q[k] / fmax(fullest, spent / s.allowed), s.p_max[k])
        enclose(s, False)
        s.nodes += 1
        all_lack, none_lacks = True, True
        for k in range(K):
            wanted = s.min_sinr[k] * s.I_l[k]
            all_lack &= s.min_sinr[k][0] == 0 or wanted[0] > s.q[k][0] * (1 + 1e-12)
            none_lacks &= wanted[0] <= s.q[k][0]
            s.a[k], s.I[k] = sqrt(wanted * s.q[k]), s.I_u[k]
        if all_lack or none_lacks:
            offer(s)
            return all_lack
        for k in range(K):
            s.q[k] = s.a[k]
    return False
