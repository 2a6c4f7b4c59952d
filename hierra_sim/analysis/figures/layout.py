"""Draw a chart at the size of one column of a paper."""

import textwrap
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
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, NullFormatter

from .artists import draw_curve, draw_points
from .specification import Chart, Curve
from .styles import RC, Styles

# In inches. The axes have one size in all figures; the legend above and the notes below add to the height.
_WIDTH, _AXES_HEIGHT, _LEFT, _RIGHT, _BOTTOM, _PAD = 3.5, 2.0, 0.5, 0.1, 0.38, 0.05


@contextmanager
def our_style() -> Iterator[None]:
    """Whatever a matplotlibrc says."""
    with mpl.rc_context():
        mpl.rcdefaults()
        mpl.rcParams.update(RC)
        yield


@contextmanager
def drawn(chart: Chart, styles: Styles) -> Iterator[Figure]:
    """The figure, to be saved inside the `with`, where no matplotlibrc can change its style."""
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
    """Whether all its points have the same P, at which they would hide each other."""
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
    """By measuring the parts once, which is several times quicker than a layout engine."""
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
