"""`hierra-sim report`, with which `hierra-sim run` also ends."""

import argparse
import hashlib
import os
import textwrap
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ..errors import InputError
from .exits import COMPLETE, say

if TYPE_CHECKING:
    from ..analysis.presentation import Study
    from ..analysis.statistics.parts import Map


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


class Summed(NamedTuple):
    """Stores, summed up."""

    # Their `inputs_hash`, from before they were read.
    inputs: str | None
    studies: list["Study"]
    repeated_realizations: int


def show_report(stores: list[str], out: Path | None, summed: Summed | None = None) -> None:
    """Print the summary table, bring the figures and their .dat tables up to date, and say where."""
    from ..analysis.stamp import inputs_hash, read_stamp
    from .console import print_parts

    stores, folder = _stores_and_folder(stores, out)
    inputs = summed.inputs if summed else inputs_hash(stores)
    if shown := read_stamp(folder, inputs):
        print_parts(shown["tables"])
        names = shown["names"]
    else:
        from ..analysis.report import summarize_stores
        from ..analysis.statistics.parts import on_threads

        names = _make_report(summed or Summed(inputs, *summarize_stores(stores, on_threads)), folder)
    say(f"Figures (.pdf, .png) and tables (.dat): {folder}")
    say(
        textwrap.fill(
            ", ".join(names), 80, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False
        )
    )


def sum_up(store: str, map: "Map") -> Summed | None:
    """For `show_report`, on a run's workers. None for a small store, or if they fail: it can do without."""
    from ..analysis.report import summarize_stores
    from ..analysis.stamp import inputs_hash
    from ..analysis.tile_reading import open_tiled

    with suppress(Exception):
        if (tiled := open_tiled(store)) and tiled.is_large:
            return Summed(inputs_hash([store]), *summarize_stores([store], map))
    return None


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
    for module in (".table", "..analysis.report"):
        import_module(module, __package__)
    import_module("..analysis.figures.rendering", __package__).load_fonts()


def _make_report(summed: Summed, folder: Path) -> list[str]:
    from ..analysis.report import report_files, write_files
    from ..analysis.stamp import write_stamp
    from .console import Part, print_parts
    from .table import tables

    inputs, studies, repeated = summed
    parts = tables(studies)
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
