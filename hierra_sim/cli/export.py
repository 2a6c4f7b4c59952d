"""`hierra-sim export`."""

import argparse
from pathlib import Path

from .exits import COMPLETE, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE", help="a study's store: a path or a URL")
    parser.add_argument(
        "file",
        metavar="FILE",
        type=Path,
        help=".csv (a row for each solve), .nc (the dataset), .mat or .npz (arrays, with gains and powers)",
    )


def main(args: argparse.Namespace) -> int:
    from ..analysis.exports import export
    from ..analysis.reading import blocks
    from ..status import STATUS_NAMES
    from ..store import open_results

    ds, path = open_results(args.store), args.file.expanduser()
    counts = [0] * len(STATUS_NAMES)
    for _, block in blocks(ds, []):
        counts = [count + int((block["status"] == code).sum()) for code, count in enumerate(counts)]
    export(ds, path)
    solves = ", ".join(f"{count:,} {name}" for name, count in zip(STATUS_NAMES, counts, strict=True) if count)
    say(f"Wrote {path}. Solves: {solves}.")
    return COMPLETE
