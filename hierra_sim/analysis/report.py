"""Summarize studies, and write their figures and tables."""

from collections import ChainMap
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import xarray as xr

from ..processes import map_in_forks
from ..store.dataset import open_selection
from ..store.files import open_files
from ..store.header import Header, read_header
from ..store.reader import Reader
from ..store.schema import LEDGER, Selection
from .exports import output_file
from .figures.catalogue import CHART_NAME, charts
from .figures.charts import dat_table
from .keys import Study, keyed
from .latex import latex_table
from .parts import Map, on_threads
from .pooling import group_studies, share_channels
from .summary import outline, summaries_of, summarize_stores
from .view import Report, View, labels_for

_SUFFIXES = (".pdf", ".png", ".dat")
_TABLE, _OUR_MARK = "table.tex", "% Written by hierra-sim, and replaced by its next report.\n"


def studies_of_stores(
    stores: Sequence[str | Reader], unservable: str, map: Map = on_threads, view: View | None = None
) -> tuple[list[Study], int]:
    """Return the stores' studies, and the number of realizations that repeat another store's."""
    view = view or View()
    opened = [store if isinstance(store, Reader) else _open(store, view) for store in stores]
    outlines = [outline(each.header) if isinstance(each, Reader) else each for each in opened]
    summaries = []
    for group in group_studies(outlines):
        own = [opened[index] for index in group]
        readers = [each for each in own if isinstance(each, Reader)]
        if len(readers) < len(own) or share_channels([outlines[index] for index in group]):
            datasets = [
                open_selection(each.url, each.header) if isinstance(each, Reader) else each for each in own
            ]
            summaries += summaries_of(datasets, unservable)
        else:
            summaries.append(summarize_stores(readers, unservable, map, view))
    counted = sum(summary.attrs["realizations"] for summary in summaries)
    return keyed(summaries, view.x), sum(ds.sizes["realization"] for ds in outlines) - counted


def _open(store: str, view: View) -> Reader | xr.Dataset:
    """Return a dataset for a store without tiles, such as a copy that xarray has saved."""
    files = open_files(store)
    header = read_header(files, copies=True)
    if LEDGER not in files.names() or not header.layout.realizations:
        return open_selection(store)
    return Reader(files.url, _widened(header, view))


def _widened(header: Header, view: View) -> Header:
    """Add to what the last run has asked for the stored strategies and budgets that the view names."""
    if header.selection is None:
        return header
    budgets = [
        index for index, dbm in enumerate(header.definition["power_dbm"]) if dbm in (view.budgets or ())
    ]
    named = {label for name in view.strategies or () for label in labels_for(name, header.strategies)}
    strategies = [index for index, label in enumerate(header.labels) if label in named]
    # The last run's strategies stay, since gaps may be to them, unless they may lack these budgets.
    every, last = header.strategies, header.selection
    if strategies:
        optima = [
            index
            for index in last.strategies
            if every[index].name == "tp" or set(budgets) <= set(last.budgets)
        ]
        strategies = list(dict.fromkeys([*strategies, *optima]))
    budgets = list(dict.fromkeys([*last.budgets, *budgets]))
    return replace(header, selection=Selection(tuple(budgets), tuple(strategies or last.strategies)))


def write_report(report: Report, folder: Path, is_ours: bool = False) -> list[str]:
    """Write NAME.pdf, NAME.png and NAME.dat for each chart, and the table as LaTeX. Return the names."""
    # matplotlib is slow to load, and the table need not wait for it.
    from .figures.drawing import rendered
    from .figures.styles import Styles

    styles, shown = Styles.of(report), list(charts(report))
    files = dict(ChainMap(*map_in_forks(partial(rendered, styles), shown)))
    files |= {f"{chart.name}.dat": dat_table(chart).encode() for chart in shown}
    table = _name_of_table(folder)
    files[table] = (_OUR_MARK + latex_table(report)).encode()
    remove_charts(folder, is_ours)
    for name, content in files.items():
        with output_file(folder / name) as path:
            path.write_bytes(content)
    return [*(chart.name for chart in shown), table]


def _name_of_table(folder: Path) -> str:
    """A paper's folder may have a file of the usual name already."""
    with suppress(FileNotFoundError, NotADirectoryError):
        if not (folder / _TABLE).read_bytes().startswith(_OUR_MARK.encode()):
            return f"hierra-sim-{_TABLE}"
    return _TABLE


def remove_charts(folder: Path, is_ours: bool) -> None:
    """Remove an earlier report. In a folder of the user's, a name counts only with all three of its files."""
    if is_ours:
        (folder / _name_of_table(folder)).unlink(missing_ok=True)
    for name in {path.stem for path in folder.glob("*") if CHART_NAME.fullmatch(path.stem)}:
        paths = [path for suffix in _SUFFIXES if (path := folder / f"{name}{suffix}").is_file()]
        for path in paths if is_ours or len(paths) == len(_SUFFIXES) else ():
            path.unlink(missing_ok=True)
