"""What is kept between the runs of one process: a server that workers are forked from, and nothing else."""

import logging
import os
import resource
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import psutil
import pytest

import hierra_sim as hs
from hierra_sim.cluster import open_cluster
from hierra_sim.cluster.kinds.local import LocalCluster
from hierra_sim.cluster.processes import forking
from tests.cluster.tools import PATIENCE, alive, result, until, worker_pids

pytestmark = pytest.mark.skipif(not forking.CAN_FORK, reason="needs Linux")
ONE = LocalCluster(workers=1)


def on_a_worker(function, *args):
    with open_cluster(ONE) as pool:
        return result(pool, function, *args)


def test_two_runs_share_their_server_and_no_worker():
    first, second = (on_a_worker(lambda: (os.getppid(), os.getpid())) for _ in range(2))
    assert first[0] == second[0] != os.getpid() and first[1] != second[1]
    server = psutil.Process(first[0])
    assert (server.children(), server.net_connections(), server.num_threads()) == ([], [], 1)


def test_a_run_follows_the_folder_the_path_and_an_edited_module(folder, monkeypatch):
    def look():
        return os.getppid(), os.getcwd(), __import__("mine").ANSWER

    seen = []
    for name, answer in (("a", 1), ("a", 22), ("b", 333)):
        (folder / name / "lib").mkdir(parents=True, exist_ok=True)
        (folder / name / "lib/mine.py").write_text(f"ANSWER = {answer}")
        monkeypatch.chdir(folder / name)
        monkeypatch.syspath_prepend(folder / name / "lib")
        seen.append(on_a_worker(look))
        assert seen[-1] == (seen[0][0], str(folder / name), answer)


def test_a_run_follows_the_environment_and_the_old_server_ends(monkeypatch):
    server = on_a_worker(os.getppid)
    monkeypatch.setenv("HIERRA_SIM_ANY", "new")
    assert on_a_worker(os.getenv, "HIERRA_SIM_ANY") == "new" and not alive(server)


@pytest.mark.parametrize("kind", [resource.RLIMIT_NOFILE, resource.RLIMIT_FSIZE])
def test_a_run_follows_a_changed_resource_limit(kind):
    soft, hard = on_a_worker(resource.getrlimit, kind)
    lower = (2**40 if soft == resource.RLIM_INFINITY else soft - 1, hard)
    resource.setrlimit(kind, lower)
    try:
        assert on_a_worker(resource.getrlimit, kind) == lower
    finally:
        resource.setrlimit(kind, (soft, hard))


def test_an_idle_server_ends(monkeypatch):
    monkeypatch.setattr(forking, "IDLE_SECONDS", 0.1)
    server = on_a_worker(os.getppid)
    until(lambda: not alive(server))


def test_a_server_that_dies_in_a_run_or_between_two_is_replaced():
    with open_cluster(ONE) as pool:
        server, worker = result(pool, lambda: (os.getppid(), os.getpid()))
        os.kill(server, signal.SIGKILL)
        until(lambda: not alive(worker))
        server = result(pool, os.getppid)
    os.kill(server, signal.SIGKILL)
    assert on_a_worker(os.getppid) != server


def test_ctrl_c_does_not_wait_for_a_busy_server_and_the_next_run_works(folder):
    busy = "import os, time; open('a', 'w').write(str(os.getpid())); os.rename('a', 'pid'); time.sleep(1e4)"
    ONE.preload(partial(exec, busy, {}))
    with pytest.raises(KeyboardInterrupt), open_cluster(ONE):
        until(Path("pid").exists)
        raise KeyboardInterrupt
    assert not alive(int(Path("pid").read_text()))
    assert on_a_worker(abs, -1) == 1


def test_workers_draw_different_random_numbers():
    two = LocalCluster(workers=2)
    two.preload(partial(exec, "import numpy; numpy.random.seed(0)", {}))
    with open_cluster(two) as pool:
        until(lambda: len(worker_pids(pool)) == 2, pool)
        draws = pool.client.run(eval, "__import__('numpy').random.rand()", {})
    assert len(set(draws.values())) == 2


@pytest.mark.parametrize("ending", ["sys.exit()", "os.kill(os.getpid(), 9)"])
def test_an_idle_server_ends_with_its_process_though_a_fork_lives_on(ending):
    script = f"""
import os, sys
from hierra_sim.cluster import CLUSTERS, open_cluster
with open_cluster(CLUSTERS["local"](workers=1)) as pool:
    print(pool.submit(os.getppid).result(), flush=True)
if not os.fork():
    os.read(0, 1)
    os._exit(0)
{ending}
"""
    with subprocess.Popen(
        [sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as run:
        server = int(run.stdout.readline())
        run.wait(PATIENCE)
        until(lambda: not alive(server), seconds=20)


def test_what_the_server_or_the_workers_log_is_logged_here_once(folder, caplog):
    two, log = LocalCluster(workers=2), logging.getLogger("hierra_sim")
    two.preload(partial(exec, "log.warning('from the server');" * 2, {"log": log}))
    with open_cluster(two) as pool:
        pool.preflight(str(folder))
        until(lambda: pool.workers == 2, pool)
        for worker in pool.client.nthreads():
            pool.submit(log.warning, "from a worker", workers=[worker]).result()
        pool.submit(log.warning, "the end").result()
        until(lambda: "the end" in caplog.messages, pool)
    assert caplog.messages == ["from the server", "from a worker", "the end"]


def test_a_study_loads_the_kernels_that_it_asks_for_and_none_of_the_users_code(folder):
    (folder / "mine.py").write_text("def allocate(net): return net.p_max")
    hs.run(realizations=2, power_dbm=0, strategies=["full_power", "mine.allocate"])
    loaded = on_a_worker(lambda: list(sys.modules))
    assert "mine" not in loaded and "hierra_sim.solvers.kernels.baselines.full_power" in loaded
    assert not [name for name in loaded if name.startswith("hierra_sim.solvers.kernels.fast")]


def test_results_come_in_order_and_an_error_is_raised():
    with open_cluster(LocalCluster(workers=2)) as pool:
        until(lambda: pool.workers, pool)
        assert list(pool.results(abs, range(0, -20, -1))) == list(range(20))
        with pytest.raises(ValueError, match="invalid literal"):
            list(pool.results(int, ["1", "x", "3"]))
