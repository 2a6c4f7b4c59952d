"""One user's best answer to a price."""

from ..machine.jit import kernel
from ..machine.lanes import Lanes, sqrt
from ..model import Model


@kernel
def best_power(model: Model, k: int, water: Lanes, I: Lanes) -> Lanes:
    """The p that maximises W r_k - z p, for `water` = W / z. Not clipped; inf or NaN if power is free."""
    a, s = model.a[k], model.s[k]
    if s > 0:
        return 2.0 * (a * water - I) / (a + 2 * s + sqrt(a * a + 4 * s * (a + s) * a * water / I))
    return water - I * model.reach[k]


@kernel
def own_slope(model: Model, k: int, p: Lanes, I: Lanes) -> Lanes:
    """w_k dr_k/dp_k."""
    return weighted_slope(model, k, model.w[k], p, I)


@kernel
def weighted_slope(model: Model, k: int, W: Lanes, p: Lanes, I: Lanes) -> Lanes:
    disturbance = I + model.s[k] * p
    return W * model.a[k] * I / (disturbance * (disturbance + model.a[k] * p))
