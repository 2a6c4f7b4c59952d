"""The price of a budget that is the only constraint: the ν at which water-filling spends it."""

from ..goal import HUGE
from ..machine.jit import kernel
from ..machine.lanes import Lanes, fmax, fmin, lanes, sqrt, where
from .state import Search
from .water_filling import best_power, own_slope

_BISECTIONS = 3


@kernel
def price_budget(s: Search) -> None:
    model, box, prices, room = s.model, s.box, s.prices, s.prices.room
    low, high = _bracket(s, room)
    for _ in range(_BISECTIONS):
        nu = _between(low, high)
        spent = lanes(0.0)
        for k in range(model.users):
            water, l, u = model.w[k] / (prices.interference_price[k] + nu), box.l[k], box.u[k]
            spent += fmax(l, fmin(u, best_power(model, k, water, box.L[k]))) - l
            spent += fmax(l, fmin(u, best_power(model, k, water, box.L[k] + box.D[k]))) - l
        too_cheap = spent > 2.0 * room
        low, high = where(too_cheap, nu, low), where(too_cheap, high, nu)
    prices.nu = _between(low, high)


@kernel
def _between(low: Lanes, high: Lanes) -> Lanes:
    return sqrt(fmax(high * (1 / 64), low) * high)


@kernel
def _bracket(s: Search, room: Lanes) -> tuple[Lanes, Lanes]:
    """From the prices at which users are sure to be at l or at u. It is as narrow as the box is small."""
    model, box, prices = s.model, s.box, s.prices
    weights, wanted = 0.0, lanes(0.0)
    for k in range(model.users):
        prices.nu_start[k] = own_slope(model, k, box.l[k], box.L[k]) - prices.interference_price[k]
        prices.nu_full[k] = own_slope(model, k, box.u[k], box.L[k] + box.D[k]) - prices.interference_price[k]
        weights, wanted = weights + model.w[k], wanted + box.d[k]
    low, high = lanes(0.0), fmin(lanes(HUGE), weights / room)
    for j in range(model.users):
        at_least = at_most = lanes(0.0)
        start, full = prices.nu_start[j], prices.nu_full[j]
        for k in range(model.users):
            at_least = where(prices.nu_full[k] >= full, at_least + box.d[k], at_least)
            at_most = where(prices.nu_start[k] > start, at_most + box.d[k], at_most)
        low = where(at_least > room, fmax(low, full), low)
        high = where(at_most <= room, fmin(high, start), high)
    high = where(wanted > room, fmax(lanes(0.0), high), 0.0)
    return fmin(low, high), high
