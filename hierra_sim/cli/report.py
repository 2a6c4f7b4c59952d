"""`hierra-sim report`, with which `hierra-sim run` also ends."""

import argparse
import hashlib
import os
import textwrap
from importlib import import_module
from pathlib import Path

from .exits import COMPLETE, say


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


def main(args: argparse.Namespace) -> int:
    show_report(args.stores, args.out)
    return COMPLETE


def show_report(stores: list[str], out: Path | None) -> None:
    """Print the summary table, write the figures and their .dat tables, and say where."""
    from ..analysis.report import summarize_studies, write_report
    from ..store import open_results
    from .table import print_tables

    stores = list(dict.fromkeys(found for store in stores for found in _stores_in(str(store))))
    datasets = [open_results(store) for store in stores]
    studies = summarize_studies(datasets)
    print_tables(studies)
    repeated = sum(ds.sizes["realization"] for ds in datasets)
    repeated -= sum(study.summary.attrs["realizations"] for study in studies)
    if repeated:
        say(f"{repeated:,} realizations are the same channels as in another store, and count once.")

    folder = out.expanduser() if out else _default_folder(stores)
    _import_matplotlib()
    names = write_report(studies, folder)
    say(f"Figures (.pdf, .png) and tables (.dat): {folder}")
    say(
        textwrap.fill(
            ", ".join(names), 80, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False
        )
    )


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


def _default_folder(stores: list[str]) -> Path:
    """Beside the first store; for a remote one, in the working folder."""
    first = stores[0].removeprefix("file://")
    path = Path(first.rstrip("/").rpartition("/")[2] if "://" in first else first)
    if path.name in ("", ".."):
        path = path.resolve()
    if len(stores) == 1:
        return path.with_name(f"{path.name.removesuffix('.zarr')}-report")
    names = "\n".join(sorted(Path(store).name for store in stores))
    return path.with_name(f"report-{hashlib.sha256(os.fsencode(names)).hexdigest()[:8]}")
