"""The total transmit power, minimised."""

import math
from typing import Any

import numpy as np

from ...network import user_power
from .objective import Objective


def _keeping(best: Any, share: Any) -> dict[str, Any]:
    if isinstance(share, float):
        return {"budget": best / share if share else math.inf}
    with np.errstate(all="ignore"):
        return {"budget": np.where(share > 0, np.divide(best, share), math.inf)}


OBJECTIVE = Objective(
    unit="W",
    value=lambda net, power: user_power(net, power).sum(axis=-1),
    seeking={"budget": 0.0, "budget_step": 1.0},
    keeping=_keeping,
    minimised=True,
)
