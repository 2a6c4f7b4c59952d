"""The Lagrangian bound of a box: with prices on interference and on power, each user decides alone."""

import math

from ..goal import HUGE, ROUNDING, TINY
from ..runtime.jit import kernel
from ..runtime.lanes import Lanes, bits, fmax, fmin, lanes, log1p_ratio, rough_log1p_ratio, sqrt, where
from ..runtime.structs import LanesArray
from .state import Search

_MOST_NEWTON_STEPS = 24
_ROUNDS = 2


@kernel
def set_harm(s: Search, slopes: LanesArray) -> None:
    K = s.users
    for j in range(K):
        harm = lanes(TINY)
        for k in range(K):
            harm += s.y[k] * slopes[k * K + j]
        s.harm[j] = harm


@kernel
def _fill(s: Search, price: Lanes) -> tuple[Lanes, Lanes]:
    """Set `q` by water-filling, and return its cost and minus the slope of that in the price."""
    spent = slope = lanes(0.0)
    for k in range(s.users):
        inverse = 1.0 / (s.base[k] + s.cost[k] * price)
        free = s.w[k] * inverse - s.I[k]
        s.q[k] = fmin(fmax(s.low[k], free), s.high[k])
        spent += s.cost[k] * s.q[k]
        slope += where(s.q[k] == free, s.w[k] * (s.cost[k] * inverse) * (s.cost[k] * inverse), 0.0)
    return spent, slope


@kernel
def water_fill(s: Search) -> Lanes:
    """Set `price` and `q` to suit the demands, at the interference `I` and between `low` and `high`.

    Up to the knee, the price weighs the GEE against the throughput. Beyond it, it is that of the total power.
    Returns what the throughput less the cost of power must reach.
    """
    K, target, needed, most = s.users, s.allowed, s.needed, lanes(HUGE)
    for k in range(K):
        s.base[k], s.cost[k] = s.harm[k], lanes(1.0)
    if bits(s.knee > 0.0):
        spent = lanes(0.0)
        for k in range(K):
            s.base[k] += s.knee * (s.mu[k] / s.mean_mu)
            spent += fmin(fmax(s.low[k], s.w[k] / s.base[k] - s.I[k]), s.high[k])
        is_below = (s.knee > 0.0) & (spent <= s.allowed)
        for k in range(K):
            s.base[k] = where(is_below, s.harm[k], s.base[k])
            s.cost[k] = where(is_below, s.mu[k] / s.mean_mu, 1.0)
        target = where(is_below, (s.needed - s.gee * (s.p_static - s.credit)) / s.knee, s.allowed)
        needed = where(is_below | (s.knee == 0.0), s.needed, s.gee * (s.p_static - s.credit))
        most = where(is_below, s.knee, HUGE)
    # Outside these two prices, no power changes.
    left, right, everything = lanes(HUGE), lanes(0.0), lanes(0.0)
    for k in range(K):
        low, high = s.low[k] + s.I[k], s.high[k] + s.I[k]
        inverse, moves = 1.0 / (low * high * s.cost[k]), (s.high[k] > s.low[k]) & (s.cost[k] > 0.0)
        left = fmin(left, where(moves, (s.w[k] - s.base[k] * high) * low * inverse, HUGE))
        right = fmax(right, where(moves, (s.w[k] - s.base[k] * low) * high * inverse, 0.0))
        everything += s.cost[k] * s.high[k]
    right = where(everything > target, fmin(right, most), 0.0)
    right = where((most < HUGE) & (target <= 0.0), most, right)
    left = where(target <= 0.0, right, fmin(fmax(left, 0.0), right))
    price = fmin(fmax(left, s.price), right)
    for _ in range(_MOST_NEWTON_STEPS):
        spent, slope = _fill(s, price)
        left, right = where(spent > target, price, left), where(spent > target, right, price)
        # Newton's method, on the reciprocal of a sum that is about reciprocal in the price.
        step = (spent - target) / slope
        guess = price + step * where(step > 0.0, 1.0 + fmin(step / (price + TINY), 1.0), 1.0)
        guess = where((guess <= 0.0) & (left == 0.0), 0.0, guess)
        middle = sqrt(fmax(left, 1e-4 * right) * right)
        guess = where((guess >= left) & (guess <= right), guess, middle)
        # A better price would tighten the bound by about this much.
        is_rough = bits((guess - price) * (spent - target) > s.precision)
        price = guess
        if not is_rough:
            break
    s.price = price
    _fill(s, price)
    return needed - price * target


@kernel
def _best_power(s: Search, k: int, level: Lanes, I: Lanes) -> Lanes:
    return fmin(fmax(fmax(s.l[k], s.min_sinr[k] * I), fmin(level - I, s.max_sinr[k] * I)), s.u[k])


@kernel
def _term(s: Search, k: int, price: Lanes, level: Lanes, I: Lanes) -> Lanes:
    """Return the most that user k gains at this interference, with what it is paid to bear it."""
    power = _best_power(s, k, level, I)
    rate = log1p_ratio(fmin(power, s.max_sinr[k] * I), I)
    return s.w[k] * rate - price * power + s.y[k] * (I - s.I_l[k])


@kernel
def _set_choices(s: Search, k: int, I: Lanes) -> None:
    s.I[k], s.low[k] = I, fmin(fmax(s.l[k], s.min_sinr[k] * I), s.u[k])
    s.high[k] = fmax(s.low[k], fmin(s.u[k], s.max_sinr[k] * I))


@kernel
def _top_of_range(s: Search, k: int) -> Lanes:
    """Return the highest value of the minorant of I_k at which user k can keep its minimum rate."""
    K, top = s.users, s.I_l[k]
    for j in range(K):
        top += s.secant[k * K + j] * (s.u[j] - s.l[j])
    return fmax(s.I_l[k], fmin(top, s.u[k] / s.min_sinr[k])) if s.has_rates else top


@kernel
def _choose_prices(s: Search) -> Lanes:
    """Each y_k makes both ends of the range of I_k worth the same."""
    K, needed = s.users, lanes(0.0)
    for k in range(K):
        s.d[k] = _top_of_range(s, k)
        _set_choices(s, k, 0.5 * (s.I_l[k] + s.d[k]))
    for round in range(_ROUNDS):
        for k in range(K if round else 0):
            price = s.base[k] + s.cost[k] * s.price
            level, rise = s.w[k] / price, s.d[k] - s.I_l[k]
            near, far = _best_power(s, k, level, s.I_l[k]), _best_power(s, k, level, s.d[k])
            used_near, used_far = fmin(near, s.max_sinr[k] * s.I_l[k]), fmin(far, s.max_sinr[k] * s.d[k])
            # log(1 + near / I_l) - log(1 + far / top), as one logarithm.
            ratio = fmax(used_near * s.d[k] - used_far * s.I_l[k], 0.0)
            loss = s.w[k] * rough_log1p_ratio(ratio, s.I_l[k] * (s.d[k] + used_far)) + price * (far - near)
            tangent = s.w[k] * near / (s.I_l[k] * (s.I_l[k] + near))
            s.y[k] = where(rise > 1e-7 * s.d[k], fmax(loss, 0.0) / rise, tangent)
            I = s.I_l[k]
            for j in range(K):
                I += s.secant[k * K + j] * (s.q[j] - s.l[j])
            _set_choices(s, k, fmin(I, s.d[k]))
        set_harm(s, s.secant)
        needed = water_fill(s)
    return needed


@kernel
def apply_bound(s: Search) -> int:
    """Return the lanes whose boxes may reach the level, and cut off the powers at which they cannot."""
    K, needed = s.users, _choose_prices(s)
    excess, magnitude = 0.0 - needed, s.needed + s.price * s.allowed
    for k in range(K):
        # A user's term is convex in I_k, so its maximum lies at an end of the range.
        price = s.base[k] + s.cost[k] * s.price
        level = s.w[k] / price
        s.a[k], s.b[k] = _term(s, k, price, level, s.I_l[k]), _term(s, k, price, level, s.d[k])
        s.c[k] = fmax(s.a[k], s.b[k])
        # Or where the lowest power just meets the minimum rate, or where an end of the powers meets the cap.
        for kink in range(0 if s.has_rates else 1, 3 if s.max_sinr[k] < HUGE else 1):
            I = s.l[k] / s.min_sinr[k] if kink == 0 else (s.l[k] if kink == 1 else s.u[k]) / s.max_sinr[k]
            s.c[k] = fmax(s.c[k], _term(s, k, price, level, fmax(s.I_l[k], fmin(s.d[k], I))))
        excess += s.c[k] + s.harm[k] * s.l[k]
        magnitude += price * s.u[k] + s.y[k] * (s.d[k] - s.I_l[k])
    excess += ROUNDING * magnitude
    alive = ~bits(excess < 0.0)
    for k in range(K if alive & 255 else 0):
        price, lowest, highest = s.base[k] + s.cost[k] * s.price, lanes(math.inf), lanes(-math.inf)
        level = s.w[k] / price
        for value, I in ((s.a[k], s.I_l[k]), (s.b[k], s.d[k])):
            room, best = excess - (s.c[k] - value), _best_power(s, k, level, I)
            near, far = 1.0 / (best + I), 1.0 / (s.u[k] + I)
            slope, twice = s.w[k] * near - price, 2.0 * room * (1 + 1e-9)
            # The term lies below a parabola on either side of its maximum.
            down, up = fmax(slope, 0.0), fmax(0.0 - slope, 0.0)
            down = twice / (down + sqrt(down * down + twice * s.w[k] * near * near))
            up = twice / (up + sqrt(up * up + twice * s.w[k] * far * far))
            lowest = where(room < 0.0, lowest, fmin(lowest, fmax(s.l[k], best - down)))
            highest = where(room < 0.0, highest, fmax(highest, fmin(s.u[k], best + up)))
        # The powers at which a minimum rate or the cap may bind are all kept.
        edge = where(s.u[k] > s.max_sinr[k] * s.I_l[k], s.u[k], s.min_sinr[k] * s.d[k])
        is_free = (edge <= s.l[k]) & (lowest <= s.u[k]) & (lowest <= highest)
        s.u[k] = where(excess >= 0.0, fmin(s.u[k], fmax(highest, fmax(edge, s.l[k]))), s.u[k])
        s.l[k] = where(is_free, lowest, s.l[k])
    return alive
