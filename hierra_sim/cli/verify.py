"""`hierra-sim verify`: find damaged tiles, and have them solved again."""

import argparse
import shlex

from .exits import COMPLETE, FAILURE, say

_TILES_SHOWN = 50
_PROBLEMS_SHOWN = 6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE", help="a path or an fsspec URL")
    parser.add_argument(
        "--redo", action="store_true", help="erase the damaged tiles, for the next run to solve"
    )


def main(args: argparse.Namespace) -> int:
    from ..store.files import open_files
    from ..store.header import read_header
    from ..store.verify import check_metadata, make_pending, verify

    files = open_files(args.store)
    header = read_header(files)
    layout = header.layout
    solves, damaged = 0, []
    for finding in verify(files, header):
        if not finding.problems:
            solves += finding.solves
            continue
        damaged.append(finding.tile)
        if len(damaged) <= _TILES_SHOWN:
            rows, columns = layout.span(finding.tile)
            low, high = (header.definition["power_dbm"][i] for i in (columns[0], columns[-1]))
            say(f"tile {finding.tile} (realizations {rows[0]} to {rows[-1]}, {low:g} to {high:g} dBm):")
            say("\n".join(f"  {problem}" for problem in finding.problems[:_PROBLEMS_SHOWN]))
    if wrong := check_metadata(files, header):
        say(f"Missing or changed: {', '.join(wrong)}. The command that made the study restores that.")
    others = layout.realizations * layout.powers * layout.strategies - solves
    rest = f"; {others:,} are pending{' or in damaged tiles' * bool(damaged)}" if others else ""
    say(f"{solves:,} solves are in order{rest}.")
    if not damaged:
        return FAILURE if wrong else COMPLETE
    count = f"{len(damaged)} damaged tile{'s' * (len(damaged) > 1)}"
    if args.redo:
        make_pending(files, damaged, say)
        say(f"Erased {count}. The command that made the study now solves what is missing.")
        return COMPLETE
    say(f"{count}. To redo: hierra-sim verify --redo {shlex.quote(args.store)}, then run the study again.")
    return FAILURE
