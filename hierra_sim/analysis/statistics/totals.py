"""The running sums behind `summarize`. Those of parts of a study merge."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from ...solvers.goals import OBJECTIVES
from ...status import LIMITS, STATUS_NAMES, Status
from ...store.optima import optimum_columns
from ...strategies import Strategy, strategy_from_label
from ..objectives import OWN, STORED
from ..reading import Block, is_any
from .gaps import CDF_GAPS, Gap
from .moments import Moments, divide, paired_ratio, wilson_interval
from .rates import PERCENT, Rates

_DIMS = ("P", "strategy")


def has_gap(strategy: Strategy) -> bool:
    """Whether a strategy is measured against the optimum of power control."""
    return strategy.heuristic or strategy.on_off


@dataclass(frozen=True)
class Request:
    """What to sum up."""

    labels: list[str]
    definition: dict[str, Any]
    powers: int
    # Those beyond what a store holds.
    objectives: list[str]
    # The budgets at which to find the distribution of the rates, or None without rates.
    rate_columns: np.ndarray | None


class Totals:
    """`compared` tells for each P and strategy whether it has any result, and so takes part in the means."""

    def __init__(self, request: Request, compared: np.ndarray) -> None:
        labels, definition = request.labels, request.definition
        strategies = [strategy_from_label(label, definition) for label in labels]
        self.labels, self.compared = labels, compared
        self.units = STORED | {n: None if n == OWN else OBJECTIVES[n].unit for n in request.objectives}
        self.heuristic = np.array([s.heuristic for s in strategies])
        self.optima = optimum_columns(strategies)
        self.moments = {name: Moments(compared.shape) for name in self.units}
        self.rates = None if request.rate_columns is None else Rates(compared.shape, request.rate_columns)
        self.extra_power = Moments(compared.shape)
        # A plain sum, since a capped solve's bound may be infinite.
        self.bounds = np.zeros(compared.shape)
        self.solves = np.zeros((*compared.shape, len(Status)), dtype=np.int64)
        self.served, self.capped, self.uncertified = np.zeros((3, *compared.shape), dtype=np.int64)
        self.gaps: dict[str, list[Gap]] = {}
        self.objectives = [name for name in OBJECTIVES if name in self.optima and name in self.units]
        tolerance = definition.get("solver.rtol", 1e-4), definition.get("solver.atol", 0.0)
        for label, objective in product((s.label for s in strategies if has_gap(s)), self.objectives):
            columns = labels.index(label), self.optima[objective]
            self.gaps.setdefault(label, []).append(Gap(objective, columns, len(compared), *tolerance))

    def add(self, block: Block) -> None:
        status = block["status"]
        certain, stopped = is_any(status, Status.OPTIMAL, Status.HEURISTIC), is_any(status, *LIMITS)
        solved = certain | stopped
        for name in STORED:
            solved &= np.isfinite(block[name])
        # Opened by plain xarray, a lost chunk reads NaN under a status that promises a result.
        if (lost := certain & ~solved).any():
            block["status"] = status = np.where(lost, Status.PENDING, status)
        complete = solved if solved.all() else (solved | ~self.compared).all(axis=-1, keepdims=True)
        used = complete & self.compared
        for name, moments in self.moments.items():
            moments.add(block[name], used)
        if self.rates:
            self.rates.add(block["rate"], used)
        if "tp" in self.labels:
            power = block["total_power"]
            self.extra_power.add(power - power[..., [self.labels.index("tp")]], used)
        self.bounds += (block["bound"] if used.all() else np.where(used, block["bound"], 0.0)).sum(axis=0)
        for code in range(len(Status)):
            self.solves[..., code] += _count(status == code)
        capped = solved & stopped
        self.served += _count(solved)
        self.capped += _count(capped)
        self.uncertified += _count(capped & used)
        for gaps in self.gaps.values():
            for gap in gaps:
                gap.add(block)

    def merge(self, other: "Totals") -> None:
        for mine, theirs in zip(self._mergeable(), other._mergeable(), strict=True):
            mine.merge(theirs)
        for name in ("bounds", "solves", "served", "capped", "uncertified"):
            setattr(self, name, getattr(self, name) + getattr(other, name))

    def _mergeable(self) -> list[Any]:
        gaps = [gap for gaps in self.gaps.values() for gap in gaps]
        return [*self.moments.values(), self.extra_power, *gaps, *filter(None, [self.rates])]

    def result(self) -> dict[str, tuple]:
        """The summary's variables and coordinates, as xarray takes them."""
        used = self.moments["throughput"].count.max(axis=1)
        variables: dict[str, tuple] = {
            "strategy": ("strategy", self.labels),
            "status": ("status", list(STATUS_NAMES)),
        }
        variables |= self._means() | self._bounds() | self._outage()
        variables |= {"used": ("P", used), "left_out": ("P", self.solves[0, 0].sum() - used)}
        variables |= {"solves": ((*_DIMS, "status"), self.solves), "capped": (_DIMS, self.capped)}
        if self.rates:
            variables |= self.rates.result() | {"percentile": ("percentile", PERCENT)}
        return variables | (self._gaps() if self.gaps else {})

    def _gaps(self) -> dict[str, tuple]:
        results = [[gap.result() for gap in gaps] for gaps in self.gaps.values()]
        axes = {"gap": CDF_GAPS, "heuristic": list(self.gaps), "objective": self.objectives}
        variables: dict[str, tuple] = {name: (name, values) for name, values in axes.items()}
        for name, (dims, _) in results[0][0].items():
            values = np.array([[result[name][1] for result in row] for row in results])
            # P comes first.
            at = int("P" in dims)
            variables[name] = (
                (*dims[:at], "heuristic", "objective", *dims[at:]),
                np.moveaxis(values, (0, 1), (at, at + 1)),
            )
        return variables

    def _means(self) -> dict[str, tuple]:
        variables: dict[str, tuple] = {}
        for name, moments in self.moments.items():
            attributes = {"units": self.units[name]} if self.units[name] else {}
            variables[name] = (_DIMS, moments.mean, attributes)
            variables[f"{name}_ci"] = (_DIMS, moments.half_width, attributes)
        ratio = width = np.full(self.compared.shape, np.nan)
        if "tp" in self.labels:
            ratio, width = paired_ratio(
                self.moments["total_power"], self.extra_power, self.labels.index("tp")
            )
        return variables | {"relative_power": (_DIMS, ratio), "relative_power_ci": (_DIMS, width)}

    def _bounds(self) -> dict[str, tuple]:
        # Without the dataset's attributes, only the status tells a user's `schedule` from ours.
        heuristic = self.heuristic | (self.solves[..., Status.HEURISTIC] > 0)
        count = np.where(heuristic, 0, self.moments["throughput"].count)
        bound = divide(self.bounds, count)
        return {"bound": (_DIMS, bound), "certified": (_DIMS, divide(count - self.uncertified, count))} | {
            f"{objective}_bound": ("P", bound[:, column], {"units": OBJECTIVES[objective].unit})
            for objective, column in self.optima.items()
        }

    def _outage(self) -> dict[str, tuple]:
        # A user's algorithm that misses a minimum rate ends as an error, and leaves its users unserved too.
        unserved = self.solves[..., Status.INFEASIBLE] + self.heuristic * self.solves[..., Status.ERROR]
        decided = self.served + unserved
        outage = divide(unserved, decided)
        low, high = wilson_interval(outage, decided)
        values = {"outage": outage, "outage_low": low, "outage_high": high, "outage_instances": decided}
        return {name: (_DIMS, value) for name, value in values.items()}


def _count(mask: np.ndarray) -> np.ndarray | int:
    """Along the first axis. Most masks are all of one value, which is far quicker to see than to add up."""
    return 0 if not mask.any() else len(mask) if mask.all() else mask.sum(axis=0)
