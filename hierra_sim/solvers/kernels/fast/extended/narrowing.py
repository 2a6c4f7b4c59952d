"""Narrow a box by the shared budgets, the caps, and the power at which a user is most efficient."""

import math

from ...goal import ROUNDING
from ...machine.jit import inherited, kernel, overrides
from ...machine.lanes import Lanes, bits, fmax, fmin, lanes, mask_of, where
from ...model import budget_row
from .. import narrowing as plain
from .. import stationarity
from ..initialisation import power_is_free
from ..water_filling import best_power
from .rates import capped_rate, drawn_by, is_capped, log_of
from .state import PROPORTIONAL, WSEE, ExtendedSearch, side_of
from .stationarity import least_capped_power
from .sums import bound_efficiencies

_measure, _bound_slopes = inherited(plain.measure), inherited(stationarity.bound_slopes)


@overrides(plain.measure)
def measure(s: ExtendedSearch) -> None:
    model, box = s.model, s.box
    for m in range(model.budgets):
        weights = budget_row(model, m)
        room = s.limits.room[m] = _room(s, m)
        box.alive &= bits(room >= 0.0)
        for k in range(model.users):
            if weights[k] > 0:
                box.u[k] = fmin(box.u[k], box.l[k] + room * (1.0 / weights[k]))
    _measure(s)
    _find_binding_budgets(s)


@kernel
def _room(s: ExtendedSearch, m: int) -> Lanes:
    weights, room = budget_row(s.model, m), lanes(s.model.budget_limits[m] * (1 + ROUNDING))
    for k in range(s.model.users):
        room -= weights[k] * s.box.l[k]
    return room


@kernel
def _find_binding_budgets(s: ExtendedSearch) -> None:
    model, box, limits = s.model, s.box, s.limits
    limits.any_can_bind = 0
    for k in range(model.users):
        limits.ceiling[k], limits.forced[k] = lanes(s.limit[k]), lanes(math.inf)
    for m in range(model.budgets):
        weights, excess = budget_row(model, m), lanes(-model.budget_limits[m] * (1 - ROUNDING))
        for k in range(model.users):
            excess += weights[k] * box.u[k]
        excess += ROUNDING * fmax(lanes(0.0), excess)
        limits.can_bind[m] = box.alive & bits(excess >= 0.0)
        limits.any_can_bind |= limits.can_bind[m]
        for k in range(model.users):
            needed = lanes(0.0)
            if weights[k] > 0:
                needed = box.u[k] - excess * (1.0 / weights[k])
                limits.ceiling[k] = fmin(limits.ceiling[k], needed)
            limits.forced[k] = where(excess >= 0.0, fmin(limits.forced[k], needed), limits.forced[k])


@overrides(stationarity.bound_slopes)
def bound_slopes(s: ExtendedSearch) -> None:
    """Also cuts what needs no slopes. `L` and `D` are then of a larger box, which is safe."""
    model, box, limits = s.model, s.box, s.limits
    if power_is_free(s):
        _by_scale(s)
    for k in range(model.users):
        if is_capped(model, k):
            most = model.f_cap[k] * (1 + ROUNDING) * (box.L[k] + box.D[k])
            box.u[k] = fmin(box.u[k], fmax(most, model.p_min[k]))
            limits.ceiling[k] = fmin(limits.ceiling[k], least_capped_power(s, k))
        # A minimum rate that moves may need more power at the optimum than it does at the level.
        if s.sums.is_wsee_alone and not s.goal.min_rates_move:
            box.u[k] = fmin(box.u[k], fmax(_most_efficient_power(s, k), stationarity.binding_power(s, k)))
    if s.sums.has[PROPORTIONAL] and side_of(s, PROPORTIONAL)[0] > 0:
        _by_geometric_mean(s)
    if s.sums.has[WSEE]:
        bound_efficiencies(s)
    if not s.sums.are_mixed:
        _bound_slopes(s)


@kernel
def _by_scale(s: ExtendedSearch) -> None:
    """With no budget spent, all powers could be scaled up. So whoever then counts and is on is at its cap."""
    model, box, limits = s.model, s.box, s.limits
    none_full = box.alive
    for k in range(model.users):
        if s.limit[k] > 0:
            none_full &= bits(box.u[k] < s.limit[k])
    unspent = mask_of(none_full & ~limits.any_can_bind)
    for k in range(model.users if none_full else 0):
        if not model.has_caps:
            spent = mask_of(none_full & limits.any_can_bind)
            box.l[k] = where(spent, fmax(box.l[k], limits.forced[k]), box.l[k])
        if model.w[k] * model.a[k] > 0:
            at_cap = least_capped_power(s, k)
            box.l[k] = where(unspent & (box.l[k] > 0.0), fmax(box.l[k], at_cap), box.l[k])
            box.u[k] = where(unspent & (box.u[k] < at_cap), 0.0, box.u[k])


@kernel
def _by_geometric_mean(s: ExtendedSearch) -> None:
    """With all others at their highest rates, the mean still needs some rate of each user."""
    model, box, share, highest = s.model, s.box, s.sums.share, s.sums.highest_rate
    spare = lanes(1e-9 - math.log(side_of(s, PROPORTIONAL)[0] / model.unit))
    for k in range(model.users):
        if share[k] > 0:
            highest[k] = capped_rate(model, k, box.u[k], box.L[k])
            spare += share[k] * log_of(highest[k])
    box.alive &= ~bits(spare < 0.0)
    for k in range(model.users):
        if share[k] > 0:
            rate = highest[k] * _below_exp(spare * (-1.0 / share[k]))
            sinr = fmax(rate, _below_exp(rate) - (1 + 1e-12)) * (1 - 1e-12)
            box.l[k] = fmax(box.l[k], sinr * box.L[k] * (1.0 / model.a[k]))


@kernel
def _below_exp(x: Lanes) -> Lanes:
    """(1 + x / 256)^256, or 0."""
    power = fmax(lanes(0.0), 1.0 + x * (1 / 256))
    for _ in range(8):
        power *= power
    return power


@kernel
def _most_efficient_power(s: ExtendedSearch, k: int) -> Lanes:
    """Above it, less power helps all. It rises with interference, and Dinkelbach's steps stay above it."""
    model, p, U = s.model, s.box.u[k], s.box.L[k] + s.box.D[k]
    for _ in range(2):
        efficiency = capped_rate(model, k, p, U) / drawn_by(model, k, p)
        p = fmin(p, best_power(model, k, (1 + ROUNDING) / (model.mu[k] * efficiency), U))
    return p
