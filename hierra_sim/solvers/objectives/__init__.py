"""What a stage of a hierarchy can optimise. An objective is one file here, and one line in the table."""

from . import fairness, gee, power, throughput
from .objective import Objective

OBJECTIVES: dict[str, Objective] = {
    "throughput": throughput.OBJECTIVE,
    "gee": gee.OBJECTIVE,
    "fairness": fairness.OBJECTIVE,
    "power": power.OBJECTIVE,
}
