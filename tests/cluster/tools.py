"""Waiting for, and looking at, processes and jobs."""

import subprocess
import time
from contextlib import suppress
from pathlib import Path

import psutil

import hierra_sim as hs
from hierra_sim.cluster import open_cluster
from hierra_sim.cluster.slurm.jobs import SlurmCluster
from tests.support import SMALL, assert_same_results, gated_study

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
    return sorted(
        int(w["name"].split("/")[-1]) for w in pool.client.scheduler_info(n_workers=-1)["workers"].values()
    )


def listening(pid):
    return {c.laddr for c in psutil.Process(pid).net_connections() if c.status == psutil.CONN_LISTEN}


def slurm(*command):
    return subprocess.check_output(list(map(str, command)), text=True, timeout=PATIENCE).strip()


def jobs(**keys):
    config = SlurmCluster(**{"workers": 1, "interface": "lo"} | keys)
    config.check(0)
    return open_cluster(config)


def queue(folder):
    """The state of each job that was submitted from `folder` or below."""
    rows = [line.split(" ", 2) for line in slurm("squeue", "--me", "-h", "-o", "%i %T %Z").splitlines()]
    return {job: state for job, state, where in rows if Path(where).is_relative_to(folder)}


class Gate:
    """A study that waits in its last tile until the gate is opened."""

    def __init__(self, folder, client):
        self._folder, self._client = folder, client
        self.keys = [key for key in gated_study(folder) if not key.startswith("cluster.")]
        self.keys.append("strategies=[tp,htee,gee,gated.allocate]")

    def await_arrival(self, running=lambda: True):
        """Wait until a worker stands at the gate now, whoever stood there before."""
        waiting = self._folder / "waiting"
        waiting.unlink(missing_ok=True)
        until(lambda: waiting.exists() or not running())
        assert waiting.exists(), "the run ended before the gate"

    def open(self):
        (self._folder / "go").touch()

    def assert_as_undisturbed(self):
        undisturbed = hs.run(*self.keys, store="undisturbed.zarr", client=self._client)
        assert_same_results(self._folder / "gated.zarr", undisturbed)


def assert_seeds_0_and_1(folder, small_store, client):
    """`folder` holds the results of SMALL for both seeds, and no others."""
    stores = {hs.open_results(store).gain.values.tobytes(): store for store in folder.glob("results/*.zarr")}
    expected = (
        hs.open_results(small_store),
        hs.run(*SMALL, seed=1, store=folder / "seed1.zarr", client=client),
    )
    assert len(stores) == 2
    for dataset in expected:
        assert_same_results(stores[dataset.gain.values.tobytes()], dataset)
