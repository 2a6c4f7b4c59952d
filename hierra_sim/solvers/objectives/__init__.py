"""What a stage of a hierarchy can optimise. An objective is one file here, and one line in the table."""

from . import fairness, gee, power, proportional, throughput, wsee
from .objective import Objective

OBJECTIVES: dict[str, Objective] = {
    "throughput": throughput.OBJECTIVE,
    "gee": gee.OBJECTIVE,
    "fairness": fairness.OBJECTIVE,
    "power": power.OBJECTIVE,
    "proportional": proportional.OBJECTIVE,
    "wsee": wsee.OBJECTIVE,
}
