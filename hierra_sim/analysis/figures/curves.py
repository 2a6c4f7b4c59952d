"""Draw a chart's curves on matplotlib axes, with their limits and the entries of their legend."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch, Rectangle
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from ...checks import Floats
from .charts import Chart, Curve, Values
from .styles import Styles, dashes

# An interval extends an axis by no more than this share. That of two draws is 25 times their distance.
_MOST_STRETCH = 0.15
_MOST_TICKS = 9


def draw_chart(axes: Axes, chart: Chart, styles: Styles, study: str | None = None) -> None:
    """Draw the curves of one study, or of all. The limits are those of the whole chart."""
    axes.set_xlabel(chart.x_label, parse_math=True)
    axes.set_ylabel(chart.y_label, parse_math=True)
    own = replace(chart, curves=[curve for curve in chart.curves if study in (None, curve.study)])
    lines = dashes(curve.study for curve in own.curves)
    for number, curve in enumerate(_side_by_side(own) if _has_bars(chart) else own.curves):
        if "y" in chart.log:
            curve = replace(curve, y=replace(curve.y, mid=np.where(curve.y.mid > 0, curve.y.mid, np.nan)))
        if chart.kind == "points":
            draw_points(axes, curve, styles, lines[curve.study])
        else:
            draw_curve(
                axes, curve, styles, "none" if chart.ticks else lines[curve.study], number / len(own.curves)
            )
    _set_limits(axes, chart)


def _has_bars(chart: Chart) -> bool:
    """Tell whether its points are not joined: there is one value on the axis, or these are no numbers."""
    return chart.is_over_key and (
        bool(chart.ticks) or len({x for curve in chart.curves for x in curve.x.mid}) == 1
    )


def _side_by_side(chart: Chart) -> list[Curve]:
    """Move the points apart, which would hide each other."""
    shifts = np.linspace(-1, 1, len(chart.curves) + 2)[1:-1] * (0.4 if chart.ticks else 1.0)
    return [
        replace(c, x=replace(c.x, mid=c.x.mid + shift)) for c, shift in zip(chart.curves, shifts, strict=True)
    ]


def _set_limits(axes: Axes, chart: Chart) -> None:
    xs, ys = [curve.x for curve in chart.curves], [curve.y for curve in chart.curves]
    if chart.kind == "cdf":
        axes.set(xscale="log", xlim=(min(x.mid[0] for x in xs), 100), ylim=(0, 103))
    elif chart.kind == "percentiles":
        right = _extent(xs, False)[1] or 1
        # With a margin, so that the users that are off do not hide behind the axis.
        axes.set(xlim=(-0.02 * right, 1.02 * right), ylim=(0, 103))
    else:
        _set_horizontal(axes, chart)
        bottom, top = _extent(ys, "y" in chart.log)
        if "y" in chart.log and top > 0:
            axes.set(yscale="log", ylim=(bottom / 1.3, top * 1.3))
        else:
            axes.set_ylim(min(1.08 * bottom, 0), top * 1.08 if top > 0 else 0 if bottom else 1)
    for axis in (axis for axis in (axes.xaxis, axes.yaxis) if axis.get_scale() == "log"):
        low, high = axis.get_view_interval()
        if high / low < 30 and not (axis is axes.xaxis and chart.is_over_key):
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low > 4 else range(1, 10)))
        axis.set(major_formatter=FuncFormatter(lambda x, _: f"{x:g}"), minor_formatter=NullFormatter())
    if not any(np.isfinite(curve.x.mid + curve.y.mid).any() for curve in chart.curves):
        axes.text(0.5, 0.5, "No results", ha="center", va="center", transform=axes.transAxes)


def _set_horizontal(axes: Axes, chart: Chart) -> None:
    xs, is_log = [curve.x for curve in chart.curves], "x" in chart.log
    grid, (left, right) = np.unique(np.concatenate([x.mid for x in xs])), _extent(xs, is_log)
    if chart.ticks:
        axes.set_xticks(range(len(chart.ticks)), chart.ticks, parse_math=False)
        axes.set_xlim(-0.5, len(chart.ticks) - 0.5)
    elif _has_bars(chart):
        axes.set(xlim=(left - 1, left + 1), xticks=[left])
    elif chart.is_over_key:
        axes.set(xscale="log" if is_log else "linear", xlim=(left, right))
        steps = np.diff(np.log(grid) if is_log else grid)
        if len(grid) <= _MOST_TICKS and steps.min() > steps.sum() / (1.5 * _MOST_TICKS):
            axes.set_xticks(grid)
            axes.set_xticks([], minor=True)
        elif not is_log and (grid % 1 == 0).all():
            axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    elif is_log and right > 0:
        axes.set(xscale="log", xlim=(left / 1.2, right * 1.2))
    else:
        margin = (right - left or abs(right) or 1) * (0.09 if chart.kind == "points" else 0.04)
        axes.set_xlim(left - margin, right + margin)


def _extent(every: list[Values], is_log: bool) -> tuple[float, float]:
    """Return the range of the means and bounds, and of their intervals as far as those stay near."""

    def shown(*names: str) -> Floats:
        arrays = [array for values in every for name in names if (array := getattr(values, name)) is not None]
        values = np.concatenate([np.empty(0), *arrays])
        return values[np.isfinite(values) & (values > (0 if is_log else -np.inf))]

    means, ends = shown("mid", "bound"), shown("mid", "low", "high")
    if not means.size:
        return 0.0, 0.0
    low, high = means.min(), means.max()
    room = _MOST_STRETCH * (low if is_log else max(high, -low)), _MOST_STRETCH * max(high, -low)
    return min(low, max(ends.min(initial=low), low - room[0])), max(
        high, min(ends.max(initial=high), high + room[1])
    )


def legends(chart: Chart, styles: Styles, with_studies: bool = True) -> list[list[tuple[Artist, str]]]:
    """Return the entries for the strategies, for the studies, and for the kinds of area."""
    strategies: dict[str, tuple[Artist, str]] = {}
    for curve in chart.curves:
        name = "HTEE front" if chart.kind == "points" and curve.line else styles.names[curve.strategy]
        line = "-" if curve.line and not chart.ticks else ""
        strategies[curve.strategy] = Line2D([], [], ls=line, **styles.look(curve.strategy)), name
    lines = dashes(curve.study for curve in chart.curves)
    studies: list[tuple[Artist, str]] = [
        (Line2D([], [], color="0.2", ls=line), name) for name, line in lines.items() if name
    ]
    areas: list[tuple[Artist, str]] = []
    if any(curve.y.bound is not None for curve in chart.curves):
        areas.append((Patch(**styles.range_look()), "Proven range, up to the bound"))
        if _has_bars(chart):
            areas.append((Line2D([], [], color="0.2", ls="", marker="|", markersize=8), "95 % confidence"))
        elif chart.kind != "cdf":
            areas.append((Patch(color="0.2", alpha=0.2, linewidth=0), "95 % confidence"))
    return [entries for entries in (list(strategies.values()), studies * with_studies, areas) if entries]


_MARKERS_PER_CURVE = 6
# Half the width of the box that shows the range of a lone point, as a share of the axis.
_BOX = 0.03


def draw_curve(axes: Axes, curve: Curve, styles: Styles, line: Any, phase: float) -> None:
    x, y, look = curve.x.mid, curve.y.mid, styles.look(curve.strategy)
    known = np.pad(np.isfinite(x) & np.isfinite(y), 1)
    alone = known[1:-1] & ((~known[:-2] & ~known[2:]) | (line == "none"))
    # Staggered, so that curves that coincide all stay visible.
    step = 1 if len(x) <= _MOST_TICKS else round(len(x) / _MARKERS_PER_CURVE)
    marked = alone | (np.arange(len(x)) % step == int(phase * step))
    axes.plot(x, y, linestyle=line, color=look["color"], clip_on=False)
    axes.plot(x[marked], y[marked], linestyle="none", zorder=3, clip_on=False, **look)
    if curve.y.bound is not None:
        _draw_range(axes, curve, curve.y.bound, alone, styles)
    if curve.y.low is None or curve.y.high is None:
        return
    band: dict[str, Any] = {"color": look["color"], "alpha": 0.2, "linewidth": 0}
    if curve.x.low is None:
        axes.fill_between(x, curve.y.low, curve.y.high, where=~alone, **band)
    else:
        # `add_patch` would look for the extremes of each edge in turn, as if it might be curved.
        axes.add_artist(PathPatch(_swept_box(curve.x, curve.y), **band))
    if alone.any():
        _draw_bars(axes, curve, alone, look["color"])


def _draw_range(axes: Axes, curve: Curve, bound: Floats, alone: np.ndarray, styles: Styles) -> None:
    """Hatched and outlined, where a confidence interval is shaded or a bar."""
    x, y, look = curve.x.mid, curve.y.mid, styles.range_look(curve.strategy)
    if not alone.all():
        # Faint, so that curves stay visible where ranges overlap.
        axes.fill_between(x, y, bound, where=~alone, alpha=0.45, **look)
    half = _BOX * max(np.ptp(x), 2.0)
    boxed = alone & np.isfinite(bound)
    for at, low, high in zip(x[boxed], y[boxed], bound[boxed], strict=True):
        axes.add_patch(Rectangle((at - half, low), 2 * half, high - low, **look))


def _swept_box(x: Values, y: Values) -> Path:
    """Return the band of a curve that is uncertain both ways: all that its intervals' box passes over."""
    xs, ys = np.array([x.low, x.high]), np.array([y.low, y.high])
    hexagons = []
    for n in range(len(x.mid) - 1):
        right, up = int(x.mid[n + 1] > x.mid[n]), int(y.mid[n + 1] > y.mid[n])
        # Whether a corner is ahead in x and in y, and at which end of the step.
        corners = ((0, 0, 0), (1, 0, 0), (1, 0, 1), (1, 1, 1), (0, 1, 1), (0, 1, 0), (0, 0, 0))
        points = np.array(
            [(xs[int(a == right), n + end], ys[int(b == up), n + end]) for a, b, end in corners]
        )
        if np.isfinite(points).all():
            # All turn the same way, or their overlaps would be holes.
            hexagons.append(Path(points if right == up else points[::-1], closed=True))
    return Path.make_compound_path(*hexagons)


def draw_points(axes: Axes, curve: Curve, styles: Styles, line: Any) -> None:
    x, y, look = curve.x.mid, curve.y.mid, styles.look(curve.strategy)
    _draw_bars(axes, curve, slice(None), look["color"])
    axes.plot(x, y, linestyle=line if curve.line else "none", zorder=3, **look)
    if not curve.line or not np.isfinite(y).any():
        return
    # Each ω by its point, but for those that would crowd the one before.
    spots = np.column_stack([(v - np.nanmin(v)) / (np.nanmax(v) - np.nanmin(v) or 1.0) for v in (x, y)])
    last = np.full(2, np.inf)
    for index in np.flatnonzero(np.isfinite(y))[::-1]:
        if (abs(spots[index] - last) > (0.14, 0.07)).any():
            text = ("ω = " if np.isinf(last[0]) else "") + f"{curve.extra[0].mid[index]:g}"
            offset: dict[str, Any] = {"xytext": (-3, 3), "textcoords": "offset points", "ha": "right"}
            axes.annotate(text, (x[index], y[index]), fontsize=7, color=look["color"], **offset)
            last = spots[index]


def _draw_bars(axes: Axes, curve: Curve, where: Any, colour: Any) -> None:
    x, y = curve.x, curve.y
    axes.errorbar(x.mid[where], y.mid[where], _bars(y, where), _bars(x, where), "none", color=colour, lw=0.6)


def _bars(values: Values, where: Any) -> np.ndarray | None:
    if values.low is None or values.high is None:
        return None
    return np.nan_to_num(np.array([values.mid - values.low, values.high - values.mid])[:, where])
