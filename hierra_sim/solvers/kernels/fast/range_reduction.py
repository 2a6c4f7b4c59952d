"""Cut off the powers at which one user's term alone would lose more than the priced bound's gap."""

from ..goal import ROUNDING
from ..machine.jit import kernel
from ..machine.lanes import Lanes, fmax, fmin, lanes, sqrt, where
from .lagrangian_bound import watt_price
from .state import Search, rate_weight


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
    """The x at which loss x + W y² / (2 + 2 y) is the gap, for y = bend x."""
    loss, slack = fmax(lanes(0.0), z - W * bend), gap * bend
    root = sqrt((loss + slack) * (loss + slack) + 2.0 * slack * W * bend)
    # Two forms of one root, each where it does not cancel.
    steep = loss > slack
    above = where(steep, 2.0 * gap, slack - loss + root)
    return above / where(steep, loss - slack + root, (2.0 * loss + W * bend) * bend)


@kernel
def _reach_down(W: Lanes, z: Lanes, bend: Lanes, gap: Lanes) -> Lanes:
    """The x at which loss x + W y² / (2 - y) is the gap, for y = bend x."""
    twice, slack = 2.0 * fmax(lanes(0.0), W * bend - z), gap * bend
    return 4.0 * gap / (twice + slack + sqrt((twice - slack) * (twice - slack) + 8.0 * slack * W * bend))
