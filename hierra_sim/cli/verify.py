"""`hierra-sim verify`: find damaged tiles, and have them solved again."""

import argparse
import shlex
import time
from typing import TYPE_CHECKING

from .exits import COMPLETE, FAILURE, say

if TYPE_CHECKING:
    from ..store.reader import Reader
    from ..store.schema import Tile

# The seconds for the whole sample of proofs, and for one.
_PROOF_SECONDS, _EACH_SECONDS = 3.0, 1.0
_TILES_SHOWN = 50
_PROBLEMS_SHOWN = 6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE", help="a path or an fsspec URL")
    parser.add_argument(
        "--redo", action="store_true", help="erase the damaged tiles, for the next run to solve"
    )
    parser.add_argument(
        "--sample", type=int, default=100, metavar="N", help="the most solves to prove, in 3 s (default: 100)"
    )


def main(args: argparse.Namespace) -> int:
    from ..store.files import open_files
    from ..store.header import read_header
    from ..store.reader import Reader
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
    if args.sample > 0:
        damaged += _prove_sample(Reader(files.url, header), args.sample, damaged)
    if not damaged:
        return FAILURE if wrong else COMPLETE
    count = f"{len(damaged)} damaged tile{'s' * (len(damaged) > 1)}"
    if args.redo:
        make_pending(files, damaged, say)
        say(f"Erased {count}. The command that made the study now solves what is missing.")
        return COMPLETE
    say(f"{count}. To redo: hierra-sim verify --redo {shlex.quote(args.store)}, then run the study again.")
    return FAILURE


def _prove_sample(reader: "Reader", size: int, damaged: list["Tile"]) -> list["Tile"]:
    """Say how many are proved, and return the tiles with a false claim."""
    from ..proofs.sampling import Sample, prove_stored

    sample, false = Sample(reader, size, without=set(damaged)), []
    statuses: list[str] = []
    deadline = time.monotonic() + _PROOF_SECONDS
    for solve in sample:
        if statuses and time.monotonic() > deadline:
            break
        [outcome] = prove_stored([solve], _EACH_SECONDS)
        statuses.append(outcome.status)
        if outcome.status == "false":
            say(f"tile {solve.tile}: the bound of {solve} is false: {outcome.text}")
            false.append(solve.tile)
    if statuses:
        unproved = len(statuses) - statuses.count("proved") - len(false)
        rest = f"; {unproved:,} stayed unproved, for which `hierra-sim prove` has more time" * bool(unproved)
        say(f"Proved {statuses.count('proved'):,} of a sample of {len(statuses):,} bounds{rest}.")
    return list(dict.fromkeys(false))
