"""`hierra-sim report`, with which `hierra-sim run` also ends."""

import argparse
import hashlib
import os
import textwrap
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from .exits import COMPLETE, say

if TYPE_CHECKING:
    from ..analysis.keys import Study
    from ..analysis.parts import Map
    from ..analysis.view import View
    from ..store.reader import Reader
    from ..study.config.schema import ReportConfig


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "stores",
        nargs="*",
        default=["results"],
        metavar="STORE",
        help="a store, or a folder of them (default: results). Seeds are pooled, and other keys are axes",
    )
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="for the figures and .dat tables (default: beside the store)"
    )
    parser.add_argument(
        "--unservable",
        choices=("exclude", "zero"),
        default="exclude",
        help="whether realizations that nobody can serve are left out of the means (default), or count as 0",
    )
    add = parser.add_argument
    add(
        "--x",
        metavar="KEY",
        help="the horizontal axis: P, or a key that differs (default: that with most values)",
    )
    add("--strategies", metavar="A,B", help="show only these, in this order")
    add(
        "--label",
        action="append",
        metavar="LABEL=STRATEGY",
        help="as in Proposed=my_module.allocate; repeatable",
    )
    add("--budgets", metavar="DBM", help="those of the table, as in --budgets=-10,0,10")
    add("--unit", metavar="UNIT", help="of rates: bit/s/Hz, bit/s, kbit/s, Mbit/s or Gbit/s")
    add("--log", nargs="?", const="y", choices=("x", "y", "xy"), help="logarithmic axes (default: y)")
    add("--no-notes", action="store_true", help="leave the notes on the sample out of the figures")


def main(args: argparse.Namespace) -> int:
    from ..store.files import stores_in
    from ..study.config.keys import KEYS
    from ..study.config.schema import ReportConfig
    from ..study.config.values import read_value

    lists = {name: getattr(args, name) for name in ("strategies", "budgets")}
    given = {
        name: read_value(KEYS[f"report.{name}"], f"[{text.strip('[]')}]")
        for name, text in lists.items()
        if text
    }
    view = view_of(
        ReportConfig(
            args.x, labels=args.label, unit=args.unit, log=args.log, notes=not args.no_notes, **given
        )
    )
    stores = list(dict.fromkeys(found for store in args.stores for found in stores_in(store)))
    show_report(stores, args.out, args.unservable, view)
    return COMPLETE


def view_of(keys: "ReportConfig") -> "View":
    from ..analysis.view import View
    from ..study.config.keys import KEYS
    from ..study.config.values import as_floats

    budgets = None if keys.budgets is None else as_floats(KEYS["report.budgets"], keys.budgets)
    return View(keys.x, keys.strategies, keys.labels, budgets, keys.unit, keys.log, keys.notes)


def show_report(
    stores: "Sequence[str | Reader]",
    out: str | Path | None,
    unservable: str,
    view: "View",
    studies: "list[Study] | None" = None,
) -> None:
    """Print the summary table, write the figures, and say where. A run may have summed up its `studies`."""
    from ..analysis.report import studies_of_stores, write_report
    from ..analysis.view import arrange
    from .table import print_tables

    urls = list(dict.fromkeys(getattr(store, "url", str(store)) for store in stores))
    folder = Path(out).expanduser() if out else default_folder(urls)
    studies, repeated = (studies, 0) if studies else studies_of_stores(stores, unservable, view=view)
    report = arrange(studies, view)
    print_tables(report)
    if repeated:
        say(f"{repeated:,} realizations are the same channels as in another store, and count once.")
    _import_matplotlib()
    names = ", ".join(write_report(report, folder, is_ours=out is None))
    say(f"Figures (.pdf, .png) and tables (.dat): {folder}")
    say(textwrap.fill(names, 80, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False))


def sum_up(reader: "Reader", unservable: str, view: "View", map: "Map") -> "list[Study] | None":
    """Sum up a large store on a run's workers. If they fail, `show_report` can do without."""
    from ..analysis.parts import is_large
    from ..analysis.report import studies_of_stores

    with suppress(Exception):
        if is_large(reader):
            return studies_of_stores([reader], unservable, map, view)[0]
    return None


def preload() -> None:
    """Load what a report needs, which a run can do while it waits for its workers."""
    # The report meets the same fault, and shows it.
    with suppress(Exception):
        _import_matplotlib()
        # xarray would import Dask's arrays for its first dataset.
        for module in (".table", "..analysis.report", "dask.array"):
            import_module(module, __package__)
        import_module("..analysis.figures.drawing", __package__).load_fonts()


def _import_matplotlib() -> None:
    """Files need no backend, and the one that a notebook exports may not be installed here."""
    backend = os.environ.pop("MPLBACKEND", None)
    try:
        import_module("matplotlib")
    finally:
        if backend is not None:
            os.environ["MPLBACKEND"] = backend


def default_folder(stores: list[str]) -> Path:
    """It lies beside the first store, or for a remote one in the working folder."""
    first = stores[0].removeprefix("file://")
    path = Path(first.rstrip("/").rpartition("/")[2] if "://" in first else first)
    if path.name in ("", ".."):
        path = path.resolve()
    if len(stores) == 1:
        return path.with_name(f"{path.name.removesuffix('.zarr')}-report")
    names = "\n".join(sorted(Path(store).name for store in stores))
    return path.with_name(f"report-{hashlib.sha256(os.fsencode(names)).hexdigest()[:8]}")
