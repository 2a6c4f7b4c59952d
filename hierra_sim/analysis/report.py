"""Summarize stores, and write their figures and tables."""

import re
from collections.abc import Mapping, Sequence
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
    return write_files(report_files(studies), folder)


def report_files(studies: list[Study]) -> dict[str, bytes]:
    # matplotlib is slow to load, and the table need not wait for it.
    from .figures.rendering import rendered
    from .figures.styles import Styles

    strategies = [strategy for study in studies for strategy in strategies_of(study.summary)]
    own = {strategy.label for strategy in strategies if strategy.kind == "custom"}
    styles = Styles((strategy.label for strategy in strategies), (study.name for study in studies), own)
    files = {}
    for chart in charts(studies):
        files[f"{chart.name}.dat"] = dat_table(chart).encode("ascii")
        files |= rendered(chart, styles)
    return files


def write_files(files: Mapping[str, bytes], folder: Path) -> list[str]:
    """Returns the charts' names."""
    for name, content in files.items():
        with output_file(folder / name) as path:
            path.write_bytes(content)
    return list(dict.fromkeys(Path(name).stem for name in files))
