"""Proportional fairness: the weighted geometric mean of the rates."""

from ...network import Network
from .objective import Objective

OBJECTIVE = Objective(
    unit="bit/s",
    value=Network.proportional_fairness,
    seeking={"proportional_step": 1.0},
    keeping=lambda best, share: {"proportional": share * best},
)
