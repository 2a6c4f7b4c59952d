"""The report's numbers."""

import json
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from ...errors import InputError
from ...status import LIMITS, STATUS_NAMES, Status
from ...strategies import strategy_from_label
from ..reading import Block, blocks, definition_of, labels_of
from .gaps import YARDSTICKS, Gap
from .moments import Moments, divide, paired_ratio, wilson_interval
from .pooling import independent_samples

_DIMS = ("realization", "P", "strategy")
_UNITS = {"throughput": "bit/s", "gee": "bit/J", "total_power": "W"}


def summarize(ds: xr.Dataset | Sequence[xr.Dataset]) -> xr.Dataset:
    """Means over realizations, for each P and strategy, in SI units. Memory does not grow with their number.

    `ds` is a study, a selection from one, or a list of studies that differ only in seed, which are pooled.
    `x_ci` is half the width of the 95 % confidence interval of `x`. At each P, all means are over the same
    `used` realizations: those in which every strategy has an optimal or heuristic result. A strategy with no
    result at all at that P has NaN there, and does not hold back the others.
    docs/report.md lists the variables.
    """
    given = list(ds) if isinstance(ds, list | tuple) else [ds]
    if not given:
        raise InputError("summarize needs at least one dataset")
    samples = independent_samples([_checked(part) for part in given])
    first, labels = samples[0], labels_of(samples[0])
    totals = _Totals(labels, _with_results(samples), definition_of(first))
    for sample in samples:
        for _, block in blocks(sample, list(_UNITS)):
            totals.add(block)

    summary = totals.result().assign_coords(P=("P", first["P"].values, {"units": "dBm"}))
    if "omega" in first.coords:
        summary.coords["omega"] = ("strategy", np.atleast_1d(first["omega"].values))
    summary.attrs = {
        "realizations": sum(sample.sizes["realization"] for sample in samples),
        "seeds": sorted({d["seed"] for d in map(definition_of, samples) if "seed" in d}),
        "definition": json.dumps({k: v for k, v in definition_of(first).items() if k != "seed"}),
    }
    return summary


class _Totals:
    def __init__(self, labels: list[str], compared: np.ndarray, definition: dict[str, Any]) -> None:
        self.labels, self.compared = labels, compared
        self.moments = {name: Moments(compared.shape) for name in _UNITS}
        self.extra_power = Moments(compared.shape)
        self.solves = np.zeros((*compared.shape, len(Status)), dtype=np.int64)
        self.served = np.zeros(compared.shape, dtype=np.int64)
        self.gaps: dict[str, list[Gap]] = {}
        self.objectives = [objective for objective, label in YARDSTICKS.items() if label in labels]
        tolerance = definition.get("solver.rtol", 1e-4), definition.get("solver.atol", 0.0)
        for label, objective in product(filter(is_heuristic, labels), self.objectives):
            columns = labels.index(label), labels.index(YARDSTICKS[objective])
            self.gaps.setdefault(label, []).append(Gap(objective, columns, len(compared), *tolerance))

    def add(self, block: Block) -> None:
        status = block["status"]
        finite = np.logical_and.reduce([np.isfinite(block[name]) for name in _UNITS])
        # A lost chunk reads NaN under a status that promises a result.
        block["status"] = status = np.where(_has_result(status) & ~finite, Status.PENDING, status)
        used = (_has_result(status) | ~self.compared).all(axis=-1, keepdims=True) & self.compared
        for name, moments in self.moments.items():
            moments.add(block[name], used)
        if "tp" in self.labels:
            power = block["total_power"]
            self.extra_power.add(power - power[..., [self.labels.index("tp")]], used)
        for code in Status:
            self.solves[..., code] += (status == code).sum(axis=0)
        # A solve that stopped with an allocation has shown that there is no outage.
        self.served += (_has_result(status) | (np.isin(status, LIMITS) & finite)).sum(axis=0)
        for gaps in self.gaps.values():
            for gap in gaps:
                gap.add(block)

    def result(self) -> xr.Dataset:
        dims = _DIMS[1:]
        summary = xr.Dataset(coords={"strategy": self.labels, "status": list(STATUS_NAMES)})
        for name, moments in self.moments.items():
            summary[name] = (dims, moments.mean, {"units": _UNITS[name]})
            summary[f"{name}_ci"] = (dims, moments.half_width, {"units": _UNITS[name]})
        ratio = width = np.full(self.compared.shape, np.nan)
        if "tp" in self.labels:
            ratio, width = paired_ratio(
                self.moments["total_power"], self.extra_power, self.labels.index("tp")
            )
        summary["relative_power"], summary["relative_power_ci"] = (dims, ratio), (dims, width)

        # A user's algorithm that misses a minimum rate ends as an error, and leaves its users unserved too.
        heuristic = np.array([is_heuristic(label) for label in self.labels])
        unserved = self.solves[..., Status.INFEASIBLE] + heuristic * self.solves[..., Status.ERROR]
        decided = self.served + unserved
        outage = divide(unserved, decided)
        low, high = wilson_interval(outage, decided)
        summary.update({"outage": (dims, outage), "outage_low": (dims, low), "outage_high": (dims, high)})
        summary["outage_instances"] = (dims, decided)

        summary["used"] = ("P", self.moments["throughput"].count.max(axis=1))
        summary["left_out"] = self.solves[0, 0].sum() - summary["used"]
        summary["solves"] = ((*dims, "status"), self.solves)
        if self.gaps:
            nested = [[gap.result() for gap in gaps] for gaps in self.gaps.values()]
            gaps = xr.combine_nested(nested, ["heuristic", "objective"], data_vars="all", join="exact")
            gaps = gaps.assign_coords(heuristic=list(self.gaps), objective=self.objectives)
            summary.update(gaps.transpose("P", "heuristic", "objective", "gap"))
        return summary


def is_heuristic(label: str) -> bool:
    return strategy_from_label(label).heuristic


def _has_result(status: np.ndarray) -> np.ndarray:
    return (status == Status.OPTIMAL) | (status == Status.HEURISTIC)


def _with_results(samples: Sequence[xr.Dataset]) -> np.ndarray:
    """For each P and strategy, whether any realization has a result. The first block usually tells."""
    found = np.zeros(samples[0]["status"].shape[1:], dtype=bool)
    for sample in samples:
        for _, block in blocks(sample, []):
            found |= _has_result(block["status"]).any(axis=0)
            if found.all():
                return found
    return found


def _checked(ds: Any) -> xr.Dataset:
    if not isinstance(ds, xr.Dataset):
        raise InputError(f"summarize takes a dataset, as from open_results(store), got {type(ds).__name__}")
    missing = [name for name in ("status", *_UNITS, *_DIMS) if name not in ds.variables]
    if missing:
        raise InputError(f"the dataset is not a study's: it has no {', '.join(missing)}")
    # Selecting one P, say, leaves a scalar where there was an axis.
    ds = ds[["status", *_UNITS]].expand_dims([dim for dim in _DIMS if dim not in ds.dims]).transpose(*_DIMS)
    if not ds["status"].size:
        raise InputError(f"the dataset is empty: its sizes are {dict(ds.sizes)}")
    return ds
