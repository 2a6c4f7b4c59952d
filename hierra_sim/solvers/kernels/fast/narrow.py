"""Cut off the parts of a box that hold no optimum. A NaN never cuts: see `fmax` and `fmin`."""

from ..goal import HUGE, ROUNDING
from ..machine.jit import kernel
from ..machine.lanes import bits, fmax, fmin, lanes, where
from ..model import multiply
from .state import Search


@kernel
def narrow(s: Search) -> None:
    """Leaves `d`, `L` and `D` up to date, and drops the boxes of which nothing is left."""
    box, goal = s.box, s.goal
    for k in range(s.model.users):
        box.d_before[k] = box.u[k] - box.l[k]
    if s.has_theta and goal.has_gee:
        box.theta_high = fmin(box.theta_high, (goal.gee + box.ceiling * goal.gee_step) * (1 + ROUNDING))
        if not goal.has_throughput:
            box.theta_low = fmax(box.theta_low, goal.needed_gee)
    _measure(s)
    for _ in range(int(s.tune[0])):
        if not box.alive:
            return
        if goal.has_floors:
            _by_floors(s)
        _bound_slopes(s)
        if not goal.floors_move:
            if s.has_theta:
                _bracket_theta(s)
            _by_stationarity(s)
        _measure(s)


@kernel
def _measure(s: Search) -> None:
    model, box = s.model, s.box
    room = lanes(s.goal.allowed_power)
    if s.goal.has_budget:
        for k in range(model.users):
            room -= box.l[k]
    whole = box.theta_low <= box.theta_high
    for k in range(model.users):
        box.u[k] = fmin(box.u[k], box.l[k] + room)
        box.d[k] = box.u[k] - box.l[k]
        whole &= box.d[k] >= 0.0
    box.alive &= bits(whole)
    if box.alive:
        multiply(model, model.heard, box.l, 1.0, box.L)
        multiply(model, model.heard, box.d, 0.0, box.D)


@kernel
def _by_floors(s: Search) -> None:
    """A floor raises its user's power, and caps what the others may add to its interference."""
    model, box, f, strain = s.model, s.box, s.goal.f_low, s.slopes.h_low
    for i in range(model.users):
        strain[i] = f[i] / fmax(lanes(0.0), box.u[i] - f[i] * box.L[i])
    for k in range(model.users):
        most = lanes(0.0)
        for i in range(model.users):
            most = fmax(most, model.caused[k * model.stride + i] * strain[i])
        box.u[k] = fmin(box.u[k], box.l[k] + 1.0 / most)
        box.l[k] = fmax(box.l[k], f[k] * box.L[k])


@kernel
def _bound_slopes(s: Search) -> None:
    model, box, slopes = s.model, s.box, s.slopes
    for i in range(model.users):
        a, l, u = model.a[i], box.l[i], box.u[i]
        quiet, loud = box.L[i] + model.s[i] * u, box.L[i] + box.D[i] + model.s[i] * l
        if model.s[i] > 0:
            # The own power also stands in the denominators, and pulls the other way there.
            quiet, loud = box.L[i] + model.s[i] * l, box.L[i] + box.D[i] + model.s[i] * u
            slopes.h_high[i] = model.w[i] * a * u / (quiet * (box.L[i] + (a + model.s[i]) * u))
            slopes.h_low[i] = model.w[i] * a * l / (loud * (box.L[i] + box.D[i] + (a + model.s[i]) * l))
        else:
            slopes.h_high[i] = model.w[i] * a * u / (quiet * (quiet + a * u))
            slopes.h_low[i] = model.w[i] * a * l / (loud * (loud + a * l))
    multiply(model, model.caused, slopes.h_low, 0.0, slopes.pi_low)
    multiply(model, model.caused, slopes.h_high, 0.0, slopes.pi_high)
    if s.goal.has_floors:
        # The multiplier of a floor that may be active adds to h, and has no known limit.
        for i in range(model.users):
            if s.goal.f_high[i] > 0:
                slopes.h_high[i] = where(box.l[i] > _floor_reach(s, i), slopes.h_high[i], HUGE)
        multiply(model, model.caused, slopes.h_high, 0.0, slopes.toll_high)


@kernel
def _floor_reach(s: Search, k: int):  # type: ignore[no-untyped-def]
    """Above this power, user k's floor is slack."""
    return s.goal.f_high[k] * (s.box.L[k] + s.box.D[k])


@kernel
def _own_weights(s: Search, k: int):  # type: ignore[no-untyped-def]
    """w_k dr_k/dp_k = v / (I_k / (a_k + s_k) + p_k), for a v between these two."""
    model, box = s.model, s.box
    low, high = lanes(model.w[k] * (1 - ROUNDING)), lanes(model.w[k] * (1 + ROUNDING))
    if model.s[k] > 0:
        share, L, U = model.a[k] * model.reach[k], box.L[k], box.L[k] + box.D[k]
        return low * share * L / (L + model.s[k] * box.u[k]), high * share * U / (U + model.s[k] * box.l[k])
    return low, high


@kernel
def _bracket_theta(s: Search) -> None:
    """A user who is on has a slope of at least the price, and one below full power of at most the price."""
    model, box, slopes = s.model, s.box, s.slopes
    toll_high = slopes.toll_high if s.goal.has_floors else slopes.pi_high
    low, high = box.theta_low, box.theta_high
    gain_low = gain_high = paid_low = paid_high = lanes(0.0)
    none_full = low <= low
    for k in range(model.users):
        l, u, tariff = box.l[k], box.u[k], s.tariff[k]
        if s.limit[k] > 0:
            v_low, v_high = _own_weights(s, k)
            steepest = v_high / (box.L[k] * model.reach[k] + l) - slopes.pi_low[k]
            flattest = v_low / ((box.L[k] + box.D[k]) * model.reach[k] + u) - toll_high[k]
            high = where(l > _floor_reach(s, k), fmin(high, steepest * (1.0 / tariff)), high)
            low = where(u < s.limit[k], fmax(low, flattest * (1.0 / tariff)), low)
            none_full &= u < s.limit[k]
        gain_low, gain_high = gain_low + slopes.h_low[k], gain_high + slopes.h_high[k]
        paid_low, paid_high = paid_low + tariff * l, paid_high + tariff * u
    # Scaling all powers gains sum h and costs θ tariff.p.
    high = fmin(high, gain_high * (1 + ROUNDING) / paid_low)
    paid_high = fmin(paid_high, s.goal.allowed_power)
    box.theta_low = where(none_full, fmax(low, gain_low * (1 - ROUNDING) / paid_high), low)
    box.theta_high = high


@kernel
def _by_stationarity(s: Search) -> None:
    """An optimum is a water-filling point."""
    model, box, slopes = s.model, s.box, s.slopes
    toll_high = slopes.toll_high if s.goal.has_floors else slopes.pi_high
    for k in range(model.users):
        v_low, v_high = _own_weights(s, k)
        cheapest = s.price + box.theta_low * s.tariff[k] + slopes.pi_low[k]
        dearest = s.price + box.theta_high * s.tariff[k] + toll_high[k]
        highest = v_high / cheapest - box.L[k] * model.reach[k]
        lowest = v_low / dearest - (box.L[k] + box.D[k]) * model.reach[k]
        box.u[k] = fmin(box.u[k], fmax(highest, _floor_reach(s, k)))
        box.l[k] = fmax(box.l[k], fmin(lowest, s.limit[k]))
