"""Draw a chart at the size of one column of a paper, as the bytes of its .pdf and .png files."""

import io
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch, Rectangle
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter, NullFormatter

from ...checks import Floats
from .charts import Chart, Curve, Values
from .styles import RC, Styles

_SAVED_WITH: dict[str, Any] = {
    # With no date in it, the same results give the same file.
    ".pdf": {"metadata": {"CreationDate": None}},
    ".png": {"pil_kwargs": {"compress_level": 3}},
}
# In inches. The axes have one size in all figures; the legend above and the notes below add to the height.
_WIDTH, _AXES_HEIGHT, _LEFT, _RIGHT, _BOTTOM, _PAD = 3.5, 2.0, 0.5, 0.1, 0.38, 0.05


def rendered(styles: Styles, chart: Chart) -> dict[str, bytes]:
    """Return the chart's .pdf and .png files, by name."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        with drawn(chart, styles) as figure:
            return {chart.name + suffix: _saved(figure, suffix) for suffix in _SAVED_WITH}


def load_fonts() -> None:
    """Load them, and all else that matplotlib sets up at its first text and its first file."""
    with our_style():
        figure = Figure(figsize=(0.1, 0.1))
        figure.text(0, 0, "$P$", parse_math=True)
        for suffix in _SAVED_WITH:
            _saved(figure, suffix)


def _saved(figure: Figure, suffix: str) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format=suffix[1:], **_SAVED_WITH[suffix])
    return file.getvalue()


@contextmanager
def our_style() -> Iterator[None]:
    """Use our style, whatever a matplotlibrc says."""
    with mpl.rc_context():
        mpl.rcdefaults()
        mpl.rcParams.update(RC)
        yield


@contextmanager
def drawn(chart: Chart, styles: Styles) -> Iterator[Figure]:
    """Give the figure, to be saved inside the `with`, where no matplotlibrc can change its style."""
    with our_style():
        figure = Figure(figsize=(_WIDTH, 3.0), dpi=300)
        FigureCanvasAgg(figure)
        axes = figure.add_axes((0, 0, 1, 1))
        axes.set_xlabel(chart.x_label, parse_math=True)
        axes.set_ylabel(chart.y_label, parse_math=True)
        for number, curve in enumerate(_side_by_side(chart) if _has_one_budget(chart) else chart.curves):
            if chart.kind == "points":
                draw_points(axes, curve, styles)
            else:
                draw_curve(axes, curve, styles, number / len(chart.curves))
        _set_limits(axes, chart)
        _lay_out(figure, axes, chart, styles)
        yield figure


def _has_ranges(chart: Chart) -> bool:
    return any(curve.y.bound is not None for curve in chart.curves)


def _has_one_budget(chart: Chart) -> bool:
    """Tell whether all its points have the same P, at which they would hide each other."""
    return chart.curves[0].x.name == "P" and len({x for curve in chart.curves for x in curve.x.mid}) == 1


def _side_by_side(chart: Chart) -> list[Curve]:
    shifts = np.linspace(-1, 1, len(chart.curves) + 2)[1:-1]
    return [
        replace(c, x=replace(c.x, mid=c.x.mid + shift)) for c, shift in zip(chart.curves, shifts, strict=True)
    ]


def _set_limits(axes: Axes, chart: Chart) -> None:
    if chart.kind == "cdf":
        axes.set(xscale="log", xlim=(min(curve.x.mid[0] for curve in chart.curves), 100), ylim=(0, 103))
        axes.xaxis.set(major_formatter=FuncFormatter(lambda x, _: f"{x:g}"), minor_formatter=NullFormatter())
    elif chart.kind == "percentiles":
        right = axes.dataLim.x1 if 0 < axes.dataLim.x1 < np.inf else 1
        # With a margin, so that the users that are off do not hide behind the axis.
        axes.set(xlim=(-0.02 * right, 1.02 * right), ylim=(0, 103))
    else:
        x = np.concatenate([curve.x.mid for curve in chart.curves])
        axes.margins(x=0.09 if chart.kind == "points" else 0.04)
        if chart.curves[0].x.name == "P" and x.min() < x.max():
            axes.set_xlim(x.min(), x.max())
        elif chart.curves[0].x.name == "P":
            axes.set(xlim=(x[0] - 1, x[0] + 1), xticks=x[:1])
        bottom, top = axes.dataLim.intervaly
        bottom = bottom * 1.08 if -np.inf < bottom < 0 else 0
        axes.set_ylim(bottom, top * 1.08 if 0 < top < np.inf else 0 if bottom else 1)
    if not any(np.isfinite(curve.x.mid + curve.y.mid).any() for curve in chart.curves):
        axes.text(0.5, 0.5, "No results", ha="center", va="center", transform=axes.transAxes)


def _lay_out(figure: Figure, axes: Axes, chart: Chart, styles: Styles) -> None:
    """Measure the parts once, which is several times quicker than a layout engine."""
    inches = figure.dpi_scale_trans
    lines = [line for note in chart.notes for line in textwrap.wrap(note, 84)]
    notes = figure.text(
        _PAD, _PAD, "\n".join(lines), fontsize=6.5, color="0.3", transform=inches, va="bottom"
    )
    bottom = _BOTTOM + (notes.get_window_extent().height / figure.dpi + _PAD if lines else 0.0)
    top = bottom + _AXES_HEIGHT + _PAD

    longest = max(len(f"{tick:.6g}") for tick in axes.get_yticks())
    left = _LEFT + 0.06 * max(0, longest - 4)
    for entries in reversed(_legends(chart, styles)):
        for columns in range(min(len(entries), 4), 0, -1):
            place: dict[str, Any] = {"loc": "lower right", "bbox_transform": inches, "ncols": columns}
            labels = [textwrap.fill(label, 56) for label in entries]
            legend = figure.legend(entries.values(), labels, bbox_to_anchor=(_WIDTH - _RIGHT, top), **place)
            width, height = np.divide(legend.get_window_extent().size, figure.dpi)
            if width <= _WIDTH - _RIGHT - _PAD or columns == 1:
                break
            legend.remove()
        centre = min((left + _WIDTH - _RIGHT + width) / 2, _WIDTH - _RIGHT)
        legend.set_bbox_to_anchor((centre, top), inches)
        top += height + _PAD
    figure.set_size_inches(_WIDTH, top)
    axes.set_position((left / _WIDTH, bottom / top, (_WIDTH - left - _RIGHT) / _WIDTH, _AXES_HEIGHT / top))


def _legends(chart: Chart, styles: Styles) -> list[dict[str, Artist]]:
    strategies: dict[str, Artist] = {
        styles.name(curve.strategy): Line2D(
            [], [], ls="-" if curve.line else "", **styles.look(curve.strategy)
        )
        for curve in chart.curves
    }
    studies: dict[str, Artist] = {
        c.study: Line2D([], [], color="0.2", ls=styles.dashes(c.study)) for c in chart.curves if c.study
    }
    areas: dict[str, Artist] = {}
    if _has_ranges(chart):
        areas["Proven range, up to the bound"] = Patch(**styles.range_look())
        if _has_one_budget(chart):
            areas["95 % confidence"] = Line2D([], [], color="0.2", ls="", marker="|", markersize=8)
        elif chart.kind != "cdf":
            areas["95 % confidence"] = Patch(color="0.2", alpha=0.2, linewidth=0)
    return [entries for entries in (strategies, studies, areas) if entries]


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
