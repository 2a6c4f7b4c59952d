"""The share θ of a link's rate that the optima of suffixes pay for. Each lane tries one value."""

from typing import Any

from llvmlite import ir

from ..machine.jit import kernel
from ..machine.lanes import WIDTH, Lanes, fmax, fmin, lanes, lanes_type, primitive, sqrt, where
from ..machine.logs import log1p_ratio

_SHARES = (0.0, 0.2, 0.4, 0.6, 0.75, 0.87, 0.95, 1.0)


@primitive
def shares(typing: Any) -> Any:
    return lanes_type(), lambda c, b, s, v: ir.Constant(lanes_type.llvm, _SHARES)


@kernel
def most_unpaid(a: float, extra: float, low: float, high: float) -> Lanes:
    """The highest log(1 + a / (x + extra)) - share log(1 + a / x), for x from `low` to `high`."""
    x = fmin(high, fmax(low, _peak(a, extra)))
    return log1p_ratio(lanes(a), x + extra) - shares() * log1p_ratio(lanes(a), x)


@kernel
def most_unpaid_capped(a: float, J: float, extra: float, low: float, high: float) -> Lanes:
    """The same, where no rate rises as its interference falls below J > `low`. Up to J, it cannot rise."""
    at_low = log1p_ratio(lanes(a), lanes(max(J, low + extra))) - shares() * log1p_ratio(lanes(a), lanes(J))
    return fmax(at_low, most_unpaid(a, extra, J, high)) if high > J else at_low


@kernel
def _peak(a: float, extra: float) -> Lanes:
    """`most_unpaid` rises up to this positive root of a quadratic, and falls from there."""
    share = shares()
    square, linear, constant = (
        1.0 - share,
        (1.0 - share) * a - 2.0 * extra * share,
        extra * (extra + a) * share,
    )
    root = sqrt(linear * linear + 4.0 * square * constant)
    return where(linear > 0.0, 2.0 * constant, root - linear) / where(
        linear > 0.0, root + linear, 2.0 * square
    )


def _scan(direction: int) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        x, distance = values[0], 1
        while distance < WIDTH:
            picks = [min(max(lane - direction * distance, 0), WIDTH - 1) for lane in range(WIDTH)]
            other = builder.shuffle_vector(x, x, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), picks))
            x, distance = builder.select(builder.fcmp_ordered("<", other, x), other, x), 2 * distance
        return x

    def scan(typing: Any, x: Any) -> Any:
        return lanes_type(lanes_type), lower

    return primitive(scan)


# In each lane, the least of it and those below it; and of it and those above it.
least_up_to = _scan(1)
least_from = _scan(-1)
