"""The least-power stage of the paper's study by the three methods. Writes the table in docs/paper.md."""

from pathlib import Path

import numpy as np

import hierra_sim as hs
from hierra_sim.solvers import engine, rows
from hierra_sim.solvers.goals import SEEKING
from hierra_sim.solvers.options import SolverOptions
from hierra_sim.status import Status

from .solvers.tables import duration, markdown, replace_table, rounded
from .solvers.works import cells

COLUMNS = ["tolerance", "method", "solved", "out of memory", "out of time", "median boxes", "median time"]
ENDS = Status.OPTIMAL, Status.MEMORY_LIMIT, Status.TIME_LIMIT
# Each tolerance, and on how many drops.
WORKS = {"0.01 W": ({"rtol": 0.0, "atol": 0.01}, 300), "1 %": ({"rtol": 0.01}, 100)}


def main() -> None:
    table = []
    for name, (tolerance, drops) in WORKS.items():
        net = cells(4, drops)
        first = hs.max_throughput(net)
        goal = SEEKING["power"]._replace(throughput=0.95 * first.value)
        for method in ("plain", "paper", "fast"):
            options = SolverOptions(method, max_memory="50MB", max_seconds=0.752, **tolerance)
            results = engine.solve(net, goal, options, first.power, asked=frozenset())
            solved, *stopped = (int((results[:, rows.STATUS] == end).sum()) for end in ENDS)
            seconds = results[:, rows.SECONDS]
            work = [rounded(np.median(results[:, rows.NODES])), duration(np.median(seconds))]
            table.append([name, f"`{method}`", f"{solved:,} of {drops:,}", *map(str, stopped), *work])
    print(text := markdown(COLUMNS, table))
    replace_table(Path(__file__).parents[1] / "docs" / "paper.md", "least-power", text)


main()
