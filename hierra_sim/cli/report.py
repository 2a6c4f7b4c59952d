"""`hierra-sim report`, with which `hierra-sim run` also ends."""

import argparse
import hashlib
import os
import textwrap
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from .exits import COMPLETE, say

if TYPE_CHECKING:
    from ..analysis.parts import Map
    from ..analysis.presentation import Study


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "stores",
        nargs="+",
        metavar="STORE",
        help="a store, or a folder of them. Those that differ only in seed are pooled, the others overlaid",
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


def main(args: argparse.Namespace) -> int:
    show_report(args.stores, args.out, args.unservable)
    return COMPLETE


def show_report(
    stores: list[str], out: Path | None, unservable: str, studies: "list[Study] | None" = None
) -> None:
    """Print the summary table, write the figures, and say where. A run may have summed up its `studies`."""
    from ..analysis.report import studies_of_stores, write_report
    from .table import print_tables

    stores = list(dict.fromkeys(found for store in stores for found in _stores_in(str(store))))
    folder = out.expanduser() if out else default_folder(stores)
    studies, repeated = (studies, 0) if studies else studies_of_stores(stores, unservable)
    print_tables(studies)
    if repeated:
        say(f"{repeated:,} realizations are the same channels as in another store, and count once.")
    _import_matplotlib()
    names = ", ".join(write_report(studies, folder, is_ours=out is None))
    say(f"Figures (.pdf, .png) and tables (.dat): {folder}")
    say(textwrap.fill(names, 80, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False))


def sum_up(store: str, unservable: str, map: "Map") -> "list[Study] | None":
    """Sum up a large store on a run's workers. If they fail, `show_report` can do without."""
    from ..analysis.parts import is_large
    from ..analysis.report import open_reader, studies_of_stores

    with suppress(Exception):
        if (reader := open_reader(store)) and is_large(reader):
            return studies_of_stores([store], unservable, map)[0]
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


def _stores_in(store: str) -> list[str]:
    """A multirun leaves its stores in one folder."""
    if "://" in store:
        return [store]
    folder = Path(store).expanduser()
    inside = [] if os.path.exists(folder / "zarr.json") else sorted(folder.glob("*.zarr/zarr.json"))
    return [str(root.parent) for root in inside] or [str(folder)]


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
