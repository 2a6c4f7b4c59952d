"""The running sums behind `summarize`. Those of parts of a study merge."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from ..checks import Floats
from ..network import FEASIBILITY_SLACK
from ..solvers.goals import OBJECTIVES
from ..status import LIMITS, STATUS_NAMES, Status
from ..store.reader import Block
from ..store.schema import CHANNEL_VARIABLES
from ..strategies import Strategy, strategy_from_label
from ..strategies.heuristics import Backoff
from ..strategies.strategy import optimum_columns
from .gaps import CDF_GAPS, Gap, PowerGap
from .objectives import OWN, STORED
from .sample import has_min_rate, is_any, servability, with_allocation
from .statistics import PERCENT, Moments, RateHistograms, Ratio, divide, only, wilson_interval

_DIMS = ("P", "strategy")


def has_gap(strategy: Strategy) -> bool:
    """Tell whether a strategy is measured against the optimum of power control."""
    return strategy.heuristic or strategy.on_off


@dataclass(frozen=True)
class Request:
    """What to sum up."""

    labels: list[str]
    definition: dict[str, Any]
    dbm: Floats
    # The objectives beyond those that a store holds.
    objectives: list[str]
    # The budgets at which to find the distribution of the rates, or None without rates.
    rate_columns: np.ndarray | None
    # One of `sample.RULES`.
    unservable: str

    @property
    def variables(self) -> list[str]:
        """What a block should hold beside `status`, as far as the dataset has it."""
        channels = [name for name in CHANNEL_VARIABLES if name != "estimate"] * has_min_rate(self.definition)
        return [
            *STORED,
            *self.objectives,
            "bound",
            "kept_bound",
            "seconds",
            *["rate"] * (self.rate_columns is not None),
            *channels,
        ]


class Totals:
    """The sums over consecutive realizations. At each P they end before the first that is unfinished.

    Quick solves finish first, so whatever is finished after that one would favour the easy networks.
    """

    def __init__(self, request: Request) -> None:
        labels, definition = request.labels, request.definition
        self.request, self.strategies = request, [strategy_from_label(label, definition) for label in labels]
        self.shape = shape = len(request.dbm), len(labels)
        self.units = STORED | {n: None if n == OWN else OBJECTIVES[n].unit for n in request.objectives}
        self.heuristic = np.array([s.heuristic for s in self.strategies])
        self.minimises = np.array([s.minimises for s in self.strategies])
        self.optima = optimum_columns(self.strategies)
        # For each P, whether all realizations so far are finished.
        self.is_unbroken = np.ones(shape[0], dtype=bool)
        self.solves = np.zeros((*shape, len(Status)), dtype=np.int64)
        self.moments = {name: Moments(shape) for name in self.units}
        self.relative_power, self.seconds, self.shortfall = Ratio(shape), Moments(shape), Moments(shape)
        self.kept_bound = Moments(shape)
        self.rates = None if request.rate_columns is None else RateHistograms(shape, request.rate_columns)
        self.sums = {name: np.zeros(shape[0], np.int64) for name in ("finished", "servable", "unservable")}
        self.sums |= {
            name: np.zeros(shape, np.int64) for name in ("served", "capped", "bounded", "certified", "rated")
        }
        # A plain sum, since a capped solve's bound may be infinite.
        self.sums["bound"] = np.zeros(shape, float)
        self.gaps: dict[str, list[Gap]] = {}
        self.objectives = [name for name in OBJECTIVES if name in self.optima and name in self.units]
        tolerance = definition.get("solver.rtol", 1e-4), definition.get("solver.atol", 0.0)
        for label, objective in product((s.label for s in self.strategies if has_gap(s)), self.objectives):
            columns = labels.index(label), self.optima[objective]
            self.gaps.setdefault(label, []).append(Gap(objective, columns, shape[0], *tolerance))
        self.htee = {
            s.label: column
            for s in self.strategies
            if has_gap(s) and (column := self._htee_for(s)) is not None
        }
        self.objectives += ["power"] * bool(self.htee)
        for label, column in self.htee.items():
            arguments = (
                self.strategies[column].omega,
                self.optima.get("throughput"),
                (labels.index(label), column),
            )
            self.gaps.setdefault(label, []).append(PowerGap(*arguments, shape[0], *tolerance))

    def _htee_for(self, heuristic: Strategy) -> int | None:
        """Return the column of the `htee` with a back-off's own share, or else of the first."""
        columns = [column for column, strategy in enumerate(self.strategies) if not np.isnan(strategy.omega)]
        share = heuristic.share if isinstance(heuristic, Backoff) else None
        return min(columns, key=lambda column: self.strategies[column].omega != share, default=None)

    def add(self, block: Block) -> None:
        request, served = self.request, with_allocation(block)
        status = block["status"]
        for code in range(1, len(Status)):
            self.solves[..., code] += _count(status == code)
        finished = np.logical_and.accumulate(status.all(axis=-1)) & self.is_unbroken
        self.is_unbroken = finished[-1]
        if not finished.any():
            return
        servable, unservable = servability(
            block, served, finished, self.strategies, request.definition, request.dbm
        )
        sampled = servable | unservable if request.unservable == "zero" else servable
        used, served = np.broadcast_to(sampled[..., None], served.shape), served & servable[..., None]
        # Power is averaged over what a strategy serves, since a 0 would reward an outage.
        own = np.where(self.minimises, served, used)
        # There the strategy's own optimum is known to count as 0.
        hopeless = (status == int(Status.INFEASIBLE)) | unservable[..., None]
        if not served.all():
            block |= {name: np.where(served, block[name], 0.0) for name in self.moments}
        block["bound"] = np.where(hopeless, 0.0, np.where(np.isnan(block["bound"]), np.inf, block["bound"]))
        for name, moments in self.moments.items():
            moments.add(block[name], {"total_power": served, OWN: own & ~self.heuristic}.get(name, used))
        if "seconds" in block:
            self.seconds.add(block["seconds"], used & np.isfinite(block["seconds"]))
        if "kept_bound" in block:
            self.kept_bound.add(block["kept_bound"], served & np.isfinite(block["kept_bound"]))
        if ("gain" in block or "channel" in block) and "rate" in block:
            self._add_shortfalls(block, servable)
        if "throughput" in self.optima:
            power, tp = block["total_power"], [self.optima["throughput"]]
            self.relative_power.add(power, power[..., tp], served & served[..., tp])
        if self.rates:
            self.rates.add(block["rate"], used, served)
        for gap in self._all_gaps():
            gap.add(block, servable, served)
        masks = {"finished": finished, "servable": servable, "unservable": unservable, "served": served}
        masks |= {"capped": served & is_any(status, *LIMITS), "bounded": own}
        masks["certified"] = own & (hopeless | (status == int(Status.OPTIMAL)))
        for name, mask in masks.items():
            self.sums[name] += _count(mask)
        self.sums["bound"] += block["bound"].sum(axis=0, where=own)

    def _add_shortfalls(self, block: Block, servable: np.ndarray) -> None:
        """Go through the users of the allocations that are stored, also of those that miss a minimum rate."""
        rate, keys = block["rate"], self.request.definition
        needed = block["min_rate"][:, None, None] if "min_rate" in block else keys["network.min_rate"]
        short, is_rated = (
            1 - divide(rate, np.broadcast_to(needed, rate.shape)),
            servable[..., None] & np.isfinite(rate[..., 0]),
        )
        self.sums["rated"] += _count(is_rated) * rate.shape[-1]
        misses = is_rated[..., None] & (short > FEASIBILITY_SLACK)
        if misses.any():
            self.shortfall.add(*(np.moveaxis(a, -1, 0).reshape(-1, *self.shape) for a in (short, misses)))

    def merge(self, other: "Totals", follows: bool) -> None:
        """Include the totals of the realizations that follow ours, or else of another sample."""
        where = self.is_unbroken | (not follows)
        for mine, theirs in zip(self._mergeable(), other._mergeable(), strict=True):
            mine.merge(theirs, where)
        for name, sums in self.sums.items():
            sums += only(where, other.sums[name])
        self.solves += other.solves
        self.is_unbroken = where & other.is_unbroken

    def _all_gaps(self) -> list[Gap]:
        return [gap for gaps in self.gaps.values() for gap in gaps]

    def _mergeable(self) -> list[Any]:
        means = *self.moments.values(), self.relative_power, self.seconds, self.shortfall, self.kept_bound
        return [*means, *self._all_gaps(), *filter(None, [self.rates])]

    def result(self, realizations: int) -> dict[str, tuple]:
        """Return the summary's variables and coordinates, as xarray takes them."""
        variables: dict[str, tuple] = {
            "P": ("P", self.request.dbm, {"units": "dBm"}),
            "strategy": ("strategy", self.request.labels),
            "status": ("status", list(STATUS_NAMES)),
        }
        variables |= self._means() | self._bounds() | self._counts(realizations)
        if self.rates:
            variables |= self.rates.result() | {"percentile": ("percentile", PERCENT)}
        return variables | (self._gaps() if self.gaps else {})

    def _gaps(self) -> dict[str, tuple]:
        results = [[gap.result() for gap in gaps] for gaps in self.gaps.values()]
        axes = {"gap": CDF_GAPS, "heuristic": list(self.gaps), "objective": self.objectives}
        variables: dict[str, tuple] = {name: (name, values) for name, values in axes.items()}
        if self.htee:
            variables["power_reference"] = ("heuristic", [self.request.labels[c] for c in self.htee.values()])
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
        units = self.units | {"seconds": "s", "shortfall": None}
        variables["users_short"] = (_DIMS, divide(self.shortfall.count, self.sums["rated"]))
        for name, moments in (self.moments | {"seconds": self.seconds, "shortfall": self.shortfall}).items():
            attributes = {"units": units[name]} if units[name] else {}
            variables[name] = (_DIMS, moments.mean, attributes)
            variables[f"{name}_ci"] = (_DIMS, moments.half_width, attributes)
        ratio, width = self.relative_power.result()
        return variables | {"relative_power": (_DIMS, ratio), "relative_power_ci": (_DIMS, width)}

    def _bounds(self) -> dict[str, tuple]:
        # Without the dataset's attributes, only the status tells a user's `schedule` from ours.
        heuristic = self.heuristic | (self.solves[..., Status.HEURISTIC] > 0)
        count = np.where(heuristic, 0, self.sums["bounded"])
        bound = divide(self.sums["bound"], count)
        return {
            "bound": (_DIMS, bound),
            "certified": (_DIMS, divide(self.sums["certified"], count)),
            "kept_bound": (_DIMS, self.kept_bound.mean),
        } | {
            f"{objective}_bound": ("P", bound[:, column], {"units": OBJECTIVES[objective].unit})
            for objective, column in self.optima.items()
        }

    def _counts(self, realizations: int) -> dict[str, tuple]:
        sums, used, solves = self.sums, self.moments["throughput"].count[:, 0], self.solves.copy()
        # Those that have not begun were never read.
        solves[..., Status.PENDING] = realizations - solves.sum(axis=-1)
        decided = sums["servable"] + sums["unservable"]
        of_budget = {"used": used, "left_out": realizations - used, "unservable": sums["unservable"]}
        of_budget |= {"unfinished": realizations - sums["finished"], "undecided": sums["finished"] - decided}
        instances = np.broadcast_to(decided[:, None], self.shape).copy()
        outage = divide(instances - sums["served"], instances)
        low, high = wilson_interval(outage, instances)
        of_strategy = {
            "outage": outage,
            "outage_low": low,
            "outage_high": high,
            "outage_instances": instances,
        }
        of_strategy |= {"served": sums["served"], "missed": sums["servable"][:, None] - sums["served"]}
        return {
            **{name: ("P", count) for name, count in of_budget.items()},
            **{name: (_DIMS, count) for name, count in (of_strategy | {"capped": sums["capped"]}).items()},
            "solves": ((*_DIMS, "status"), solves),
        }


def _count(mask: np.ndarray) -> np.ndarray | int:
    """Count along the first axis.

    Most masks are all of one value, which is far quicker to see than to add up.
    """
    return 0 if not mask.any() else len(mask) if mask.all() else mask.sum(axis=0)
