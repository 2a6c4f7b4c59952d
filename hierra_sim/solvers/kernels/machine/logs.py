"""log(1 + q / y) in lanes, with one division. Needs q >= 0 and y > 0.

Both take out a power of two, and sum the series of 2 atanh(s) for what is left, where |s| <= 0.21.
"""

from .jit import kernel
from .lanes import Lanes, split_ratio

LN2 = 0.6931471805599453


@kernel
def log1p_ratio(q: Lanes, y: Lanes) -> Lanes:
    """Within a few units in the last place, however small q / y is."""
    e, scaled = split_ratio(q + y, y)
    s = (q + (y - scaled)) / (q + y + scaled)
    s2 = s * s
    s4 = s2 * s2
    s8 = s4 * s4
    first = (2 / 3 + 2 / 5 * s2) + (2 / 7 + 2 / 9 * s2) * s4
    second = (2 / 11 + 2 / 13 * s2) + (2 / 15 + 2 / 17 * s2) * s4
    third = 2 / 19 + 2 / 21 * s2
    return (e * LN2 + 2.0 * s) + s * s2 * (first + (second + third * s8) * s8)


@kernel
def rough_log1p_ratio(q: Lanes, y: Lanes) -> Lanes:
    """Within 0.04 %, and better for small q / y. For choosing multipliers, never for a bound."""
    e, scaled = split_ratio(q + y, y)
    s = (q + (y - scaled)) / (q + y + scaled)
    return e * LN2 + s * (2.0 + 2 / 3 * s * s)
