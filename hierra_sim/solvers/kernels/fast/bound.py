"""Bound a box by pricing its constraints and its interference. Any prices that are not negative are valid."""

from ..goal import ROUNDING, TINY
from ..machine.jit import kernel
from ..machine.lanes import Lanes, bits, fmax, fmin, lanes, sqrt, where
from ..machine.logs import log1p_ratio, rough_log1p_ratio
from ..model import multiply
from .spend import price_budget
from .state import Search
from .water import best_power

_EPSILON = 2.0**-53


@kernel
def price_interference(s: Search) -> None:
    """A first λ: the secant of -w r over the range of interference, a quarter of the way up the edge."""
    model, box, prices = s.model, s.box, s.prices
    for k in range(model.users):
        p, D = box.l[k] + s.tune[1] * box.d[k], box.D[k]
        signal, quiet = model.a[k] * p, box.L[k] + model.s[k] * p
        prices.lam[k] = model.w[k] * rough_log1p_ratio(signal * D, quiet * (quiet + D + signal)) / (D + TINY)
    multiply(model, model.caused, prices.lam, 0.0, prices.harm)


@kernel
def bound(s: Search) -> None:
    """Drops the boxes that cannot reach the level. Needs `price_interference`, and the multipliers."""
    model, goal, box, prices = s.model, s.goal, s.box, s.prices
    share = prices.alpha + prices.beta
    spent, drawn = lanes(0.0), lanes(model.p_static)
    for k in range(model.users):
        spent, drawn = spent + box.l[k], drawn + model.mu[k] * box.l[k]
    gap, size = _price_constraints(s, spent, drawn)
    for round in range(int(s.tune[2])):
        for k in range(model.users):
            prices.z[k] = prices.cost[k] + (prices.harm[k] if round else share * prices.harm[k])
        if goal.has_budget and not s.constrained:
            price_budget(s, goal.allowed_power - spent)
        if round < int(s.tune[2]) - 1:
            _tie_ends(s, share)
    for k in range(model.users):
        W, z, l = share * model.w[k], prices.z[k] + prices.nu, box.l[k]
        lead = _best_powers(s, k, W, z)
        p_quiet, p_loud, D = prices.p_quiet[k], prices.p_loud[k], box.D[k]
        loud = box.L[k] + D + model.s[k] * p_loud
        rate_loud = W * log1p_ratio(model.a[k] * p_loud, loud)
        rate_quiet = rate_loud + W * log1p_ratio(lead[0], lead[1])
        if_quiet = rate_quiet - z * (p_quiet - l)
        if_loud = rate_loud - z * (p_loud - l) + prices.lam[k] * D
        gap += fmax(if_quiet, if_loud)
        size += rate_quiet + (prices.harm[k] + prices.nu) * box.d[k]
        s.hope[k] = where(if_quiet >= if_loud, p_quiet, p_loud)
    if goal.has_budget:
        gap += prices.nu * (goal.allowed_power - spent)
        size += prices.nu * spent
    prices.gap = gap + size * ((model.users + 8) * _EPSILON)
    box.alive &= ~bits(prices.gap < 0.0)
    # Each step up in level uses up at least this much of the gap.
    wear = prices.alpha * goal.throughput_step + prices.beta * goal.gee_step * drawn + prices.nu * goal.budget_step
    box.ceiling = fmin(box.ceiling, goal.level + prices.gap / wear)


@kernel
def _price_constraints(s: Search, spent: Lanes, drawn: Lanes) -> tuple[Lanes, Lanes]:
    """Sets `cost`. Returns the linear part of the priced constraints at l, and the size of its terms."""
    model, goal, box, prices = s.model, s.goal, s.box, s.prices
    per_watt, per_drawn = prices.alpha * s.price, prices.beta * goal.needed_gee
    needed = per_watt * spent + per_drawn * drawn
    gap = 0.0 - needed - prices.alpha * goal.needed_throughput
    size = needed + prices.alpha * abs(goal.needed_throughput)
    for k in range(model.users):
        prices.cost[k] = per_watt + per_drawn * model.mu[k]
        size += prices.cost[k] * box.d[k]
    if goal.has_floors:
        for i in range(model.users):
            prices.lam[i] = prices.kappa[i] * goal.f_low[i]
            gap += prices.kappa[i] * box.l[i] - prices.lam[i] * box.L[i]
            size += prices.kappa[i] * box.u[i] + prices.lam[i] * (box.L[i] + box.D[i])
        multiply(model, model.caused, prices.lam, 0.0, prices.z)
        for k in range(model.users):
            prices.cost[k] += prices.z[k] - prices.kappa[k]
    return gap, size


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
        W, z = share * model.w[k], prices.z[k] + prices.nu
        q, y = _best_powers(s, k, W, z)
        lead = W * rough_log1p_ratio(q, y) - z * (prices.p_quiet[k] - prices.p_loud[k])
        prices.lam[k] = fmax(lanes(0.0), lead / (box.D[k] + TINY))
    multiply(model, model.caused, prices.lam, 0.0, prices.harm)


@kernel
def trim(s: Search) -> None:
    """Cut off the powers at which one user alone would lose more than the bound's gap."""
    model, box, prices = s.model, s.box, s.prices
    gap, zero = prices.gap, lanes(0.0)
    for k in range(model.users):
        if model.s[k] > 0:
            continue
        a, W, z = model.a[k], (prices.alpha + prices.beta) * model.w[k], prices.z[k] + prices.nu
        p = prices.p_quiet[k]
        bend = a / (box.L[k] + a * p)
        loss, slack = fmax(zero, z - W * bend), gap * bend
        root = sqrt((loss + slack) * (loss + slack) + 2.0 * slack * W * bend)
        # Two forms of one root, each where it does not cancel.
        steep = loss > slack
        up = where(steep, 2.0 * gap, slack - loss + root) / where(
            steep, loss - slack + root, (2.0 * loss + W * bend) * bend
        )
        box.u[k] = fmin(box.u[k], p + up * (1 + ROUNDING))

        p = prices.p_loud[k]
        bend = a / (box.L[k] + box.D[k] + a * p)
        loss, slack = 2.0 * fmax(zero, W * bend - z), gap * bend
        down = 4.0 * gap / (loss + slack + sqrt((loss - slack) * (loss - slack) + 8.0 * slack * W * bend))
        box.l[k] = fmax(box.l[k], p - down * (1 + ROUNDING))
