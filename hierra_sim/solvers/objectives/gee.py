"""Global energy efficiency: throughput over consumed power."""

from ...network import Network
from .objective import Objective

OBJECTIVE = Objective(
    unit="bit/J",
    value=Network.gee,
    seeking={"gee_step": 1.0},
    keeping=lambda best, share: {"gee": share * best},
)
