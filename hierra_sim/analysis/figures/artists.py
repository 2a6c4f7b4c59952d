"""Draw one curve with its confidence band and its proven range, or points with their error bars."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch, Rectangle
from matplotlib.path import Path

from ...checks import Floats
from .specification import Curve, Values
from .styles import Styles

_MARKERS_PER_CURVE = 6
# Half the width of the box that shows the range of a lone point, as a share of the axis.
_BOX = 0.03


def draw_curve(axes: Axes, curve: Curve, styles: Styles, phase: float) -> None:
    x, y, look = curve.x.mid, curve.y.mid, styles.look(curve.strategy)
    known = np.pad(np.isfinite(x) & np.isfinite(y), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    # Staggered, so that curves that coincide all stay visible.
    step = max(1, round(len(x) / _MARKERS_PER_CURVE))
    marked = alone | (np.arange(len(x)) % step == int(phase * step))
    axes.plot(x, y, linestyle=styles.dashes(curve.study), color=look["color"], clip_on=False)
    axes.plot(x[marked], y[marked], linestyle="none", zorder=3, clip_on=False, **look)
    if curve.y.bound is not None:
        _draw_range(axes, curve, curve.y.bound, alone, styles)
    if curve.y.low is None or curve.y.high is None:
        return
    band: dict[str, Any] = {"color": look["color"], "alpha": 0.2, "linewidth": 0}
    if curve.x.low is None:
        axes.fill_between(x, curve.y.low, curve.y.high, **band)
    else:
        # `add_patch` would look for the extremes of each edge in turn, as if it might be curved.
        swept = _swept_box(curve.x, curve.y)
        axes.add_artist(PathPatch(swept, **band))
        axes.update_datalim(swept.vertices)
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
    """The band of a curve that is uncertain both ways: all that the box of both intervals passes over."""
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


def draw_points(axes: Axes, curve: Curve, styles: Styles) -> None:
    x, y, look = curve.x.mid, curve.y.mid, styles.look(curve.strategy)
    _draw_bars(axes, curve, slice(None), look["color"])
    axes.plot(x, y, linestyle=styles.dashes(curve.study) if curve.line else "none", zorder=3, **look)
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
