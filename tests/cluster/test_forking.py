"""What is kept between the runs of one process: a server that workers are forked from, and nothing else."""

import logging
import os
import resource
import signal
import subprocess
import sys

import psutil
import pytest

import hierra_sim as hs
from hierra_sim.cluster import open_cluster
from hierra_sim.cluster.local import LocalCluster
from tests.cluster.tools import PATIENCE, alive, result, until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
ONE = LocalCluster(workers=1)


def on_a_worker(function, *args):
    with open_cluster(ONE) as pool:
        return result(pool, function, *args)


def test_two_runs_share_their_server_and_no_worker():
    first, second = (on_a_worker(lambda: (os.getppid(), os.getpid())) for _ in range(2))
    assert first[0] == second[0] != os.getpid() and first[1] != second[1]
    server = psutil.Process(first[0])
    assert not alive(first[1]) and not alive(second[1])
    assert (server.net_connections(), server.num_threads()) == ([], 1)


def test_a_run_follows_the_folder_and_the_environment(folder, monkeypatch):
    for name in "ab":
        (folder / name).mkdir()
        monkeypatch.chdir(folder / name)
        monkeypatch.setenv("HIERRA_SIM_ANY", name)
        assert on_a_worker(lambda: (os.getcwd(), os.getenv("HIERRA_SIM_ANY"))) == (str(folder / name), name)


@pytest.mark.parametrize("kind", [resource.RLIMIT_NOFILE, resource.RLIMIT_FSIZE])
def test_a_run_follows_a_changed_resource_limit(kind):
    soft, hard = on_a_worker(resource.getrlimit, kind)
    lower = (2**40 if soft == resource.RLIM_INFINITY else soft - 1, hard)
    resource.setrlimit(kind, lower)
    try:
        assert on_a_worker(resource.getrlimit, kind) == lower
    finally:
        resource.setrlimit(kind, (soft, hard))


@pytest.mark.slow
def test_a_server_that_dies_in_a_run_or_between_two_is_replaced():
    with open_cluster(ONE) as pool:
        server, worker = result(pool, lambda: (os.getppid(), os.getpid()))
        os.kill(server, signal.SIGKILL)
        until(lambda: not alive(server))
        assert result(pool, abs, -1) == 1
    until(lambda: not alive(worker), seconds=20)
    server = on_a_worker(os.getppid)
    os.kill(server, signal.SIGKILL)
    until(lambda: not alive(server))
    assert on_a_worker(os.getppid) != server


@pytest.mark.parametrize("ending", ["sys.exit()", "os.kill(os.getpid(), 9)"])
def test_an_idle_server_ends_with_its_process(ending):
    script = f"""
import os, sys
from hierra_sim.cluster import CLUSTERS, open_cluster
with open_cluster(CLUSTERS["local"](workers=1)) as pool:
    print(pool.submit(os.getppid).result(), flush=True)
{ending}
"""
    with subprocess.Popen(
        [sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as run:
        server = int(run.stdout.readline())
        run.wait(PATIENCE)
        until(lambda: not alive(server), seconds=20)


def test_what_the_workers_log_is_logged_here_once(folder, caplog):
    two, log = LocalCluster(workers=2), logging.getLogger("hierra_sim")
    with open_cluster(two) as pool:
        pool.preflight(str(folder))
        until(lambda: pool.workers == 2, pool)
        for worker in pool.client.nthreads():
            pool.submit(log.warning, "from a worker", workers=[worker]).result()
        pool.submit(log.warning, "the end").result()
        until(lambda: "the end" in caplog.messages, pool)
    assert caplog.messages == ["from a worker", "the end"]


def test_a_study_leaves_none_of_the_users_code_in_the_server(folder):
    (folder / "mine.py").write_text("def allocate(net): return net.p_max")
    hs.run(realizations=2, power_dbm=0, strategies=["full_power", "mine.allocate"])
    assert "mine" not in on_a_worker(lambda: list(sys.modules))


def test_results_come_in_order_and_an_error_is_raised():
    with open_cluster(LocalCluster(workers=2)) as pool:
        until(lambda: pool.workers, pool)
        assert list(pool.results(abs, range(0, -20, -1))) == list(range(20))
        with pytest.raises(ValueError, match="invalid literal"):
            list(pool.results(int, ["1", "x", "3"]))
