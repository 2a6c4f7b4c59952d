"""The running sums behind `summarize`."""

from itertools import product

import numpy as np
import xarray as xr

from ...solvers.objectives import OBJECTIVES
from ...status import LIMITS, STATUS_NAMES, Status
from ...store.optima import optimum_columns
from ...strategies import Strategy
from ..objectives import STORED, further_objectives
from ..reading import Block, definition_of, has_result, labels_of, strategies_of
from .gaps import Gap
from .moments import Moments, divide, paired_ratio, wilson_interval
from .rates import Rates

_DIMS = ("P", "strategy")


def has_gap(strategy: Strategy) -> bool:
    """Whether a strategy is measured against the optimum of power control."""
    return strategy.heuristic or strategy.on_off


class Totals:
    """`compared` tells for each P and strategy whether it has any result, and so takes part in the means."""

    def __init__(self, ds: xr.Dataset, compared: np.ndarray) -> None:
        labels, strategies, definition = labels_of(ds), strategies_of(ds), definition_of(ds)
        self.labels, self.compared = labels, compared
        self.units = STORED | {name: ds[name].attrs.get("units") for name in further_objectives(ds)}
        self.heuristic = np.array([s.heuristic for s in strategies])
        self.optima = optimum_columns(strategies)
        self.moments = {name: Moments(compared.shape) for name in self.units}
        self.rates = Rates(compared.shape) if "rate" in ds else None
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
        solved = np.logical_and.reduce([has_result(status, block[name]) for name in STORED])
        # Opened by plain xarray, a lost chunk reads NaN under a status that promises a result.
        lost = np.isin(status, (Status.OPTIMAL, Status.HEURISTIC)) & ~solved
        block["status"] = status = np.where(lost, Status.PENDING, status)
        used = (solved | ~self.compared).all(axis=-1, keepdims=True) & self.compared
        for name, moments in self.moments.items():
            moments.add(block[name], used)
        if self.rates:
            self.rates.add(block["rate"], used)
        if "tp" in self.labels:
            power = block["total_power"]
            self.extra_power.add(power - power[..., [self.labels.index("tp")]], used)
        self.bounds += np.where(used, block["bound"], 0.0).sum(axis=0)
        for code in Status:
            self.solves[..., code] += (status == code).sum(axis=0)
        capped = solved & np.isin(status, LIMITS)
        self.served += solved.sum(axis=0)
        self.capped += capped.sum(axis=0)
        self.uncertified += (capped & used).sum(axis=0)
        for gaps in self.gaps.values():
            for gap in gaps:
                gap.add(block)

    def result(self) -> xr.Dataset:
        summary = xr.Dataset(coords={"strategy": self.labels, "status": list(STATUS_NAMES)})
        summary.update(self._means() | self._bounds() | self._outage())
        summary["used"] = ("P", self.moments["throughput"].count.max(axis=1))
        summary["left_out"] = self.solves[0, 0].sum() - summary["used"]
        summary["solves"] = ((*_DIMS, "status"), self.solves)
        summary["capped"] = (_DIMS, self.capped)
        if self.rates:
            summary.update(self.rates.result())
        if self.gaps:
            nested = [[gap.result() for gap in gaps] for gaps in self.gaps.values()]
            gaps = xr.combine_nested(nested, ["heuristic", "objective"], data_vars="all", join="exact")
            gaps = gaps.assign_coords(heuristic=list(self.gaps), objective=self.objectives)
            summary.update(gaps.transpose("P", "heuristic", "objective", "gap"))
        return summary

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
