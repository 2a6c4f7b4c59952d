"""Waiting for, and looking at, processes and jobs."""

import subprocess
import time
from contextlib import suppress
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[2]
PATIENCE = 180


def until(condition, pool=None, seconds=PATIENCE):
    """The first true value of `condition()`. Meanwhile `pool` is looked after as a run would."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        if pool:
            pool.check()
        time.sleep(0.1)
    return value


def result(pool, function, *args):
    future = pool.submit(function, *args)
    until(future.done, pool)
    return future.result()


def alive(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False


def worker_pids(pool):
    return sorted(int(w["name"].split("/")[-1]) for w in pool.client.scheduler_info(-1)["workers"].values())


def listening(pid):
    return {c.laddr for c in psutil.Process(pid).net_connections() if c.status == psutil.CONN_LISTEN}


def slurm(*command):
    return subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True).stdout.strip()


def queue(folder):
    """The state of each job that was submitted from `folder` or below."""
    rows = [line.split(" ", 2) for line in slurm("squeue", "--me", "-h", "-o", "%i %T %Z").splitlines()]
    return {job: state for job, state, where in rows if Path(where).is_relative_to(folder)}
