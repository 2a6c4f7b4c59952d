"""`hierra-sim report`, with which `hierra-sim run` also ends."""

import argparse
import hashlib
import os
import textwrap
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from ..errors import InputError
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
    """Print the summary table, bring the figures and their .dat tables up to date, and say where."""
    from ..analysis.stamp import inputs_hash, read_stamp
    from .console import print_parts

    stores, folder = _stores_and_folder(stores, out)
    inputs = inputs_hash(stores)
    if shown := read_stamp(folder, inputs):
        print_parts(shown["tables"])
        names = shown["names"]
    else:
        names = _make_report(stores, folder, inputs)
    say(f"Figures (.pdf, .png) and tables (.dat): {folder}")
    say(
        textwrap.fill(
            ", ".join(names), 80, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False
        )
    )


def is_up_to_date(stores: list[str], out: Path | None) -> bool:
    """Whether `show_report` would only print."""
    from ..analysis.stamp import inputs_hash, read_stamp

    stores, folder = _stores_and_folder(stores, out)
    return read_stamp(folder, inputs_hash(stores)) is not None


def preload() -> None:
    """Load what a report needs, which a run can do while it waits for its workers."""
    from ..analysis.stamp import inputs_hash

    # Our code is hashed now, in case it is edited during the run.
    inputs_hash([])
    _import_matplotlib()
    for module in (".table", "..analysis.report", "..analysis.figures.rendering"):
        import_module(module, __package__)


def _make_report(stores: list[str], folder: Path, inputs: str | None) -> list[str]:
    from ..analysis.report import report_files, summarize_studies, write_files
    from ..analysis.stamp import write_stamp
    from ..store import open_results
    from .console import Part, print_parts
    from .table import tables

    datasets = [open_results(store) for store in stores]
    studies = summarize_studies(datasets)
    parts = tables(studies)
    repeated = sum(ds.sizes["realization"] for ds in datasets)
    repeated -= sum(study.summary.attrs["realizations"] for study in studies)
    if repeated:
        text = f"{repeated:,} realizations are the same channels as in another store, and count once."
        parts.append(Part(text=text))
    print_parts(parts)

    _import_matplotlib()
    files = report_files(studies)
    names = write_files(files, folder)
    if inputs:
        # Without a stamp the report is only made again.
        with suppress(InputError, OSError):
            write_stamp(folder, inputs, files, {"tables": parts, "names": names})
    return names


def _import_matplotlib() -> None:
    """Files need no backend, and the one that a notebook exports may not be installed here."""
    backend = os.environ.pop("MPLBACKEND", None)
    try:
        import_module("matplotlib")
    finally:
        if backend is not None:
            os.environ["MPLBACKEND"] = backend


def _stores_and_folder(given: list[str], out: Path | None) -> tuple[list[str], Path]:
    stores = list(dict.fromkeys(found for store in given for found in _stores_in(str(store))))
    return stores, out.expanduser() if out else _default_folder(stores)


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
