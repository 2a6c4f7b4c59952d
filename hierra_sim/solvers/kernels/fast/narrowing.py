"""Cut off the parts of a box that hold no optimum. A NaN never cuts: see `fmax` and `fmin`."""

from ..goal import ROUNDING
from ..machine.jit import kernel
from ..machine.lanes import bits, fmax, fmin, lanes
from ..model import multiply
from .state import Search
from .stationarity import bound_slopes, bracket_theta, narrow_to_water_filling, optimum_is_stationary
from .symmetry import break_symmetries


@kernel
def narrow(s: Search, rounds: int) -> None:
    """Leaves `d`, `L` and `D` up to date, and drops the boxes of which nothing is left."""
    box, goal = s.box, s.goal
    for k in range(s.model.users):
        box.d_before[k] = box.u[k] - box.l[k]
    if s.has_theta and goal.has_gee:
        box.theta_high = fmin(box.theta_high, (goal.gee + box.upper * goal.gee_step) * (1 + ROUNDING))
        if not goal.has_throughput:
            box.theta_low = fmax(box.theta_low, goal.needed_gee)
    measure(s)
    for _ in range(rounds):
        if not box.alive:
            return
        if goal.has_min_rates:
            _by_min_rates(s)
        bound_slopes(s)
        if optimum_is_stationary(s):
            if s.has_theta:
                bracket_theta(s)
            narrow_to_water_filling(s)
        measure(s)


@kernel
def measure(s: Search) -> None:
    model, box = s.model, s.box
    if s.has_symmetry:
        break_symmetries(s)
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
def _by_min_rates(s: Search) -> None:
    """A minimum rate raises its user's power, and caps what the others may add to its interference."""
    model, box, f, strain = s.model, s.box, s.goal.f_low, s.slopes.h_low
    for i in range(model.users):
        strain[i] = f[i] / fmax(lanes(0.0), box.u[i] - f[i] * box.L[i])
    for k in range(model.users):
        most = lanes(0.0)
        for i in range(model.users):
            most = fmax(most, model.caused[k * model.stride + i] * strain[i])
        box.u[k] = fmin(box.u[k], box.l[k] + 1.0 / most)
        box.l[k] = fmax(box.l[k], f[k] * box.L[k])
