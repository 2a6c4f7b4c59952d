"""A user's rate under its cap, and its efficiency."""

import math

from ...machine.jit import kernel
from ...machine.lanes import WIDTH, Lanes, fmax, fmin, lanes, put, where
from ...machine.logs import log1p_ratio
from ...model import Model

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
