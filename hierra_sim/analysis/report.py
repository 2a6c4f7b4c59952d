"""Summarize studies, and write their figures and tables."""

import re
from collections import ChainMap
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import xarray as xr

from ..processes import map_in_forks
from ..store import open_results
from ..store.files import open_files
from ..store.header import read_header
from ..store.reader import Reader
from ..store.schema import LEDGER
from .exports import output_file
from .figures.catalogue import CHART_NAME, charts
from .figures.charts import dat_table
from .parts import Map, on_threads
from .pooling import group_studies, share_channels, study_names
from .presentation import Study
from .reading import strategies_of
from .summary import outline, summarize, summarize_stores

_SUFFIXES = (".pdf", ".png", ".dat")


def studies_of_datasets(datasets: Sequence[xr.Dataset], unservable: str = "exclude") -> list[Study]:
    """Datasets that differ only in seed are pooled into one study."""
    return _studies(datasets, lambda group: summarize([datasets[index] for index in group], unservable))


def studies_of_stores(
    stores: Sequence[str], unservable: str, map: Map = on_threads
) -> tuple[list[Study], int]:
    """Return the stores' studies, and the number of realizations that repeat another store's."""
    readers = [open_reader(store) for store in stores]
    outlines = [outline(r.header) if r else open_results(s) for s, r in zip(stores, readers, strict=True)]

    def summary(group: list[int]) -> xr.Dataset:
        own = [reader for index in group if (reader := readers[index])]
        if len(own) < len(group) or share_channels([outlines[index] for index in group]):
            return summarize([open_results(stores[index]) for index in group], unservable)
        return summarize_stores(own, unservable, map)

    studies = _studies(outlines, summary)
    counted = sum(study.summary.attrs["realizations"] for study in studies)
    return studies, sum(ds.sizes["realization"] for ds in outlines) - counted


def open_reader(store: str) -> Reader | None:
    """Return None for a store without tiles, such as a copy that xarray has saved."""
    files = open_files(store)
    header = read_header(files, copies=True)
    return Reader(files.url, header) if LEDGER in files.names() and header.layout.realizations else None


def _studies(datasets: Sequence[xr.Dataset], summary: Callable[[list[int]], xr.Dataset]) -> list[Study]:
    groups = group_studies(datasets)
    names = study_names([datasets[group[0]] for group in groups])
    return sorted((Study(n, summary(group)) for n, group in zip(names, groups, strict=True)), key=_by_value)


def _by_value(study: Study) -> list[str | float]:
    """Put cells=4 before cells=16."""
    return [float(part) if n % 2 else part for n, part in enumerate(re.split(r"(\d+\.?\d*)", study.name))]


def write_report(studies: list[Study], folder: Path, is_ours: bool = False) -> list[str]:
    """Write NAME.pdf, NAME.png and NAME.dat for each chart, with the studies overlaid. Return the names."""
    # matplotlib is slow to load, and the table need not wait for it.
    from .figures.drawing import rendered
    from .figures.styles import Styles

    strategies = [strategy for study in studies for strategy in strategies_of(study.summary)]
    own = {strategy.label for strategy in strategies if strategy.user_defined}
    styles = Styles((strategy.label for strategy in strategies), (study.name for study in studies), own)
    shown = list(charts(studies))
    files = dict(ChainMap(*map_in_forks(partial(rendered, styles), shown)))
    files |= {f"{chart.name}.dat": dat_table(chart).encode() for chart in shown}
    remove_charts(folder, is_ours)
    for name, content in files.items():
        with output_file(folder / name) as path:
            path.write_bytes(content)
    return [chart.name for chart in shown]


def remove_charts(folder: Path, is_ours: bool) -> None:
    """Remove an earlier report. In a folder of the user's, a name counts only with all three of its files."""
    for name in {path.stem for path in folder.glob("*") if CHART_NAME.fullmatch(path.stem)}:
        paths = [path for suffix in _SUFFIXES if (path := folder / f"{name}{suffix}").is_file()]
        for path in paths if is_ours or len(paths) == len(_SUFFIXES) else ():
            path.unlink(missing_ok=True)
