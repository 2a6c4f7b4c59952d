"""A figure's content, and its numbers as a .dat table that pgfplots reads."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...checks import Floats


@dataclass(frozen=True)
class Values:
    """Numbers along one axis, and the ends of their 95 % intervals."""

    name: str
    mid: Floats
    low: Floats | None = None
    high: Floats | None = None
    # After capped solves, the truth for these realizations lies between `mid` and this.
    bound: Floats | None = None


@dataclass(frozen=True)
class Curve:
    strategy: str
    study: str
    x: Values
    y: Values
    # Further columns for the .dat file.
    extra: tuple[Values, ...] = ()
    # False for a strategy that is a single point beside the Pareto front.
    line: bool = True


@dataclass(frozen=True)
class Chart:
    name: str
    x_label: str
    y_label: str
    curves: list[Curve]
    notes: list[str] = field(default_factory=list)
    # "bands" around curves, "points" with error bars, a "cdf" of gaps, or a CDF as "percentiles".
    kind: str = "bands"
    # The axes that are logarithmic.
    log: str = ""
    # Whether the horizontal axis is that of the report, and what 0, 1, ... stand for if it has no numbers.
    is_over_key: bool = False
    ticks: list[str] | None = None


# Columns that all curves of a study have in common.
_SHARED = ("used", "left_out")


def dat_table(chart: Chart) -> str:
    """Return one row for each value of the key, gap or share. On a Pareto chart, one row for each point."""
    if chart.kind == "points":
        return _points_table(chart)
    if chart.kind == "percentiles":
        chart = replace(chart, curves=[replace(curve, x=curve.y, y=curve.x) for curve in chart.curves])
    keys = [_key(curve) for curve in chart.curves]
    grid = np.unique(np.concatenate([key.mid for key in keys]))
    columns: dict[str, Any] = {_word(keys[0].name): grid}
    if chart.ticks and chart.is_over_key:
        columns["label"] = [_word(chart.ticks[int(x)]) for x in grid]
    shared: dict[str, Floats] = {}
    for curve, name, key in zip(chart.curves, _names(chart.curves), keys, strict=True):
        own = [(name, curve.y)] if curve.x is key else [(f"{name}_x", curve.x), (name, curve.y)]
        for heading, values in (column for pair in own for column in _with_ends(*pair)):
            columns[_unused(heading, [*columns, *_SHARED])] = _on_grid(grid, key, values)
        for extra in curve.extra:
            if extra.name in _SHARED:
                shared[_word(f"{extra.name} {curve.study}")] = _on_grid(grid, key, extra.mid)
    columns |= shared
    return _aligned(
        [list(columns), *(list(map(_number, row)) for row in zip(*columns.values(), strict=True))]
    )


def _points_table(chart: Chart) -> str:
    rows = []
    for curve, name in zip(chart.curves, _names(chart.curves), strict=True):
        omega = curve.extra[0].mid if curve.extra else np.full(len(curve.x.mid), np.nan)
        columns = {"omega": omega, **dict(_with_ends(curve.x.name, curve.x))}
        columns |= dict(_with_ends(curve.y.name, curve.y))
        rows += [[name, *map(_number, row)] for row in zip(*columns.values(), strict=True)]
    return _aligned([["strategy", *columns], *rows])


def _key(curve: Curve) -> Values:
    return next((values for values in curve.extra if values.name not in _SHARED), curve.x)


def _on_grid(grid: Floats, key: Values, values: Floats) -> Floats:
    column = np.full(len(grid), np.nan)
    column[np.searchsorted(grid, key.mid)] = values
    return column


def _with_ends(name: str, values: Values) -> Iterator[tuple[str, Floats]]:
    yield name, values.mid
    if values.low is not None and values.high is not None:
        yield f"{name}_low", values.low
        yield f"{name}_high", values.high
    if values.bound is not None:
        yield f"{name}_bound", values.bound


def _names(curves: list[Curve]) -> list[str]:
    names: list[str] = []
    for curve in curves:
        names.append(_unused(_word(f"{curve.strategy} {curve.study}"), names))
    return names


def _word(text: str) -> str:
    """Leave nothing that TeX would take for a command, a comment or a column's end."""
    return re.sub(r"[^A-Za-z0-9.-]+", "_", text).strip("_-") or "unnamed"


def _unused(name: str, taken: list[str]) -> str:
    return _unused(f"{name}_2", taken) if name in taken else name


def _number(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.8g}"


def _aligned(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "".join(" ".join(map(str.ljust, row, widths)).rstrip() + "\n" for row in rows)
