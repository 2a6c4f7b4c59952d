"""The two proximal steps of the semidefinite relaxation that have no closed form. No bound rests on them."""

import math

from .runtime.jit import kernel
from .runtime.lanes import WIDTH, Lanes, fmax, fmin, lanes, sqrt, where
from .runtime.structs import Doubles, Ints, Struct, after, load_lanes, store_lanes

# The states of an interval between two knots, and the terms of the series for cosh z - 1.
STATES, TERMS = WIDTH, 6
_EXCHANGES, _BISECTIONS = 48, 17


class Mixtures(Struct):
    """Each user's distribution over its states: of the highest value, less a penalty on its moments.

    Interval a ends at the knot of hat a. A state in it has the moments φ_a, φ_a² and φ_a φ_(a-1), and the
    first two also of hat a - 1.
    """

    users: int
    # Each user's first interval, and then the end.
    first: Ints
    # By interval and state: the hats a - 1 and a, the value, and the probability.
    left: Doubles
    right: Doubles
    value: Doubles
    probability: Doubles
    # By hat and moment: its weight in the penalty, and by how much it exceeds its target.
    weight: Doubles
    error: Doubles


def mix_states(s: Mixtures) -> int:
    """Move probability from the worst state that has some to the best. `error` starts at minus the target."""
    for k in range(s.users):
        for state in range(s.first[k] * STATES, s.first[k + 1] * STATES):
            if s.probability[state] > 0:
                _add(s, state, s.probability[state])
        for _ in range(_EXCHANGES):
            best, least, worst, most = _extremes(s, k)
            if not 1e-6 < most - least < math.inf:
                break
            moved = s.probability[worst]
            _move(s, worst, best, moved)
            overshoot = (
                _slopes(s, best // STATES)[best % STATES] - _slopes(s, worst // STATES)[worst % STATES]
            )
            if overshoot > 0:
                _move(s, best, worst, moved * overshoot / (overshoot + most - least))
    return 0


@kernel
def _extremes(s: Mixtures, k: int) -> tuple[int, float, int, float]:
    """Return the user's state of the least slope, that of the highest among the probable, and both slopes."""
    lows, highs, at_low, at_high = lanes(math.inf), lanes(-math.inf), lanes(0.0), lanes(0.0)
    for a in range(s.first[k], s.first[k + 1]):
        slopes = _slopes(s, a)
        probable = where(load_lanes(s.probability, a * STATES) > 0.0, slopes, -math.inf)
        at_low, lows = where(slopes < lows, lanes(a), at_low), fmin(lows, slopes)
        at_high, highs = where(probable > highs, lanes(a), at_high), fmax(highs, probable)
    best = worst = 0
    for lane in range(1, STATES):
        best = lane if lows[lane] < lows[best] else best
        worst = lane if highs[lane] > highs[worst] else worst
    return int(at_low[best]) * STATES + best, lows[best], int(at_high[worst]) * STATES + worst, highs[worst]


@kernel
def _slopes(s: Mixtures, a: int) -> Lanes:
    left, right = load_lanes(s.left, a * STATES), load_lanes(s.right, a * STATES)
    error, weight = after(s.error, 3 * a), after(s.weight, 3 * a)
    by_left = weight[-3] * error[-3] + weight[-2] * error[-2] * left + weight[2] * error[2] * right
    by_right = weight[0] * error[0] + weight[1] * error[1] * right
    return left * by_left + right * by_right - load_lanes(s.value, a * STATES)


@kernel
def _add(s: Mixtures, state: int, amount: float) -> None:
    error, left, right = after(s.error, 3 * (state // STATES)), s.left[state], s.right[state]
    error[-3] += amount * left
    error[-2] += amount * left * left
    error[0] += amount * right
    error[1] += amount * right * right
    error[2] += amount * left * right


@kernel
def _move(s: Mixtures, source: int, target: int, amount: float) -> None:
    s.probability[source] -= amount
    s.probability[target] += amount
    _add(s, source, -amount)
    _add(s, target, amount)


class Pairs(Struct):
    """For each pair of hats, the nearest X and Z with |Z| <= X, at a cost of X H(1 - Re Z / X)."""

    count: int
    # The coefficients of H, from the linear one on.
    series: Doubles
    cost: Doubles
    # The targets, which are replaced by the results.
    x: Doubles
    real: Doubles
    imaginary: Doubles
    # The argument of H.
    versine: Doubles


def project_pairs(s: Pairs) -> int:
    """At a given angle the rest is in closed form, so bisect on the sine of half of that angle."""
    for at in range(0, s.count, WIDTH):
        target, real, cost = load_lanes(s.x, at), load_lanes(s.real, at), load_lanes(s.cost, at)
        imaginary = load_lanes(s.imaginary, at)
        height, half, step = fmax(imaginary, 0.0 - imaginary), lanes(0.5), 0.25
        x = reached = u = lanes(0.0)
        for _ in range(_BISECTIONS):
            u = 2.0 * half * half
            cos, sin = 1.0 - u, sqrt(u * (2.0 - u))
            value, slope = lanes(0.0), lanes(0.0)
            for k in range(TERMS - 1, -1, -1):
                slope = slope * u + (k + 1) * s.series[k]
                value = (value + s.series[k]) * u
            pulled = target - cost * value + real * cos
            x = fmax(lanes(0.0), pulled / (1.0 + cos * cos))
            x = where(height > x * sin, fmax(lanes(0.0), 0.5 * (pulled + height * sin)), x)
            reached = where(height > x * sin, x * sin, height)
            is_past = (cost * slope + real - x * cos) * sin > (height - reached) * cos
            half, step = where(is_past, half - step, half + step), 0.5 * step
        store_lanes(s.x, at, x)
        store_lanes(s.real, at, x * (1.0 - u))
        store_lanes(s.imaginary, at, where(imaginary > 0.0, reached, 0.0 - reached))
        store_lanes(s.versine, at, u)
    return 0
