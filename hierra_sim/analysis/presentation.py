"""What the table, the figures and their .dat files must agree on: units, shown budgets, and notes."""

from dataclasses import dataclass

import numpy as np

from ..solvers.goals import OBJECTIVES
from ..status import LIMITS, Status
from .labelled import Labelled
from .objectives import OWN, variable_of
from .reading import definition_of

# The usual budget of a handset, and the median of what handsets send in a city.
_SHOWN_DBM = (23.0, -10.0)
_WORDS = {"gee": "GEE", "total_power": "power", "relative_power": "power / tp's"}
_WORDS |= {"fairness": "least rate", "proportional": "geometric mean rate", "wsee": "WSEE"}
_CAUSES = {
    "infeasible": [Status.INFEASIBLE],
    "pending": [Status.PENDING],
    "stopped at a limit": list(LIMITS),
    "failed": [Status.ERROR],
}


@dataclass(frozen=True)
class Study:
    """A summary, and what tells it from the others in a report (nothing, if it is alone)."""

    name: str
    summary: Labelled


@dataclass(frozen=True)
class Unit:
    name: str
    # From SI.
    factor: float


def units_for(studies: list[Study]) -> dict[str, Unit]:
    """They follow from the bandwidth and not from the results, so a .dat file keeps them from run to run."""
    bandwidth = max(definition_of(study.summary).get("network.bandwidth", np.inf) for study in studies)
    prefix, factor = ("M", 1e-6) if bandwidth >= 1e4 else ("", 1.0)
    shown = {si: Unit(prefix + si, factor) for si in ("bit/s", "bit/J")} | {"W": Unit("mW", 1e3)}
    units = {variable_of(name): shown.get(o.unit, Unit(o.unit, 1.0)) for name, o in OBJECTIVES.items()}
    return units | {"rate": shown["bit/s"], "relative_power": Unit("%", 100.0), OWN: Unit("", 1.0)}


def word_for(name: str) -> str:
    """A variable or an objective, in a heading or a sentence."""
    return _WORDS.get(name, name)


def shown_budgets(summary: Labelled) -> list[float]:
    """The grid's nearest to 23 and -10 dBm."""
    grid = summary["P"]
    return list(dict.fromkeys(float(grid[np.abs(grid - dbm).argmin()]) for dbm in _SHOWN_DBM))


def rate_columns(grid: np.ndarray) -> np.ndarray:
    """Where in the grid a report may show the users' rates: at the first of its `shown_budgets`."""
    distance = np.abs(grid - _SHOWN_DBM[0])
    return np.flatnonzero(distance == distance.min())


def without_result(summary: Labelled) -> dict[str, int]:
    """The number of solves without a result, by cause."""
    counts = {cause: int(summary.isel(status=codes)["solves"].sum()) for cause, codes in _CAUSES.items()}
    counts["stopped at a limit"] -= int(summary["capped"].sum())
    return {cause: count for cause, count in counts.items() if count}


def has_outage(summary: Labelled) -> bool:
    """Whether there is any, or minimum rates could have caused it."""
    min_rate = definition_of(summary).get("network.min_rate", 0)
    return bool(np.any(min_rate)) or "infeasible" in without_result(summary)


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
