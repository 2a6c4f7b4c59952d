"""Measure fast, paper and SCIP, and write the tables and the figure of docs/performance.md."""

import argparse
from pathlib import Path

from ..mmp_data import Published
from . import extended_works, works
from .figure import draw
from .tables import COLUMNS, markdown, replace_table

DOCS = Path(__file__).parents[2] / "docs"


def main() -> None:
    names = ["users", "cells", "trade-offs", "large", "tolerances", "overheads"]
    names += ["shared-budgets", "extensions", "objectives", "carriers"]
    parser = argparse.ArgumentParser(prog="python -m benchmarks.solvers", description=__doc__)
    parser.add_argument(
        "--mmp-benchmark", type=Path, help="the folder with chan.h5; else our own Rayleigh draws"
    )
    parser.add_argument("--only", nargs="+", choices=names, default=names, help="the tables to measure")
    parser.add_argument(
        "--share",
        type=float,
        default=1.0,
        help="of the last four tables' instances; below 1, nothing is written",
    )
    options = parser.parse_args()
    published = options.mmp_benchmark and Published(options.mmp_benchmark)
    network = (lambda users: published.network("tp", users)) if published else works.rayleigh
    curves: dict = {"fast": {}, "paper": {}, "SCIP": {}}
    tables = {
        "users": (COLUMNS, works.over_users(network, curves)),
        "cells": (COLUMNS, works.four_cells()),
        "trade-offs": (COLUMNS, works.trade_offs()),
        "large": (COLUMNS[:-1], works.large()),
        "tolerances": (["work", "mean", "mean of the slowest 1 %"], works.tolerances()),
        "overheads": (["what", "cost"], works.overheads()),
        "shared-budgets": (
            ["work", "without", "with", "ratio"],
            extended_works.shared_budgets(options.share),
        ),
        "extensions": (COLUMNS, extended_works.against_scip(options.share)),
        "objectives": (COLUMNS[:-1], extended_works.objectives(options.share)),
        "carriers": (extended_works.CARRIER_COLUMNS, extended_works.carriers(options.share)),
    }
    for name in options.only:
        columns, rows = tables[name]
        table = markdown(columns, list(rows))
        print(table, flush=True)
        if options.share < 1:
            continue
        replace_table(DOCS / "performance.md", name, table)
        if name == "users":
            draw(curves, DOCS / "img" / "speed.png")


main()
