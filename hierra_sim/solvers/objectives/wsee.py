"""The weighted sum of the users' own energy efficiencies."""

from ...network import Network
from .objective import Objective

OBJECTIVE = Objective(
    unit="bit/J",
    value=Network.wsee,
    seeking={"wsee_step": 1.0},
    keeping=lambda best, share: {"wsee": share * best},
)
