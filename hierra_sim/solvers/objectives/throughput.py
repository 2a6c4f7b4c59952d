"""The weighted sum of the rates."""

from ...network import Network
from .objective import Objective

OBJECTIVE = Objective(
    unit="bit/s",
    value=Network.throughput,
    seeking={"throughput_step": 1.0},
    keeping=lambda best, share: {"throughput": share * best},
)
