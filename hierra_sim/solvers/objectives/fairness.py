"""The least rate, without weights."""

from .objective import Objective

OBJECTIVE = Objective(
    unit="bit/s",
    value=lambda net, power: net.rate(power).min(axis=-1),
    seeking={"rate_steps": 1.0},
    keeping=lambda best, share: {"common_rate": share * best},
)
