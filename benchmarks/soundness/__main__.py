"""Try to fool the fast search with random networks. Exits with 1 if that works."""

import argparse
import sys
from collections import Counter

from .campaign import FAMILIES, Tally, run
from .large_campaign import run_large, show_large
from .proofs import false_bounds, run_proofs, show_proofs
from .variants import VARIANTS, run_variant


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soundness", description=__doc__)
    parser.add_argument("--networks", type=int, default=300_000)
    parser.add_argument(
        "--extended", type=int, default=0, help="how many to add with shared budgets and caps"
    )
    parser.add_argument("--long", type=int, default=0, help="how many more of those, of 4 to 30 users")
    parser.add_argument("--carriers", type=int, default=0, help="how many to add with 1 to 6 carriers")
    parser.add_argument("--published", type=int, default=0, help="how many to add for the paper's methods")
    parser.add_argument(
        "--tight", action="store_true", help="minimum rates that no simple allocation meets, and every goal"
    )
    parser.add_argument("--first", type=int, default=0, help="the batch to begin with, to repeat a fault")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--scip", type=int, default=200, help="how many networks of each family SCIP also gets"
    )
    parser.add_argument("--steps", type=int, default=60, help="of the local search from each start")
    parser.add_argument("--large", type=int, default=0, help="how many networks of 7 to 60 users to add")
    parser.add_argument("--nodes", type=int, default=200_000, help="the highest cap on those")
    parser.add_argument("--proofs", type=int, default=0, help="how many solves to prove")
    parser.add_argument("--refute", action="store_true", help="give the checker the bounds that prove false")
    parser.add_argument("--variant", choices=VARIANTS, help="change one line of the search first")
    options = vars(parser.parse_args())
    if variant := options.pop("variant"):
        own = ("--variant", variant, f"--variant={variant}")
        finished = run_variant(variant, [word for word in sys.argv[1:] if word not in own])
        print(finished.stdout + finished.stderr, end="")
        return finished.returncode
    faults = 0
    for family in FAMILIES:
        count, seed = options["networks" if family == "basic" else family], options["seed"]
        tally = run(
            count, seed, options["scip"], options["steps"], family, options["first"], options["tight"]
        )
        faults += len(tally.faults)
        if tally.networks:
            _show(family, tally)
    large = run_large(options["large"], options["seed"], options["nodes"])
    if large.networks:
        show_large(large)
    if options["proofs"]:
        show_proofs(proofs := run_proofs(options["proofs"], options["seed"], first=options["first"]))
        faults += len(proofs.faults)
    if options["refute"]:
        verdicts = Counter(false_bounds(500, options["seed"], options["extended"] > 0))
        print(f"The checker on false bounds: {dict(verdicts)}")
    return 1 if faults or large.faults else 0


def _show(family: str, tally: Tally) -> None:
    print(
        f"{family}: {tally.networks:,} networks, {tally.solves.total():,} solves, {tally.infeasible:,} "
        f"infeasible, {tally.capped:,} capped ({tally.unfinished:,} at the highest cap)"
    )
    for name, count in tally.solves.items():
        print(f"  {name:28} {count:>9,} solves, at most {tally.most_boxes[name]:,} boxes")
    for rival, count in tally.feasible.items():
        print(f"  {rival:28} {count:>9,} feasible, {tally.close[rival]:,} within 0.1 % of the answer")
    print(*tally.faults[:20], f"{len(tally.faults):,} faults", sep="\n", flush=True)


sys.exit(main())
