"""A chart as the bytes of its .pdf and .png files."""

import io
import warnings

from .layout import drawn
from .specification import Chart
from .styles import Styles


def rendered(chart: Chart, styles: Styles) -> dict[str, bytes]:
    """By file name."""
    files = {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        with drawn(chart, styles) as figure:
            # With no date in it, the same results give the same file.
            for format, metadata in (("pdf", {"CreationDate": None}), ("png", {})):
                file = io.BytesIO()
                figure.savefig(file, format=format, metadata=metadata)
                files[f"{chart.name}.{format}"] = file.getvalue()
    return files
