"""Summarize stores, and write their figures and tables."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from .figures.catalogue import charts
from .figures.dat_files import dat_table
from .output import output_file
from .presentation import Study
from .reading import strategies_of
from .statistics.pooling import group_studies, study_names
from .statistics.summary import summarize


def summarize_studies(datasets: Sequence[xr.Dataset]) -> list[Study]:
    """Datasets that differ only in seed are pooled into one study."""
    groups = [[datasets[index] for index in group] for group in group_studies(datasets)]
    names = study_names([group[0] for group in groups])
    studies = [Study(name, summarize(group)) for name, group in zip(names, groups, strict=True)]
    return sorted(studies, key=_by_value)


def _by_value(study: Study) -> list[str | float]:
    """Puts cells=4 before cells=16."""
    return [float(part) if n % 2 else part for n, part in enumerate(re.split(r"(\d+\.?\d*)", study.name))]


def write_report(studies: list[Study], folder: Path) -> list[str]:
    """Write NAME.pdf, NAME.png and NAME.dat for each chart, with the studies overlaid. Returns the names."""
    # matplotlib is slow to load, and the table need not wait for it.
    from .figures.layout import drawn
    from .figures.styles import Styles

    strategies = [strategy for study in studies for strategy in strategies_of(study.summary)]
    own = {strategy.label for strategy in strategies if strategy.kind == "custom"}
    styles = Styles((strategy.label for strategy in strategies), (study.name for study in studies), own)
    names = []
    for chart in charts(studies):
        with output_file(folder / f"{chart.name}.dat") as path:
            path.write_text(dat_table(chart), encoding="ascii")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from font")
            with drawn(chart, styles) as figure:
                # With no date in it, the same results give the same file.
                for format, metadata in (("pdf", {"CreationDate": None}), ("png", {})):
                    with output_file(folder / f"{chart.name}.{format}") as path:
                        figure.savefig(path, format=format, metadata=metadata)
        names.append(chart.name)
    return names
