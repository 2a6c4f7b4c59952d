"""How much a sweep does, and which user's range it splits."""

from ...goal import TINY
from ...machine.jit import inherited, overrides
from ...machine.lanes import Lanes, fmax, fmin, lanes, sqrt
from .. import branching as plain
from .. import search
from ..water_filling import weighted_slope
from .state import WSEE, ExtendedSearch, is_programmed

_effort = inherited(search.effort)


@overrides(search.effort)
def effort(s: ExtendedSearch) -> tuple[int, int, bool]:
    """The first λ knows of no cap."""
    narrowings, ties, in_logs = _effort(s)
    return narrowings, max(ties, int(s.model.has_caps)), in_logs


@overrides(plain.effect_of)
def effect_of(s: ExtendedSearch, k: int) -> Lanes:
    model, box, prices, sums = s.model, s.box, s.prices, s.sums
    spread = fmax(lanes(0.0), s.slopes.pi_high[k] - s.slopes.pi_low[k])
    if sums.has[WSEE]:
        spread += sums.w_high[k] * model.mu[k] * fmax(lanes(0.0), sums.e_high[k] - sums.e_low[k])
    if is_programmed(s) or sums.has[WSEE]:
        steepest = weighted_slope(model, k, sums.w_high[k], box.l[k], box.L[k])
        flattest = weighted_slope(model, k, sums.w_low[k], box.u[k], box.L[k] + box.D[k])
        return spread + (0.2 if is_programmed(s) else 0.0) * fmax(lanes(0.0), steepest - flattest) + TINY
    price = prices.nu + s.limits.charge[k]
    unknown = fmin(prices.nu, box.theta_high - box.theta_low) + 0.3 * s.limits.charge[k]
    return sqrt((prices.interference_price[k] + price) * (spread + unknown)) + TINY
