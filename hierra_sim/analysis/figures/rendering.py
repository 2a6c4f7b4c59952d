"""A chart as the bytes of its .pdf and .png files."""

import io
import struct
import warnings
import zlib
from functools import cache

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from .layout import drawn, our_style
from .specification import Chart
from .styles import Styles

FORMATS: tuple[str, ...] = ("pdf", "png")
_INCH = 0.0254


def rendered(chart: Chart, styles: Styles, formats: tuple[str, ...] = FORMATS) -> dict[str, bytes]:
    """By file name."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        with drawn(chart, styles) as figure:
            return {f"{chart.name}.{end}": (_pdf if end == "pdf" else _png)(figure) for end in formats}


@cache
def load_fonts() -> None:
    """And all else that matplotlib sets up at its first text and its first PDF."""
    with our_style():
        figure = Figure()
        figure.text(0, 0, "$P$", parse_math=True)
        _pdf(figure)


def _pdf(figure: Figure) -> bytes:
    file = io.BytesIO()
    # With no date in it, the same results give the same file.
    figure.savefig(file, format="pdf", metadata={"CreationDate": None})
    return file.getvalue()


def _png(figure: Figure) -> bytes:
    """Pillow tries filters on every row, which takes four times as long and gains nothing on a chart."""
    canvas = figure.canvas
    assert isinstance(canvas, FigureCanvasAgg)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())
    height, width, _ = pixels.shape
    # Each row starts with its filter: none.
    rows = np.pad(pixels.reshape(height, -1), ((0, 0), (1, 0)))
    per_metre = round(figure.dpi / _INCH)
    chunks = (
        # 8 bits each of red, green, blue and alpha.
        b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 6, 0, 0, 0),
        b"pHYs" + struct.pack(">IIB", per_metre, per_metre, 1),
        b"IDAT" + zlib.compress(rows.data, 3),
        b"IEND",
    )
    framed = (
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks
    )
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)
