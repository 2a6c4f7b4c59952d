"""What a report shows: the horizontal axis, the curves along it, strategies, labels and units."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError
from ..solvers.goals import OBJECTIVES
from ..strategies import Strategy
from .keys import (
    VERSIONS,
    Study,
    form_of,
    format_value,
    is_number,
    joined,
    rank,
    relabelled,
    short_name,
)
from .objectives import OWN, variable_of
from .reading import definition_of, strategies_of

# The usual budget of a handset, and the median of what handsets send in a city.
_SHOWN_DBM = (23.0, -10.0)
_PER_HZ = "bit/s/Hz"
_PREFIXES = {"": 1.0, "k": 1e-3, "M": 1e-6, "G": 1e-9}
UNITS = (_PER_HZ, *(f"{prefix}bit/s" for prefix in _PREFIXES))
# Up to so many budgets each get their curves over another key.
_FEW_BUDGETS = 3
# More studies are not drawn over P unless that is asked for.
_MOST_OVER_P = 8


@dataclass(frozen=True)
class View:
    """The keys `report.*`, which are also flags of `hierra-sim report` and arguments of `hs.plot`."""

    x: str | None = None
    strategies: Sequence[str] | None = None
    # As "LABEL=STRATEGY", or the other way round, or as a mapping.
    labels: Sequence[str] | Mapping[str, str] | None = None
    budgets: Sequence[float] | None = None
    unit: str | None = None
    log: str | None = None
    notes: bool = True

    def __post_init__(self) -> None:
        if self.unit not in (None, *UNITS):
            raise InputError(f"the unit must be one of {', '.join(UNITS)}, got {self.unit!r:.80}")
        if self.log not in (None, "x", "y", "xy"):
            raise InputError(f"log must be x, y or xy, got {self.log!r:.80}")

    def rate_columns(self, grid: np.ndarray) -> np.ndarray:
        """Return where in the grid a report may show the users' rates: at the first of its budgets."""
        distance = np.abs(grid - (self.budgets or _SHOWN_DBM)[0])
        return np.flatnonzero(distance == distance.min())

    def shown_budgets(self, grid: np.ndarray) -> list[float]:
        """Return those that are asked for, or else the grid's nearest to 23 and -10 dBm."""
        wanted = [dbm for dbm in self.budgets if dbm in grid] if self.budgets else _SHOWN_DBM
        return list(dict.fromkeys(float(grid[np.abs(grid - dbm).argmin()]) for dbm in wanted))

    def resolve(
        self, strategies: Sequence[Strategy], grid: Sequence[float]
    ) -> tuple[list[str], dict[str, str]]:
        """Return the labels of the strategies to show, and what to call each. Refuse what no study has."""
        for dbm in (dbm for dbm in self.budgets or () if dbm not in grid):
            raise InputError(
                f"the report cannot show {dbm:g} dBm: power_dbm is {format_value(sorted(set(grid)))}"
            )
        shown = [
            label for name in self.strategies or () for label in labels_for(name, strategies, required=True)
        ]
        names = {}
        pairs = self.labels.items() if isinstance(self.labels, Mapping) else map(_pair, self.labels or ())
        for left, right in pairs:
            name, text = (right, left) if labels_for(right, strategies) else (left, right)
            labels = labels_for(name, strategies, required=True)
            if len(labels) > 1:
                raise InputError(f"the label {text!r} would name several strategies: {', '.join(labels)}")
            names[labels[0]] = " ".join(str(text).split())
        return list(dict.fromkeys(shown or (strategy.label for strategy in strategies))), names


def _pair(text: str) -> tuple[str, str]:
    left, _, right = text.rpartition("=")
    if not (left.strip() and right.strip()):
        raise InputError(
            f"write a label as LABEL=STRATEGY, such as Proposed=my_module.allocate; got {text!r:.80}"
        )
    return left.strip(), right.strip()


def labels_for(name: str, strategies: Sequence[Strategy], required: bool = False) -> list[str]:
    """Return the labels that a name stands for.

    One without its numbers, such as htee or wmmse, stands for each that has some.
    """

    def bare(text: str) -> str:
        kind, *parts = text.split(":")
        kind = kind.rstrip("0123456789.") if kind.startswith(("htee", "backoff")) else kind
        return ":".join([kind, *(part for part in parts if "@" not in part)])

    for text_of in (lambda s: s.label, lambda s: s.name, lambda s: bare(s.name)):
        if labels := [strategy.label for strategy in strategies if text_of(strategy) == name]:
            return list(dict.fromkeys(labels))
    if required:
        known = ", ".join(dict.fromkeys(strategy.label for strategy in strategies))
        raise InputError(f"the report has no strategy {name!r:.80}; there are: {known}")
    return []


@dataclass(frozen=True)
class Unit:
    name: str
    # From SI.
    factor: float


@dataclass(frozen=True)
class Report:
    """Each of the `series` is a summary over the dimension x, with the coordinate P along it."""

    series: list[Study]
    # The key on the horizontal axis, or "P".
    x: str
    view: View
    units: dict[str, Unit]
    # The labels that the view gives.
    names: dict[str, str] = field(default_factory=dict)
    # Where the values of x are no numbers: what 0, 1, ... stand for.
    ticks: list[str] | None = None

    @property
    def strategies(self) -> list[Strategy]:
        return list({s.label: s for study in self.series for s in strategies_of(study.summary)}.values())

    def points(self, study: Study) -> list[int]:
        """Return where along x a table shows the study."""
        grid = study.summary["x"].values
        return [grid.tolist().index(x) for x in (self.view.shown_budgets(grid) if self.x == "P" else grid)]

    def value(self, x: float) -> str:
        return self.ticks[int(x)] if self.ticks else f"{x:.10g}"

    def heading(self, x: float) -> str:
        return f"P = {x:g} dBm" if self.x == "P" else f"{short_name(self.x)} = {self.value(x)}"


def arrange(studies: Sequence[Study], view: View | None = None) -> Report:
    view = view or View()
    grid = [dbm for study in studies for dbm in study.summary["P"].values.tolist()]
    shown, names = view.resolve([s for study in studies for s in strategies_of(study.summary)], grid)
    if view.strategies:
        studies = [
            replace(s, summary=relabelled(s.summary, dict(zip(shown, shown, strict=True)))) for s in studies
        ]
        studies = [study for study in studies if study.summary.sizes["strategy"]]
    units = _units(studies, view.unit)
    if view.unit == _PER_HZ:
        studies = [replace(study, summary=_per_hertz(study.summary)) for study in studies]
    x = horizontal_key(studies, view.x)
    if x == "P":
        series = [replace(study, summary=_along_x(study.summary.sortby("P"), None)) for study in studies]
        return Report(series, x, view, units, names)
    values = sorted({json.dumps(s.keys[x]): s.keys[x] for s in studies}.values(), key=rank)
    ticks = None if all(map(is_number, values)) else list(map(format_value, values))
    places = [values.index(s.keys[x]) if ticks else s.keys[x] for s in studies]
    return Report(_series(studies, x, places, view), x, view, units, names, ticks)


def horizontal_key(studies: Sequence[Study], asked: str | None) -> str:
    """Return the key that is asked for, or else the one with the most values."""
    keys = [key for key in studies[0].keys if key not in VERSIONS or key == asked]
    if asked is None:
        counts = {"P": max(study.summary.sizes["P"] for study in studies) * (len(studies) <= _MOST_OVER_P)}
        counts |= {key: len({json.dumps(study.keys[key]) for study in studies}) for key in keys}
        return max(counts, key=lambda key: counts[key])
    found = ["P"] * (asked in ("P", "power_dbm")) or [key for key in keys if asked in (key, short_name(key))]
    if len(found) != 1:
        raise InputError(
            f"{asked} cannot be the horizontal axis. The results differ in: {', '.join(['P', *keys])}"
        )
    return found[0]


def _along_x(summary: xr.Dataset, places: Sequence[float] | None) -> xr.Dataset:
    grid = summary["P"].values
    x = grid if places is None else np.array(places, float)
    summary = summary.drop_vars(["P", "omega"], errors="ignore").rename_dims(P="x")
    return summary.assign_coords(x=x, P=("x", grid))


def _series(studies: Sequence[Study], x: str, places: list[float], view: View) -> list[Study]:
    """Return one for each budget and each value of the other keys, but for those that follow from x."""
    points = []
    for study, place in zip(studies, places, strict=True):
        grid = study.summary["P"].values
        budgets = (
            view.shown_budgets(grid) if view.budgets or len(grid) > _FEW_BUDGETS else sorted(grid.tolist())
        )
        for dbm in budgets:
            points.append((place, study.keys | {"P": f"{dbm:g} dBm"}, (study.summary, grid == dbm)))
    others = [
        key
        for key in points[0][1]
        if key in VERSIONS
        or len({(place, json.dumps(keys[key])) for place, keys, _ in points})
        > len({place for place, *_ in points})
    ]
    groups: dict[str, list[Any]] = {}
    for place, keys, part in sorted(points, key=lambda point: point[0]):
        own = {key: keys[key] for key in others}
        groups.setdefault(json.dumps([own, form_of(part[0])]), []).append((own, place, part))
    series = []
    for group in groups.values():
        (own, *_), along, parts = zip(*group, strict=True)
        # The notes on outage go by the definition, and must hold for any of the points.
        rates = [definition_of(summary).get("network.min_rate", 0) for summary, _ in parts]
        whole = _along_x(joined(parts), along)
        whole.attrs["definition"] = json.dumps(
            definition_of(whole) | {"network.min_rate": max(map(np.max, rates)) + 0.0}
        )
        series.append(Study(whole, own))
    return series


def _units(studies: Sequence[Study], unit: str | None) -> dict[str, Unit]:
    """They follow from the bandwidth and not from the results, so a .dat file keeps them from run to run."""
    bandwidth = max(definition_of(study.summary).get("network.bandwidth", np.inf) for study in studies)
    prefix = (unit or "M" * (bandwidth >= 1e4)).partition("bit")[0]
    shown = {
        si: Unit(prefix + si + "/Hz" * (unit == _PER_HZ), _PREFIXES[prefix]) for si in ("bit/s", "bit/J")
    }
    shown["W"], percent = Unit("mW", 1e3), Unit("%", 100.0)
    units = {variable_of(name): shown.get(o.unit, Unit(o.unit, 1.0)) for name, o in OBJECTIVES.items()}
    units |= {"rate": shown["bit/s"], "relative_power": percent, "shortfall": percent}
    return units | {"seconds": Unit("ms", 1e3), OWN: Unit("", 1.0)}


def _per_hertz(summary: xr.Dataset) -> xr.Dataset:
    """Divide rates and efficiencies by the bandwidth of all carriers together."""
    definition = definition_of(summary)
    if "network.bandwidth" not in definition:
        raise InputError(f"{_PER_HZ} needs the bandwidth, and these results have lost their attributes")
    bandwidth = definition["network.bandwidth"] * (definition.get("scenario.carriers") or 1)
    scaled = {
        n: v / bandwidth for n, v in summary.data_vars.items() if v.attrs.get("units", "").startswith("bit/")
    }
    by_strategy = [
        bandwidth if strategy.unit.startswith("bit/") else 1.0 for strategy in strategies_of(summary)
    ]
    return summary.assign(scaled | {"bound": summary["bound"] / np.array(by_strategy)})
