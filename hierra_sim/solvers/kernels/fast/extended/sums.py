"""A user's rate under its cap, and its efficiency."""

import math

from ...goal import ROUNDING
from ...model import Model
from ...runtime.jit import kernel
from ...runtime.lanes import WIDTH, Lanes, bits, fmax, fmin, lanes, log1p_ratio, put, where
from ..water_filling import best_power
from .state import PROPORTIONAL, WSEE, ExtendedSearch, side_of

# A rate is raised to this before its logarithm is taken.
LEAST_RATE = 1e-300


@kernel
def is_capped(model: Model, k: int) -> bool:
    return model.f_cap[k] < math.inf


@kernel
def capped_rate(model: Model, k: int, p: Lanes, I: Lanes) -> Lanes:
    return fmin(log1p_ratio(model.a[k] * p, I + model.s[k] * p), model.max_rate[k])


@kernel
def drawn_by(model: Model, k: int, p: Lanes) -> Lanes:
    return model.p_circuit[k] + model.mu[k] * p


@kernel
def log_of(rate: Lanes) -> Lanes:
    x = fmax(lanes(LEAST_RATE), rate)
    size = log1p_ratio(fmax(x - 1.0, 1.0 - x), fmin(x, 1.0))
    return where(x < 1.0, 0.0 - size, size)


@kernel
def exp_of(x: Lanes) -> Lanes:
    result = lanes(0.0)
    for lane in range(WIDTH):
        result = put(result, lane, math.exp(x[lane]))
    return result


@kernel
def bound_sums(s: ExtendedSearch) -> None:
    """Sets `weight` and `cost`."""
    model, box, sums, stride = s.model, s.box, s.sums, s.model.stride
    if sums.has[PROPORTIONAL]:
        _lay_tangent(s)
    for k in range(model.users if sums.has[WSEE] else 0):
        # r = e D >= e_low (D - D_low) + e D_low, after McCormick.
        weight = sums.weight[WSEE * stride + k] = model.w[k] / drawn_by(model, k, box.l[k])
        sums.cost[WSEE * stride + k] = weight * model.mu[k] * _least_efficiency(s, k)


@kernel
def _lay_tangent(s: ExtendedSearch) -> None:
    """The mean is concave and homogeneous, so that it lies below a plane through 0."""
    model, box, sums = s.model, s.box, s.sums
    logs = size = lanes(0.0)
    for k in range(model.users):
        if sums.share[k] > 0:
            p, I = box.l[k] + 0.5 * box.d[k], box.L[k] + 0.3 * box.D[k]
            rate = sums.weight[k] = fmax(lanes(LEAST_RATE), capped_rate(model, k, p, I))
            term = sums.share[k] * log_of(rate)
            logs, size = logs + term, size + fmax(term, 0.0 - term)
            if side_of(s, PROPORTIONAL)[0] > 0:
                box.alive &= bits(box.u[k] > 0.0)
    mean = model.unit * exp_of(logs) * (1.0 + (size + 1.0) * ((model.users + 8) * 2.0**-53))
    for k in range(model.users):
        sums.weight[k] = sums.share[k] * mean / sums.weight[k] if sums.share[k] > 0 else lanes(0.0)


@kernel
def _least_efficiency(s: ExtendedSearch, k: int) -> Lanes:
    """In the user's own power, it rises and then falls."""
    model, box = s.model, s.box
    l, u, U = box.l[k], box.u[k], box.L[k] + box.D[k]
    at_l = capped_rate(model, k, l, U) / drawn_by(model, k, l)
    return fmin(at_l, capped_rate(model, k, u, U) / drawn_by(model, k, u)) * (1 - ROUNDING)


@kernel
def _highest_efficiency(s: ExtendedSearch, k: int) -> Lanes:
    """One step of Dinkelbach's method bounds what any power gains over a guess."""
    model, box = s.model, s.box
    a, own, l, u, L = model.a[k], model.s[k], box.l[k], box.u[k], box.L[k]
    guess = fmin(u, l + 0.5 * drawn_by(model, k, l) * (1.0 / model.mu[k]))
    at_guess = log1p_ratio(a * guess, L + own * guess) / drawn_by(model, k, guess)
    p = fmax(l, fmin(u, best_power(model, k, 1.0 / (model.mu[k] * at_guess), L)))
    rate = log1p_ratio(a * p, L + own * p) * (1 + ROUNDING)
    highest = at_guess + fmax(lanes(0.0), rate - at_guess * drawn_by(model, k, p)) / drawn_by(model, k, l)
    return fmin(highest, model.max_rate[k] / drawn_by(model, k, l)) * (1 + ROUNDING)


@kernel
def bound_efficiencies(s: ExtendedSearch) -> None:
    """Sets `e_low` to `w_high`, and drops the boxes whose highest efficiencies fall short."""
    model, box, sums = s.model, s.box, s.sums
    most = lanes(0.0)
    for k in range(model.users):
        sums.e_low[k], sums.e_high[k] = _least_efficiency(s, k), _highest_efficiency(s, k)
        sums.w_low[k] = model.w[k] * (1 - ROUNDING) / drawn_by(model, k, box.u[k])
        sums.w_high[k] = model.w[k] * (1 + ROUNDING) / drawn_by(model, k, box.l[k])
        most += model.w[k] * sums.e_high[k]
    needed, step = side_of(s, WSEE)
    box.alive &= ~bits(most < needed)
    if step > 0:
        box.upper = fmin(box.upper, most * (1.0 / step))
