"""The constraints that the extended search adds to the linear programme. state.py gives their order."""

from ...goal import ROUNDING
from ...model import budget_row, multiply
from ...runtime.jit import inherited, kernel, overrides
from ...runtime.lanes import Lanes, bits, lanes, log1p_ratio
from ...runtime.structs import LanesArray, after
from .. import linear_programme as basic
from ..linear_programme import multiplier
from ..state import RATE_ROWS
from .state import SUMS, ExtendedSearch, side_of
from .sums import is_capped

_applies, _step_of = inherited(basic.applies), inherited(basic.step_of)
_write_constraint, _lower_model = inherited(basic.write_constraint), inherited(basic.lower_model)
_read_multipliers = inherited(basic.read_multipliers)


@kernel
def _firsts(s: ExtendedSearch) -> tuple[int, int, int]:
    """Return the numbers of the first sum, cap and shared budget."""
    first = RATE_ROWS + s.model.users
    return first, first + SUMS, first + SUMS + s.model.users


@overrides(basic.constraint_count)
def constraint_count(s: ExtendedSearch) -> int:
    return _firsts(s)[2] + s.model.budgets


@overrides(basic.applies)
def applies(s: ExtendedSearch, c: int) -> bool:
    """Apply a cap or a budget only if some box reaches it."""
    model, box = s.model, s.box
    sums, caps, budgets = _firsts(s)
    if c < caps:
        return _applies(s, c) if c < sums else s.sums.has[c - sums] != 0
    # The last step away from the constraints has boxes of its own, and need not mind the caps.
    is_last = s.tableau.eased < 0
    if c >= budgets:
        return is_last or s.limits.can_bind[c - budgets] != 0
    k = c - caps
    return not is_last and box.alive & bits(box.u[k] > model.f_cap[k] * box.L[k]) != 0


@overrides(basic.step_of)
def step_of(s: ExtendedSearch, c: int) -> float:
    sums, caps, _ = _firsts(s)
    return _step_of(s, c) if c < sums else side_of(s, c - sums)[1] if c < caps else 0.0


@overrides(basic.write_constraint)
def write_constraint(s: ExtendedSearch, c: int, row: LanesArray) -> tuple[Lanes, Lanes]:
    model, box, eased = s.model, s.box, s.tableau.eased
    sums, caps, budgets = _firsts(s)
    if c < sums:
        return _write_constraint(s, c, row)
    if c < caps:
        needed, step = side_of(s, c - sums)
        for k in range(model.users):
            row[k] = s.sums.rise[(c - sums) * model.stride + k]
        return s.sums.at_l[c - sums] - needed * (1.0 if step else 1 - eased), lanes(step)
    if c < budgets:
        i, f = c - caps, model.f_cap[c - caps] * (1 + 2 * ROUNDING)
        for k in range(model.users):
            row[k] = f * model.heard[i * model.stride + k] * box.d[k]
        row[i] = 0.0 - box.d[i]
        return f * box.L[i] - box.l[i], lanes(0.0)
    weights, room = budget_row(model, c - budgets), lanes(model.budget_limits[c - budgets] * (1 + 2 * eased))
    for k in range(model.users):
        row[k], room = -weights[k] * box.d[k], room - weights[k] * box.l[k]
    return room, lanes(0.0)


@overrides(basic.linearise)
def linearise(s: ExtendedSearch) -> None:
    model, box, sums, t = s.model, s.box, s.sums, s.tableau
    t.at_l = lanes(0.0)
    for k in range(model.users):
        a, own, l, I = model.a[k], model.s[k], box.l[k], box.L[k] + 0.2 * box.D[k]
        t.rate_at_l[k] = log1p_ratio(a * l, box.L[k] + own * l)
        t.chord[k] = log1p_ratio(a * I * box.d[k], (I + (a + own) * l) * (I + own * box.u[k]))
        t.at_l += model.w[k] * t.rate_at_l[k]
        t.rise[k] = model.w[k] * t.chord[k] - s.prices.secant_price[k] * box.d[k]
    for which in range(SUMS):
        if sums.has[which]:
            first = which * model.stride
            weight, cost, rise = after(sums.weight, first), after(sums.cost, first), after(sums.rise, first)
            sums.at_l[which] = lanes(0.0)
            for k in range(model.users):
                s.prices.lam[k] = weight[k] * s.drop[k]
                sums.at_l[which] += weight[k] * t.rate_at_l[k]
            multiply(model, model.caused, s.prices.lam, 0.0, rise)
            for k in range(model.users):
                rise[k] = weight[k] * t.chord[k] - (rise[k] + cost[k]) * box.d[k]


@overrides(basic.read_multipliers)
def read_multipliers(s: ExtendedSearch) -> None:
    sums, caps, budgets = _firsts(s)
    _read_multipliers(s)
    for which in range(SUMS):
        s.sums.multiplier[which] = multiplier(s, sums + which)
    for k in range(s.model.users):
        s.limits.cap_price[k] = multiplier(s, caps + k) if is_capped(s.model, k) else lanes(0.0)
    for m in range(s.model.budgets):
        s.limits.eta[m] = multiplier(s, budgets + m)


@overrides(basic.has_fixed_total)
def has_fixed_total(s: ExtendedSearch) -> bool:
    goal = s.goal
    return goal.throughput + goal.gee + goal.proportional + goal.wsee > 0


@overrides(basic.lower_model)
def lower_model(s: ExtendedSearch) -> Lanes:
    sums, worth = s.sums, _lower_model(s)
    for which in range(SUMS):
        if sums.has[which]:
            error = sums.at_l[which] - sums.reached[which]
            for k in range(s.model.users):
                error += sums.rise[which * s.model.stride + k] * s.tableau.x[k]
            sums.at_l[which] -= 1.25 * error + ROUNDING * sums.reached[which]
            worth += multiplier(s, _firsts(s)[0] + which) * error
    return worth
