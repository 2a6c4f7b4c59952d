"""Bound a box by pricing its constraints and its interference, and reduce its ranges by that bound's gap."""

import math

from ..goal import ROUNDING, TINY
from ..model import multiply
from ..runtime.jit import kernel
from ..runtime.lanes import Lanes, bits, fmax, fmin, lanes, log1p_ratio, rough_log1p_ratio, sqrt, where
from .state import Search, rate_weight
from .water_filling import best_power, price_budget

_EPSILON = 2.0**-53


@kernel
def price_interference(s: Search) -> None:
    """Set a first λ: the secant of -w r over the range of interference, a third of the way up the edge."""
    model, box, prices = s.model, s.box, s.prices
    for k in range(model.users):
        p, D = box.l[k] + 0.3 * box.d[k], box.D[k]
        signal, quiet = model.a[k] * p, box.L[k] + model.s[k] * p
        drop = rough_log1p_ratio(signal * D, quiet * (quiet + D + signal))
        prices.secant[k] = model.w[k] * drop / (D + TINY)
    multiply(model, model.caused, prices.secant, 0.0, prices.secant_price)


@kernel
def bound(s: Search, ties: int) -> None:
    """Drop the boxes that cannot reach the level. Needs `price_interference`, and the multipliers."""
    model, box, prices = s.model, s.box, s.prices
    price_constraints(s)
    share = prices.alpha + prices.beta
    for k in range(model.users):
        prices.lam[k], prices.interference_price[k] = share * prices.secant[k], share * prices.secant_price[k]
    for tie in range(ties + 1):
        if tie:
            _tie_ends(s, share)
        if s.goal.has_budget and not s.constrained:
            prices.nu = price_budget(s, prices.room)
    terms = size = lanes(0.0)
    for k in range(model.users):
        W, z, l = share * model.w[k], watt_price(s, k), box.l[k]
        q, y = _best_powers(s, k, W, z)
        p_quiet, p_loud, D = prices.p_quiet[k], prices.p_loud[k], box.D[k]
        rate_loud = W * log1p_ratio(model.a[k] * p_loud, box.L[k] + D + model.s[k] * p_loud)
        rate_quiet = rate_loud + W * log1p_ratio(q, y)
        if_quiet = rate_quiet - z * (p_quiet - l)
        if_loud = rate_loud - z * (p_loud - l) + prices.lam[k] * D
        terms += fmax(if_quiet, if_loud)
        size += rate_quiet + (prices.interference_price[k] + prices.nu) * box.d[k]
        if not s.constrained:
            box.candidate[k] = where(if_quiet >= if_loud, p_quiet, p_loud)
    prices.gap = prune(s, terms, size)


@kernel
def watt_price(s: Search, k: int) -> Lanes:
    return s.prices.cost[k] + s.prices.interference_price[k] + s.prices.nu


@kernel
def prune(s: Search, terms: Lanes, size: Lanes) -> Lanes:
    """Go from the users' terms to the gap, with what rounding in terms of this size may have taken off it."""
    goal, box, prices, nu = s.goal, s.box, s.prices, s.prices.nu
    gap, size = prices.balance + terms, prices.size + size
    if goal.has_budget:
        gap, size = gap + nu * prices.room, size + nu * abs(goal.allowed_power)
    gap += size * ((s.model.users + 8) * _EPSILON)
    # The sum of the constraints follows from them only if no multiplier is negative. A NaN cuts nothing.
    gap = where(least_multiplier(s) < 0.0, math.nan, gap)
    box.alive &= ~bits(gap < 0.0)
    box.upper = fmin(box.upper, goal.level + gap / gap_per_level(s))
    return gap


@kernel
def least_multiplier(s: Search) -> Lanes:
    prices = s.prices
    least = fmin(fmin(prices.alpha, prices.beta), prices.nu)
    for k in range(s.model.users if s.goal.has_min_rates else 0):
        least = fmin(least, prices.kappa[k])
    return least


@kernel
def gap_per_level(s: Search) -> Lanes:
    """A step up in level uses up at least this much of the gap."""
    goal, prices = s.goal, s.prices
    return (
        prices.alpha * goal.throughput_step
        + prices.beta * goal.gee_step * prices.drawn
        + prices.nu * goal.budget_step
    )


@kernel
def price_constraints(s: Search) -> None:
    """Set the part of the priced constraints that is linear in p."""
    model, goal, box, prices = s.model, s.goal, s.box, s.prices
    per_watt, per_drawn = prices.alpha * s.price, prices.beta * goal.needed_gee
    spent, drawn, size = lanes(0.0), lanes(model.p_static), lanes(0.0)
    for k in range(model.users):
        prices.cost[k] = per_watt + per_drawn * model.mu[k]
        spent, drawn = spent + box.l[k], drawn + model.mu[k] * box.l[k]
        size += prices.cost[k] * box.d[k]
    paid = per_watt * spent + per_drawn * drawn
    balance = 0.0 - paid - prices.alpha * goal.needed_throughput
    size += paid + prices.alpha * abs(goal.needed_throughput)
    if goal.has_min_rates:
        for i in range(model.users):
            prices.lam[i] = prices.kappa[i] * goal.f_low[i]
            balance += prices.kappa[i] * box.l[i] - prices.lam[i] * box.L[i]
            size += prices.kappa[i] * box.u[i] + prices.lam[i] * (box.L[i] + box.D[i])
        multiply(model, model.caused, prices.lam, 0.0, prices.interference_price)
        for k in range(model.users):
            prices.cost[k] += prices.interference_price[k] - prices.kappa[k]
    prices.balance, prices.size, prices.room, prices.drawn = balance, size, goal.allowed_power - spent, drawn


@kernel
def _best_powers(s: Search, k: int, W: Lanes, z: Lanes) -> tuple[Lanes, Lanes]:
    """Sets user k's best power at both ends. Returns q and y with r_quiet - r_loud = log(1 + q / y)."""
    model, box = s.model, s.box
    L, D, a = box.L[k], box.D[k], model.a[k]
    water = W / fmax(lanes(0.0), z)
    quiet = fmax(box.l[k], fmin(box.u[k], best_power(model, k, water, L)))
    loud = fmax(box.l[k], fmin(box.u[k], best_power(model, k, water, L + D)))
    s.prices.p_quiet[k], s.prices.p_loud[k] = quiet, loud
    lead = fmax(lanes(0.0), a * ((quiet - loud) * L + quiet * D))
    return lead, (L + model.s[k] * quiet) * (L + D + (a + model.s[k]) * loud)


@kernel
def _tie_ends(s: Search, share: Lanes) -> None:
    """Move each λ to where its user gains the same at both ends of its interference."""
    model, box, prices = s.model, s.box, s.prices
    for k in range(model.users):
        W, z = share * model.w[k], watt_price(s, k)
        q, y = _best_powers(s, k, W, z)
        lead = W * rough_log1p_ratio(q, y) - z * (prices.p_quiet[k] - prices.p_loud[k])
        prices.lam[k] = fmax(lanes(0.0), lead / (box.D[k] + TINY))
    multiply(model, model.caused, prices.lam, 0.0, prices.interference_price)


@kernel
def reduce_ranges(s: Search) -> None:
    for k in range(s.model.users):
        # With self-interference, the two ends' terms do not keep their order.
        if s.model.s[k] == 0:
            s.box.l[k], s.box.u[k] = reduced_range(s, k)


@kernel
def reduced_range(s: Search, k: int) -> tuple[Lanes, Lanes]:
    box, prices = s.box, s.prices
    a, W, z = s.model.a[k], rate_weight(s, k), watt_price(s, k)
    quiet, loud = prices.p_quiet[k], prices.p_loud[k]
    up = _reach_up(W, z, a / (box.L[k] + a * quiet), prices.gap)
    down = _reach_down(W, z, a / (box.L[k] + box.D[k] + a * loud), prices.gap)
    return fmax(box.l[k], loud - down * (1 + ROUNDING)), fmin(box.u[k], quiet + up * (1 + ROUNDING))


@kernel
def _reach_up(W: Lanes, z: Lanes, bend: Lanes, gap: Lanes) -> Lanes:
    """Return the x at which loss x + W y² / (2 + 2 y) is the gap, for y = bend x."""
    loss, slack = fmax(lanes(0.0), z - W * bend), gap * bend
    root = sqrt((loss + slack) * (loss + slack) + 2.0 * slack * W * bend)
    # Two forms of one root, each where it does not cancel.
    steep = loss > slack
    above = where(steep, 2.0 * gap, slack - loss + root)
    return above / where(steep, loss - slack + root, (2.0 * loss + W * bend) * bend)


@kernel
def _reach_down(W: Lanes, z: Lanes, bend: Lanes, gap: Lanes) -> Lanes:
    """Return the x at which loss x + W y² / (2 - y) is the gap, for y = bend x."""
    twice, slack = 2.0 * fmax(lanes(0.0), W * bend - z), gap * bend
    return 4.0 * gap / (twice + slack + sqrt((twice - slack) * (twice - slack) + 8.0 * slack * W * bend))
