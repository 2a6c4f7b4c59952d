"""The least-power stage of the paper's study by the three methods. Writes the table in docs/paper.md."""

from pathlib import Path

import numpy as np

import hierra_sim as hs
from hierra_sim.solvers import engine, rows
from hierra_sim.solvers.goals import SEEKING
from hierra_sim.solvers.options import SolverOptions
from hierra_sim.status import Status

from .solvers.tables import duration, markdown, replace_table, rounded, size
from .solvers.works import cells

COLUMNS = ["tolerance", "method", "solved", "median boxes", "median time", "longest", "peak memory"]
# Each tolerance, and on how many drops.
WORKS = {"0.01 W": ({"rtol": 0.0, "atol": 0.01}, 200), "1 %": ({"rtol": 0.01}, 50)}


def main() -> None:
    table = []
    for name, (tolerance, drops) in WORKS.items():
        net = cells(4, drops)
        first = hs.max_throughput(net)
        goal = SEEKING["power"]._replace(throughput=0.95 * first.value)
        for method in ("plain", "paper", "fast"):
            options = SolverOptions(method, max_memory="50MB", **tolerance)
            results = engine.solve(net, goal, options, first.power)
            solved, seconds = (results[:, rows.STATUS] == Status.OPTIMAL).sum(), results[:, rows.SECONDS]
            work = [rounded(np.median(results[:, rows.NODES])), duration(np.median(seconds))]
            work += [duration(seconds.max()), size(results[:, rows.MEMORY].max())]
            table.append([name, f"`{method}`", f"{solved:,} of {drops:,}", *work])
    print(text := markdown(COLUMNS, table))
    replace_table(Path(__file__).parents[1] / "docs" / "paper.md", "least-power", text)


main()
