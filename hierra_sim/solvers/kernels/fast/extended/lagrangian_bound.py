"""The Lagrangian bound with a weight for each rate and box, prices for the shared budgets, and caps."""

from ...batch import is_overdue
from ...goal import ROUNDING, TINY
from ...model import budget_row, multiply
from ...runtime.jit import inherited, kernel, overrides
from ...runtime.lanes import Lanes, fmax, fmin, lanes, rough_log1p_ratio, where
from .. import lagrangian_bound as basic
from .. import water_filling
from ..water_filling import best_power
from .state import SUMS, WSEE, ExtendedSearch, is_programmed, side_of
from .sums import bound_sums, capped_rate, is_capped

_gap_per_level, _reduced_range = inherited(basic.gap_per_level), inherited(basic.reduced_range)
_least_multiplier = inherited(basic.least_multiplier)


@overrides(basic.price_interference)
def price_interference(s: ExtendedSearch) -> None:
    """Price that of the rates without their caps, which the linear programme has as constraints."""
    model, box, prices = s.model, s.box, s.prices
    bound_sums(s)
    for k in range(model.users):
        p, D = box.l[k] + 0.3 * box.d[k], box.D[k]
        signal, quiet = model.a[k] * p, box.L[k] + model.s[k] * p
        s.drop[k] = rough_log1p_ratio(signal * D, quiet * (quiet + D + signal)) / (D + TINY)
        prices.secant[k] = model.w[k] * s.drop[k]
    multiply(model, model.caused, prices.secant, 0.0, prices.secant_price)


@overrides(basic.bound)
def bound(s: ExtendedSearch, ties: int) -> None:
    model, prices, limits = s.model, s.prices, s.limits
    if not is_programmed(s):
        _take_the_one_constraint(s)
    basic.price_constraints(s)
    _price_sums(s)
    for k in range(model.users):
        prices.lam[k] = s.weight[k] * s.drop[k]
    if model.has_caps:
        _price_caps(s)
    _charge_budgets(s)
    for tie in range(ties + 1):
        if tie:
            _tie_ends(s)
        multiply(model, model.caused, prices.lam, 0.0, prices.interference_price)
        if not (s.constrained or model.has_caps):
            _price_budgets(s)
    for m in range(model.budgets):
        prices.balance += limits.eta[m] * limits.room[m]
        prices.size += limits.eta[m] * (2.0 * model.budget_limits[m])
    terms = size = lanes(0.0)
    for k in range(model.users):
        prices.cost[k] += limits.charge[k]
        term, its_size = _term(s, k)
        terms, size = terms + term, size + its_size
    prices.size *= 2.0 + model.budgets / (model.users + 8)
    prices.gap = basic.prune(s, terms, size)


@overrides(basic.least_multiplier)
def least_multiplier(s: ExtendedSearch) -> Lanes:
    least = _least_multiplier(s)
    for which in range(SUMS):
        if s.sums.has[which]:
            least = fmin(least, s.sums.multiplier[which])
    for m in range(s.model.budgets):
        least = fmin(least, s.limits.eta[m])
    for k in range(s.model.users if s.model.has_caps else 0):
        least = fmin(least, s.limits.cap_price[k])
    return least


@kernel
def _take_the_one_constraint(s: ExtendedSearch) -> None:
    goal, prices = s.goal, s.prices
    prices.alpha, prices.beta = lanes(int(goal.has_throughput)), lanes(int(goal.has_gee))
    prices.nu, s.sums.multiplier[WSEE] = lanes(0.0), lanes(int(s.sums.has[WSEE]))
    for m in range(s.model.budgets):
        s.limits.eta[m] = lanes(0.0)


@kernel
def _price_sums(s: ExtendedSearch) -> None:
    model, prices, sums = s.model, s.prices, s.sums
    for k in range(model.users):
        s.weight[k] = (prices.alpha + prices.beta) * model.w[k]
    for which in range(SUMS):
        if sums.has[which]:
            factor, first = sums.multiplier[which], which * model.stride
            paid = factor * side_of(s, which)[0]
            prices.balance, prices.size = prices.balance - paid, prices.size + paid
            for k in range(model.users):
                s.weight[k] += factor * sums.weight[first + k]
                prices.cost[k] += factor * sums.cost[first + k]
                prices.size += factor * sums.cost[first + k] * s.box.d[k]


@kernel
def _price_caps(s: ExtendedSearch) -> None:
    """A cap's multiplier lowers λ. What is left of it prices p_i <= f_i I_i, which some optimum meets."""
    model, box, prices, limits = s.model, s.box, s.prices, s.limits
    for i in range(model.users):
        price = reward = lanes(0.0)
        if is_capped(model, i):
            f = model.f_cap[i] * (1 + ROUNDING)
            price = fmax(lanes(0.0), limits.cap_price[i] - prices.lam[i] * (1.0 / f))
            prices.lam[i], reward = fmax(lanes(0.0), prices.lam[i] - limits.cap_price[i] * f), price * f
        prices.balance += reward * box.L[i] - price * box.l[i]
        prices.size += price * box.u[i] + reward * (box.L[i] + box.D[i])
        prices.cost[i], limits.cap_price[i] = prices.cost[i] + price, reward
    multiply(model, model.caused, limits.cap_price, 0.0, prices.interference_price)
    for k in range(model.users):
        prices.cost[k] -= prices.interference_price[k]


@kernel
def _charge_budgets(s: ExtendedSearch) -> None:
    model, limits = s.model, s.limits
    for k in range(model.users):
        charge = lanes(0.0)
        for m in range(model.budgets):
            charge += limits.eta[m] * budget_row(model, m)[k]
        limits.charge[k] = charge


@kernel
def _price_budgets(s: ExtendedSearch) -> None:
    """Price them one at a time, given the others. That is exact if no two have a user in common."""
    limits = s.limits
    if s.goal.has_budget:
        limits.priced, s.prices.nu = limits.ones, lanes(0.0)
        s.prices.nu = water_filling.price_budget(s, s.prices.room)
    for m in range(s.model.budgets):
        if limits.can_bind[m] and not is_overdue(s.batch):
            limits.priced = budget_row(s.model, m)
            _add_charge(s, 0.0 - limits.eta[m])
            limits.eta[m] = fmax(lanes(0.0), water_filling.price_budget(s, limits.room[m]))
            _add_charge(s, limits.eta[m])
    # Anew, as the bound must not rest on those differences.
    if limits.any_can_bind:
        _charge_budgets(s)


@kernel
def _add_charge(s: ExtendedSearch, eta: Lanes) -> None:
    """Add that of the budget that is being priced, where another budget's price depends on it."""
    limits = s.limits
    for k in range(s.model.users if limits.are_entangled else 0):
        limits.charge[k] = fmax(lanes(0.0), limits.charge[k] + eta * limits.priced[k])


@overrides(water_filling.budget_weight)
def budget_weight(s: ExtendedSearch, k: int) -> float:
    return s.limits.priced[k]


@overrides(water_filling.bid)
def bid(s: ExtendedSearch, k: int) -> tuple[Lanes, Lanes, Lanes]:
    box, prices = s.box, s.prices
    most = fmax(box.l[k], fmin(box.u[k], s.model.f_cap[k] * (box.L[k] + 0.5 * box.D[k])))
    others = s.limits.charge[k] + prices.nu if s.limits.are_entangled else lanes(0.0)
    return s.weight[k], prices.cost[k] + prices.interference_price[k] + others, most


@kernel
def _best_power(s: ExtendedSearch, k: int, z: Lanes, I: Lanes) -> Lanes:
    p = fmin(s.box.u[k], best_power(s.model, k, s.weight[k] / fmax(lanes(0.0), z), I))
    return fmax(s.box.l[k], where(z >= 0.0, fmin(p, s.model.f_cap[k] * I), p))


@kernel
def _tie_ends(s: ExtendedSearch) -> None:
    """Move each λ to where its user gains the same at both ends of its interference."""
    model, box = s.model, s.box
    for k in range(model.users):
        z, L, D = basic.watt_price(s, k) + s.limits.charge[k], box.L[k], box.D[k]
        quiet, loud = _best_power(s, k, z, L), _best_power(s, k, z, L + D)
        high = fmin(model.a[k] * quiet / (L + model.s[k] * quiet), model.max_sinr[k])
        low = fmin(model.a[k] * loud / (L + D + model.s[k] * loud), model.max_sinr[k])
        change = rough_log1p_ratio(fmax(high - low, low - high), 1.0 + fmin(low, high))
        lead = s.weight[k] * where(high < low, 0.0 - change, change) - z * (quiet - loud)
        least = most = lead / (D + TINY)
        if is_capped(model, k):
            # Where the cap leaves the box, the term has a corner, and any λ between its two slopes ties.
            for p in (box.l[k], box.u[k]):
                rise = p * (1.0 / model.f_cap[k]) - L
                lost = s.weight[k] * rough_log1p_ratio(model.max_sinr[k] - high, 1.0 + high)
                to_corner = z * (p - quiet) - lost
                crosses = (rise > 0.0) & (rise < D)
                least = where(crosses, fmin(least, to_corner / rise), least)
                most = where(crosses, fmax(most, (lead - to_corner) / (D - rise)), most)
        s.prices.lam[k] = fmax(lanes(0.0), fmax(least, fmin(most, s.prices.lam[k])))


@kernel
def _term(s: ExtendedSearch, k: int) -> tuple[Lanes, Lanes]:
    """Return the most of W r - z (p - l) + λ (I - L), and the size of its parts."""
    model, box, prices = s.model, s.box, s.prices
    W, z, lam = s.weight[k], basic.watt_price(s, k), prices.lam[k]
    l, u, L, D = box.l[k], box.u[k], box.L[k], box.D[k]
    quiet, loud = _best_power(s, k, z, L), _best_power(s, k, z, L + D)
    rate_quiet, rate_loud = W * capped_rate(model, k, quiet, L), W * capped_rate(model, k, loud, L + D)
    if_quiet, if_loud = rate_quiet - z * (quiet - l), rate_loud - z * (loud - l) + lam * D
    prices.p_quiet[k], prices.p_loud[k] = quiet, loud
    if not s.constrained:
        box.candidate[k] = where(if_quiet >= if_loud, quiet, loud)
    term = fmax(if_quiet, if_loud)
    size = 2.0 * fmax(rate_quiet, rate_loud) + (prices.interference_price[k] + prices.nu) * box.d[k]
    if is_capped(model, k):
        # The term is linear along the cap, so that the points where that leaves the box complete the list.
        for p in (l, u):
            rise = p * (1.0 / model.f_cap[k]) - L
            on_cap = W * model.max_rate[k] - z * (p - l) + lam * rise
            crosses = (rise > 0.0) & (rise < D)
            term = where(crosses, fmax(term, on_cap), term)
            size += where(crosses, W * model.max_rate[k] + lam * (L + D), 0.0)
    return term, size


@overrides(basic.gap_per_level)
def gap_per_level(s: ExtendedSearch) -> Lanes:
    per_level = _gap_per_level(s)
    for which in range(SUMS):
        if s.sums.has[which]:
            per_level += s.sums.multiplier[which] * side_of(s, which)[1]
    return per_level


@overrides(basic.reduced_range)
def reduced_range(s: ExtendedSearch, k: int) -> tuple[Lanes, Lanes]:
    """Reduce it only where the cap is out of reach."""
    box = s.box
    l, u = _reduced_range(s, k)
    below_cap = box.u[k] < s.model.f_cap[k] * (1 - ROUNDING) * box.L[k]
    return where(below_cap, l, box.l[k]), where(below_cap, u, box.u[k])
