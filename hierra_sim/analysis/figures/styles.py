"""How strategies and studies look. A strategy keeps its look in every figure of a report."""

from collections.abc import Iterable, Mapping
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import colormaps

from ...strategies import Strategy
from ..presentation import display_names
from ..view import Report

# One column of a two-column paper, in its font. Publishers refuse matplotlib's default Type 3 fonts.
RC: Any = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "font.size": 9,
    "mathtext.fontset": "stix",
    "pdf.fonttype": 42,
    "text.parse_math": False,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handlelength": 2.4,
    "legend.handletextpad": 0.5,
    "legend.labelspacing": 0.25,
    "legend.borderpad": 0,
    "legend.borderaxespad": 0,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "xtick.direction": "in",
    "ytick.direction": "in",
    # There is no title, and to place one all labels would be measured again.
    "axes.titley": 1.0,
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "0.88",
    "grid.linewidth": 0.5,
    "hatch.linewidth": 0.4,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.8,
}

# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers do the same in grey print.
_FIXED = {"tp": ("#0072B2", "o"), "htee": ("#D55E00", "s"), "gee": ("#009E73", "^")}
_COLOURS = ("#CC79A7", "#E69F00", "#56B4E9", "#000000", "#882255", "#999933", "#777777")
# None is upright, which would hide a confidence bar.
_HATCHES = ("/" * 6, "\\" * 6, "x" * 4, "-" * 6)
_MARKERS = "DvPX*<>ph"
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)), (0, (9, 2)), (0, (4, 1, 1, 1, 1, 1)))


class Styles:
    """Colour and marker tell strategies apart, and dashes tell studies apart."""

    def __init__(self, strategies: Iterable[Strategy], names: Mapping[str, str]) -> None:
        strategies = list(strategies)
        self.names = display_names(strategies, names)
        self._looks: dict[str, tuple[Any, str]] = {"htee": _FIXED["htee"]}
        self._looks |= {
            s.label: _FIXED[s.name] for s in strategies if s.name in _FIXED and not s.user_defined
        }
        htee = sorted((s for s in strategies if not np.isnan(s.omega)), key=lambda s: -s.omega)
        shades = colormaps["YlOrBr"](np.linspace(0.9, 0.5, len(htee)))
        for strategy, shade, marker in zip(htee, shades, cycle("sdph8H"), strict=False):
            self._looks[strategy.label] = (tuple(shade), marker) if len(htee) > 1 else _FIXED["htee"]
        # The colours of optima that the report lacks are the most distinct, and go to the others first.
        taken = {self._looks[s.label][0] for s in strategies if s.label in self._looks}
        taken |= {_FIXED["htee"][0] for _ in htee}
        colours = [colour for colour, _ in list(_FIXED.values())[1:] if colour not in taken] + list(_COLOURS)
        others = [s.label for s in strategies if s.label not in self._looks]
        self._looks |= zip(others, zip(cycle(colours), cycle(_MARKERS)), strict=False)
        self._hatches = dict(zip((s.label for s in strategies), cycle(_HATCHES), strict=False))

    @classmethod
    def of(cls, report: Report) -> "Styles":
        return cls(report.strategies, report.names)

    def look(self, strategy: str) -> dict[str, Any]:
        colour, marker = self._looks[strategy]
        return {"color": colour, "marker": marker, "markerfacecolor": "white"}

    def range_look(self, strategy: str | None = None) -> dict[str, Any]:
        """Return the look of a strategy's proven range, or of the legend's sample."""
        colour, hatch = (
            (self._looks[strategy][0], self._hatches[strategy]) if strategy else ("0.2", _HATCHES[0])
        )
        return {"facecolor": "none", "edgecolor": colour, "hatch": hatch, "linewidth": 0.5}


def dashes(studies: Iterable[str]) -> dict[str, Any]:
    return dict(zip(dict.fromkeys(studies), cycle(_DASHES), strict=False))
