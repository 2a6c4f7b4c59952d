"""`hierra-sim status`: what a store has solved, also while a run is writing it."""

import argparse

from .exits import COMPLETE, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE", help="a path or an fsspec URL")


def main(args: argparse.Namespace) -> int:
    from ..status import STATUS_NAMES, Status
    from ..store.claim import holders
    from ..store.files import open_files
    from ..store.header import read_header
    from ..store.inventory import take_inventory
    from ..study.driver.progress import shortfalls

    files = open_files(args.store)
    header = read_header(files)
    inventory, layout = take_inventory(files, header), header.selected.layout
    total = int(inventory.counts.sum())
    done = total - inventory.count(Status.PENDING)
    users = f"{layout.users} users" + (f" on {layout.carriers:,} carriers" if layout.carriers else "")
    users += f", {layout.antennas} antennas" * bool(layout.antennas)
    say(f"{files.url}: {layout.realizations:,} realizations, {layout.powers} powers, {users}")
    say(f"{done:,} of {total:,} solves are done ({100 * done // total} %).\n")

    always = (Status.OPTIMAL, Status.INFEASIBLE, Status.PENDING)
    shown = [
        status
        for status in (*list(Status)[1:], Status.PENDING)
        if status in always or inventory.count(status)
    ]
    rows = [["strategy", *(STATUS_NAMES[status] for status in shown)]]
    rows += [
        [label, *(f"{n:,}" for n in counts[shown])]
        for label, counts in zip(inventory.labels, inventory.counts, strict=True)
    ]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    for label, *cells in rows:
        say("  ".join([label.ljust(first), *map(str.rjust, cells, widths)]))

    lines = shortfalls(inventory)
    if inventory.damaged:
        lines.append(
            f"{len(inventory.damaged)} damaged tile(s) count as pending; `hierra-sim verify` names them."
        )
    if header.selection and layout != header.layout:
        others = [label for label in header.labels if label not in inventory.labels]
        lines.append(
            f"That is what the last run asked for. The store has {header.layout.powers} powers"
            + f", and also {', '.join(others)}" * bool(others)
            + "."
        )
    runs = holders(files)
    lines += [f"Claimed by {run}." for run in runs]
    if done < total and not runs:
        lines.append("No run is at work on it. The command that began it resumes it.")
    if lines:
        say("\n" + "\n".join(lines))
    return COMPLETE
