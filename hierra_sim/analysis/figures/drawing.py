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
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from .charts import Chart
from .curves import draw_chart, legends
from .styles import RC, Styles

_SAVED_WITH: dict[str, Any] = {
    # With no date in it, the same results give the same file.
    ".pdf": {"metadata": {"CreationDate": None}},
    ".png": {"pil_kwargs": {"compress_level": 3}},
}
# In inches. The axes have one size in all figures; the legend above and the notes below add to the height.
_WIDTH, _AXES_HEIGHT, _LEFT, _RIGHT, _BOTTOM, _PAD = 3.5, 2.0, 0.5, 0.1, 0.38, 0.05
# With more studies or curves, each study gets a panel, two abreast, across both columns of a paper.
_MOST_OVERLAID, _MOST_CURVES, _MOST_PANELS, _TITLE = 4, 10, 24, 0.2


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
        studies = list(dict.fromkeys(curve.study for curve in chart.curves))
        # Without lines, nothing else would tell the studies apart.
        has_panels = len(studies) > (1 if chart.ticks or len(chart.curves) > _MOST_CURVES else _MOST_OVERLAID)
        if len(studies) > _MOST_PANELS:
            note = f"The first {_MOST_PANELS} of {len(studies):,} panels. The .dat file has all."
            chart = replace(chart, notes=[note, *chart.notes[:_MOST_PANELS]])
        for study in studies[:_MOST_PANELS] if has_panels else [None]:
            axes = figure.add_axes((0, 0, 1, 1))
            draw_chart(axes, chart, styles, study)
            axes.set_title(study or "", fontsize=8, pad=3)
        _lay_out(figure, figure.axes, chart, styles)
        yield figure


def _lay_out(figure: Figure, panels: list[Axes], chart: Chart, styles: Styles) -> None:
    """Measure the parts once, which is several times quicker than a layout engine."""
    inches, abreast = figure.dpi_scale_trans, min(len(panels), 2)
    width, rows, title = abreast * _WIDTH, -(-len(panels) // abreast), _TITLE * (len(panels) > 1)
    lines = [line for note in chart.notes for line in textwrap.wrap(note, 84 * abreast)]
    notes = figure.text(
        _PAD, _PAD, "\n".join(lines), fontsize=6.5, color="0.3", transform=inches, va="bottom"
    )
    bottom = notes.get_window_extent().height / figure.dpi + _PAD if lines else 0.0
    step = _BOTTOM + _AXES_HEIGHT + title
    top = bottom + rows * step + _PAD

    low, high = panels[0].get_ylim()
    longest = max((len(f"{tick:.6g}") for tick in panels[0].get_yticks() if low <= tick <= high), default=0)
    left = _LEFT + 0.06 * max(0, longest - 4)
    # The last tick's label is centred on the edge.
    right = max(_RIGHT, 0.01 + 0.03 * len(f"{panels[0].get_xlim()[1]:.6g}") * chart.is_over_key)
    for entries in reversed(legends(chart, styles, len(panels) == 1)):
        handles, labels = (
            [handle for handle, _ in entries],
            [textwrap.fill(label, 56) for _, label in entries],
        )
        for columns in range(min(len(entries), 4 * abreast), 0, -1):
            place: dict[str, Any] = {"loc": "lower right", "bbox_transform": inches, "ncols": columns}
            legend = figure.legend(handles, labels, bbox_to_anchor=(width - _RIGHT, top), **place)
            extent, height = np.divide(legend.get_window_extent().size, figure.dpi)
            if extent <= width - _RIGHT - _PAD or columns == 1:
                break
            legend.remove()
        legend.set_bbox_to_anchor((min((left + width - _RIGHT + extent) / 2, width - _RIGHT), top), inches)
        top += height + _PAD
    figure.set_size_inches(width, top)
    for number, axes in enumerate(panels):
        x, y = number % abreast * _WIDTH + left, bottom + (rows - 1 - number // abreast) * step + _BOTTOM
        axes.set_position((x / width, y / top, (_WIDTH - left - right) / width, _AXES_HEIGHT / top))
