"""One user's best answer to a price, and the price at which such answers spend a budget."""

from ..goal import HUGE
from ..model import Model
from ..runtime.jit import kernel
from ..runtime.lanes import Lanes, fmax, fmin, lanes, sqrt, where
from .state import Search


@kernel
def best_power(model: Model, k: int, water: Lanes, I: Lanes) -> Lanes:
    """Return the p that maximises W r_k - z p, for `water` = W / z.

    Not clipped; inf or NaN if power is free.
    """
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


_BISECTIONS = 3


@kernel
def budget_weight(s: Search, k: int) -> float:
    """Return what a watt of user k takes of the budget."""
    return 1.0


@kernel
def bid(s: Search, k: int) -> tuple[Lanes, Lanes, Lanes]:
    """Return the weight of user k's rate, what it pays for a watt apart from the budget, and the most it
    wants.
    """
    return s.model.w[k], s.prices.interference_price[k], s.box.u[k]


@kernel
def price_budget(s: Search, room: Lanes) -> Lanes:
    """`room` is what is left of the budget at l."""
    model, box = s.model, s.box
    low, high = _bracket(s, room)
    for _ in range(_BISECTIONS):
        nu = _between(low, high)
        spent = lanes(0.0)
        for k in range(model.users):
            share = budget_weight(s, k)
            if share > 0:
                W, price, u = bid(s, k)
                water, l = W / (price + nu * share), box.l[k]
                spent += share * (fmax(l, fmin(u, best_power(model, k, water, box.L[k]))) - l)
                spent += share * (fmax(l, fmin(u, best_power(model, k, water, box.L[k] + box.D[k]))) - l)
        too_cheap = spent > 2.0 * room
        low, high = where(too_cheap, nu, low), where(too_cheap, high, nu)
    return _between(low, high)


@kernel
def _between(low: Lanes, high: Lanes) -> Lanes:
    return sqrt(fmax(high * (1 / 64), low) * high)


@kernel
def _bracket(s: Search, room: Lanes) -> tuple[Lanes, Lanes]:
    """Start from the prices at which users are sure to be at l or at u.

    It is as narrow as the box is small.
    """
    model, box, prices = s.model, s.box, s.prices
    weights = wanted = lanes(0.0)
    for k in range(model.users):
        share = budget_weight(s, k)
        if share > 0:
            W, price, u = bid(s, k)
            prices.nu_start[k] = (weighted_slope(model, k, W, box.l[k], box.L[k]) - price) / share
            prices.nu_full[k] = (weighted_slope(model, k, W, u, box.L[k] + box.D[k]) - price) / share
            prices.wanted[k] = share * (u - box.l[k])
            weights, wanted = weights + W, wanted + prices.wanted[k]
    low, high = lanes(0.0), fmin(lanes(HUGE), weights / room)
    for j in range(model.users):
        if budget_weight(s, j) > 0:
            at_least = at_most = lanes(0.0)
            start, full = prices.nu_start[j], prices.nu_full[j]
            for k in range(model.users):
                if budget_weight(s, k) > 0:
                    at_least = where(prices.nu_full[k] >= full, at_least + prices.wanted[k], at_least)
                    at_most = where(prices.nu_start[k] > start, at_most + prices.wanted[k], at_most)
            low = where(at_least > room, fmax(low, full), low)
            high = where(at_most <= room, fmin(high, start), high)
    high = where(wanted > room, fmax(lanes(0.0), high), 0.0)
    return fmin(low, high), high
