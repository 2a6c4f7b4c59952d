"""How many workers one driver keeps busy. They are real Dask workers, whose solves wait and do not compute.

python -m benchmarks.dispatch [--write] [--only many|uneven] [--scale 0.1]

--write puts the tables in docs/scale.md.
"""

import argparse
import asyncio
import json
import logging
import os
import pickle
import re
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import chdir, contextmanager
from pathlib import Path

import numpy as np

from .solvers.tables import markdown, replace_table

ROOT = Path(__file__).resolve().parents[1]
# What a worker takes for one realization of the paper's study, writing included: see scale.py.
REALIZATION_SECONDS = 0.267 / 250
# Workers and realizations.
MANY = [(200, 10**6), (1500, 10**6), (1500, 10**7), (1500, 10**8)]
UNEVEN_WORKERS, UNEVEN_REALIZATIONS, SPREAD = 8, 100, 1000
# Budgets, and the longest wait of an algorithm that only waits.
UNEVEN = [("0:2:20", 1.0), ("20", 4.0)]
# The budgets of our own search, and its seconds for each node: it waits, so that 8 workers fit on one core.
SEARCHES = [("-10:5:10", 1e-5), ("-10", 3e-4), ("10", 4e-5)]
SEEDS = 1, 2, 3
ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT)}


def note_solve(started: float) -> None:
    with open("solves", "a") as file:
        file.write(f"{started} {time.time()}\n")


def serve(count: int, whole_tiles: bool, node_seconds: float) -> None:
    """Workers in this process, each with its own TLS connections."""
    import dask
    from distributed import Worker

    from hierra_sim.strategies import Strategy
    from hierra_sim.study.worker import bundle, task

    def wait_for_tile(pickled, assignment, count=lambda solved, left: None):
        layout = assignment.layout
        solves = layout.tile_realizations * layout.powers * layout.strategies
        count(0, solves)
        time.sleep(layout.tile_realizations * REALIZATION_SECONDS)
        count(solves, 0)
        return task.Ending.DONE

    def solve_slowly(strategy, instances, options, solve=Strategy.solve):
        started = time.time()
        outcome = solve(strategy, instances, options)
        time.sleep(max(0, started + node_seconds * outcome.nodes.sum() - time.time()))
        note_solve(started)
        return outcome

    if node_seconds:
        Strategy.solve = solve_slowly
    if whole_tiles:
        bundle.solve_tile, bundle.load_kernels = wait_for_tile, lambda pickled: None

    class Portless(Worker):
        def start_http_server(self, *args, **options):
            pass

    async def run() -> None:
        options = {"nthreads": 1, "memory_limit": 0, "host": "127.0.0.1", "needs_workdir": False}
        workers = [Portless(address, security=security, **options) for _ in range(count)]
        # All at once, as under srun.
        await asyncio.gather(*workers)
        await asyncio.to_thread(sys.stdin.read)
        os._exit(0)

    address, security = pickle.load(sys.stdin.buffer)
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    # A worker's watch over its own process would use up the cores that all of them share here.
    slow = dict.fromkeys(["tick.interval", "tick.cycle", "system-monitor.interval"], "1h")
    quiet = {
        "worker.profile.enabled": False,
        "worker.http.routes": [],
        "worker.memory.monitor-interval": "1h",
    }
    dask.config.set({f"distributed.admin.{key}": value for key, value in slow.items()})
    dask.config.set({f"distributed.{key}": value for key, value in quiet.items()})
    # Each thread that waits for the GIL wakes at this interval, and a thousand of them can swamp the kernel.
    sys.setswitchinterval(1)
    asyncio.run(run())


@contextmanager
def waiting_workers(workers: int, whole_tiles: bool, node_seconds: float = 0):
    from hierra_sim.cluster.scheduler import LOOPBACK, open_scheduler

    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, 16384), hard))
    command = command_for("serve", workers, whole_tiles, node_seconds)
    with (
        open_scheduler(LOOPBACK, False) as (cluster, client),
        subprocess.Popen(command, stdin=subprocess.PIPE, env=ENVIRONMENT) as process,
    ):
        pickle.dump((cluster.scheduler_address, cluster.security), process.stdin)
        process.stdin.flush()
        while cluster.scheduler.total_nthreads < workers:
            if process.poll() is not None:
                sys.exit("the workers could not start")
            time.sleep(0.1)
        yield client


def many(workers: int, sizes: list[int]) -> list[dict]:
    """The run loop on the paper's study with its default tiles. A wait stands in for each tile."""
    import psutil

    from hierra_sim.cluster.pool import Pool
    from hierra_sim.study.config.compose import Composer, to_study_config
    from hierra_sim.study.config.plan import plan
    from hierra_sim.study.driver.dispatch import dispatch
    from hierra_sim.study.driver.progress import Progress
    from hierra_sim.study.driver.workers import SharedCluster, Workers

    def measure(pool: Pool, realizations: int, folder: str) -> dict:
        study = plan(to_study_config(Composer().compose([f"realizations={realizations}", f"store={folder}"])))
        told = Workers(SharedCluster([study], pool.client, print), study)
        told._checked = pool
        progress = Progress(study.files, study.header, range(realizations), study.options)
        scheduler = pool.client.cluster.scheduler
        tasks, started, cpu = scheduler.n_tasks, time.perf_counter(), time.process_time()
        dispatch(told, progress.assignments(), pool.check, progress.update)
        wall, cpu = time.perf_counter() - started, time.process_time() - cpu
        assert progress.done == progress.total
        files = psutil.Process().num_fds()
        return {"wall": wall, "cpu": cpu, "tasks": scheduler.n_tasks - tasks, "files": files}

    with waiting_workers(workers, True) as client, tempfile.TemporaryDirectory() as folder:
        pool = Pool(client)
        return [measure(pool, realizations, folder) for realizations in sizes]


def uneven(budgets: str, seed: int, longest: float, node_seconds: float) -> dict:
    """A whole study of 20 links with its default tiles: of `tp`, or of a wait that is log-uniform by draw."""
    from distributed import get_task_stream

    import hierra_sim as hs
    from hierra_sim.study.driver.execute import Observer

    shown = []
    Observer.progress = lambda self, done, total, activity: shown.append((time.time(), done, activity))

    def waits(net):
        # A Rayleigh gain is exponential.
        quantile, started = np.exp(-1e-3 * net.gain[0, 0]), time.time()
        time.sleep(longest / SPREAD**quantile)
        note_solve(started)
        return net.p_max

    keys = {"scenario": {"name": "rayleigh", "users": 20}, "power_dbm": budgets, "seed": seed}
    keys |= {"strategies": ["tp"], "solver": {"rtol": 0.01}} if node_seconds else {"strategies": [waits]}
    with (
        tempfile.TemporaryDirectory() as folder,
        chdir(folder),
        waiting_workers(UNEVEN_WORKERS, False, node_seconds) as client,
    ):
        with get_task_stream(client) as stream:
            hs.run(**keys, realizations=UNEVEN_REALIZATIONS, store="a.zarr", client=client)
        starts, ends = np.loadtxt("solves").T
    first, span = starts.min(), ends.max() - starts.min()
    parts = [part for task in stream.data for part in task["startstops"] if part["action"] == "compute"]

    def in_tasks(until: float) -> float:
        spans = np.clip([(part["start"], part["stop"]) for part in parts], first, until)
        return np.diff(spans).sum() / (until - first) / UNEVEN_WORKERS

    halfway = next(activity for at, _, activity in shown if at >= first + span / 2)
    said = re.search(r"about (.*) left", halfway)
    return {
        "solves": len(starts),
        "span": span,
        "busy": in_tasks(ends.max()),
        "busy_before_last": in_tasks(starts.max()),
        "in_solves": (ends - starts).sum() / span / UNEVEN_WORKERS,
        "steps": len({done for _, done, _ in shown}) - 1,
        "said": said and said[1],
        "spread": (ends - starts).max() / (ends - starts).min(),
        "possible": min(1, (ends - starts).sum() / (ends - starts).max() / UNEVEN_WORKERS),
    }


def command_for(*function_and_arguments) -> list[str]:
    return [sys.executable, "-m", "benchmarks.dispatch", "--call", json.dumps(function_and_arguments)]


def call(*function_and_arguments):
    """Call a function of this module in a new process, so that no case inherits another's patches."""
    return json.loads(subprocess.check_output(command_for(*function_and_arguments), env=ENVIRONMENT))


def many_table(scale: float) -> tuple[list[str], list[list[str]]]:
    rows = []
    for full in dict(MANY):
        workers = max(1, round(full * scale))
        sizes = [round(size * scale) for count, size in MANY if count == full]
        for size, got in zip(sizes, call("many", workers, sizes), strict=True):
            work = size * REALIZATION_SECONDS
            counts = [f"{number:,.0f}" for number in (workers, size, got["tasks"], got["files"])]
            times = [f"{got[key]:.1f} s" for key in ("wall", "cpu")]
            rows.append([*counts, *times, *(f"{work / got[key]:,.0f}" for key in ("wall", "cpu"))])
    head = ["workers", "realizations", "tasks", "open files", "time", "driver's CPU"]
    return [*head, "workers busy, measured", "cores it could feed, worked out"], rows


def uneven_table(scale: float) -> tuple[list[str], list[list[str]]]:
    def span_of(runs: list[dict], key: str, factor: float, unit: str) -> str:
        ends = dict.fromkeys(f"{factor * pick(run[key] for run in runs):,.0f}" for pick in (min, max))
        return " to ".join(ends) + unit

    cases = [("a wait", budgets, longest * scale, 0) for budgets, longest in UNEVEN]
    cases += [(f"`tp` at {dbm} dBm", dbm, 0, seconds * scale) for dbm, seconds in SEARCHES]
    rows = []
    for what, budgets, *times in cases:
        runs = [call("uneven", budgets, seed, *times) for seed in SEEDS]
        shares = [
            span_of(runs, key, 100, " %") for key in ("busy", "busy_before_last", "in_solves", "possible")
        ]
        left = ", ".join(f"{run['said'] or 'none'} ({run['span'] / 2:.0f} s)" for run in runs)
        count = str(runs[0]["solves"] // UNEVEN_REALIZATIONS)
        rows.append(
            [what, count, span_of(runs, "spread", 1, ""), *shares, left, span_of(runs, "steps", 1, "")]
        )
    head = ["solve", "budgets", "longest ÷ shortest", "workers busy", "... until the last solve starts"]
    head += ["in solves", "... in the best order, at most"]
    return [*head, "time left at half time: said (true)", "steps of progress"], rows


def main() -> None:
    tables = {"many": many_table, "uneven": uneven_table}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--write", action="store_true")
    parser.add_argument("--only", choices=tables)
    parser.add_argument("--scale", type=float, default=1.0, help="of workers, realizations and waits")
    parser.add_argument("--call", type=json.loads, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.call:
        function = {"serve": serve, "many": many, "uneven": uneven}[args.call[0]]
        print(json.dumps(function(*args.call[1:])))
        return
    for name in [args.only] if args.only else tables:
        table = markdown(*tables[name](args.scale))
        print(table, flush=True)
        if args.write:
            replace_table(ROOT / "docs/scale.md", name, table)


if __name__ == "__main__":
    main()
