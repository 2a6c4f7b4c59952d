"""Summarize stores, and write their figures and tables."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..store import open_results
from ..store.header import Header
from .figures.catalogue import charts
from .figures.dat_files import dat_table
from .figures.second_core import map_from_both_ends
from .labelled import Labelled
from .objectives import sought_objectives
from .output import output_file
from .presentation import Study, rate_columns
from .reading import definition_of, labels_of, strategies_of
from .statistics.parts import Map, most_parts, summary_of, totals_of
from .statistics.pooling import check_poolable, group_studies, share_channels, study_names
from .statistics.totals import Request
from .tile_reading import open_tiled

if TYPE_CHECKING:
    import xarray as xr

    from .reading import Described


def summarize_studies(datasets: Sequence[xr.Dataset]) -> list[Study]:
    """Datasets that differ only in seed are pooled into one study."""
    return _studies(datasets, lambda group: _through_xarray([datasets[index] for index in group]))


def summarize_stores(stores: Sequence[str], map: Map) -> tuple[list[Study], int]:
    """As `summarize_studies`, with rates only where a report shows them, and with parts summed up by `map`.

    Also returns the number of realizations that repeat another store's.
    """
    tiled = [open_tiled(store) for store in stores]
    outlines: list[Described] = [
        _outline(t.header) if t else open_results(s) for s, t in zip(stores, tiled, strict=True)
    ]

    def summary(group: list[int]) -> Labelled:
        samples, own = [outlines[index] for index in group], [t for index in group if (t := tiled[index])]
        if len(own) < len(group) or share_channels(samples):
            return _through_xarray([open_results(stores[index]) for index in group])
        check_poolable(samples)
        first = samples[0]
        objectives, columns = sought_objectives(strategies_of(first)), rate_columns(np.asarray(first["P"]))
        request = Request(labels_of(first), definition_of(first), len(first["P"]), objectives, columns)
        most = most_parts(request)
        return summary_of(totals_of(request, [part for t in own for part in t.parts(most)], map), samples)

    studies = _studies(outlines, summary)
    counted = sum(study.summary.attrs["realizations"] for study in studies)
    return studies, sum(len(ds["realization"]) for ds in outlines) - counted


def _through_xarray(datasets: list[xr.Dataset]) -> Labelled:
    from .statistics.summary import summarize

    summary = summarize(datasets)
    return Labelled({str(name): (v.dims, v.values) for name, v in summary.variables.items()}, summary.attrs)


def _outline(header: Header) -> Labelled:
    """A store's dataset without its results."""
    axes = {
        "realization": np.arange(header.layout.realizations),
        "P": header.definition["power_dbm"],
        "strategy": header.labels,
    }
    attributes = {name: json.dumps(getattr(header, name)) for name in ("definition", "config")}
    return Labelled({name: (name, labels) for name, labels in axes.items()}, attributes)


def _studies(datasets: Sequence[Described], summary: Callable[[list[int]], Labelled]) -> list[Study]:
    groups = group_studies(datasets)
    names = study_names([datasets[group[0]] for group in groups])
    return sorted((Study(n, summary(group)) for n, group in zip(names, groups, strict=True)), key=_by_value)


def _by_value(study: Study) -> list[str | float]:
    """Puts cells=4 before cells=16."""
    return [float(part) if n % 2 else part for n, part in enumerate(re.split(r"(\d+\.?\d*)", study.name))]


def write_report(studies: list[Study], folder: Path) -> list[str]:
    """Write NAME.pdf, NAME.png and NAME.dat for each chart, with the studies overlaid. Returns the names."""
    return write_files(report_files(studies), folder)


def report_files(studies: list[Study]) -> dict[str, bytes]:
    # matplotlib is slow to load, and the table need not wait for it.
    from .figures.rendering import FORMATS, load_fonts, rendered
    from .figures.styles import Styles

    strategies = [strategy for study in studies for strategy in strategies_of(study.summary)]
    own = {strategy.label for strategy in strategies if strategy.kind == "custom"}
    styles = Styles((strategy.label for strategy in strategies), (study.name for study in studies), own)
    load_fonts()
    shown = list(charts(studies))
    jobs = [(chart, FORMATS) for chart in shown]
    if len(shown) % 2:
        # The two processes share the chart in the middle.
        middle = len(shown) // 2
        jobs[middle : middle + 1] = [(shown[middle], (end,)) for end in reversed(FORMATS)]
    files = {f"{chart.name}.dat": dat_table(chart).encode("ascii") for chart in shown}
    for pictures in map_from_both_ends(lambda job: rendered(job[0], styles, job[1]), jobs):
        files |= pictures
    return files


def write_files(files: Mapping[str, bytes], folder: Path) -> list[str]:
    """Returns the charts' names."""
    for name, content in files.items():
        with output_file(folder / name) as path:
            path.write_bytes(content)
    return list(dict.fromkeys(Path(name).stem for name in files))
