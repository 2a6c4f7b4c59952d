import os
import signal
import socket
import ssl
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request
from pathlib import Path

import pytest
from distributed import Client, KilledWorker, Security

import hierra_sim as hs
from hierra_sim.cluster import open_cluster
from hierra_sim.cluster.local import LocalCluster
from hierra_sim.cluster.scheduler import ALLOWED_FAILURES
from hierra_sim.errors import ClusterError
from tests.cluster.tools import PATIENCE, alive, listening, result, until, worker_pids
from tests.support import SMALL, cli

OPEN = """
import os, time
from hierra_sim.cluster import CLUSTERS, open_cluster
print("top", flush=True)
with open_cluster(CLUSTERS["local"](workers=1)) as pool:
"""
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


@pytest.fixture(scope="module")
def pool():
    with open_cluster(LocalCluster(workers=2)) as pool:
        yield pool


def test_every_port_is_on_loopback_and_none_serves_http(pool):
    until(lambda: pool.workers == 2, pool)
    addresses = [pool.client.scheduler.address, *pool.client.nthreads()]
    assert all(address.startswith("tls://127.0.0.1:") for address in addresses)
    on_workers = {f"tls://{ip}:{port}" for pid in worker_pids(pool) for ip, port in listening(pid)}
    assert on_workers == set(addresses[1:])
    assert pool.dashboard is None


@pytest.mark.slow
def test_a_scratch_folder_that_cannot_be_made_is_passed_over(folder):
    (folder / "file").touch()
    done = cli("run", *SMALL, "cluster.workers=1", cwd=folder, env={"DASK_TEMPORARY_DIRECTORY": "file/dask"})
    assert done.returncode == 0 and "Traceback" not in done.stderr


def test_with_no_scratch_folder_at_all_the_setting_is_named(folder, monkeypatch):
    (folder / "dask-scratch-space").touch()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    with pytest.raises(ClusterError, match="temporary-directory"), open_cluster(LocalCluster(workers=1)):
        pass


@linux
@pytest.mark.slow
def test_a_child_that_is_forked_after_a_study_runs_and_reads_its_own(folder):
    script = """
import multiprocessing, hierra_sim as hs
def study(store):
    return float(hs.run("realizations=2", "power_dbm=23", "cluster.workers=1", store=store).throughput.mean())
first = study("parent.zarr")
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.apply_async(study, ["child.zarr"]).get(300) == first > 0
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=PATIENCE)


def test_the_scheduler_opens_one_port_and_closes_it():
    before = listening(os.getpid())
    with open_cluster(LocalCluster(workers=1)) as pool:
        opened = listening(os.getpid()) - before
        assert [f"tls://{ip}:{port}" for ip, port in opened] == [pool.client.scheduler.address]
    assert not opened & listening(os.getpid())


def test_the_dashboard_is_served_on_request_and_on_loopback():
    before = listening(os.getpid())
    with open_cluster(LocalCluster(workers=1, dashboard=True)) as pool:
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(pool.dashboard, timeout=PATIENCE) as page:
            assert b"Bokeh" in page.read()
        assert [ip for ip, _ in listening(os.getpid()) - before] == ["127.0.0.1"] * 2


def test_a_client_without_this_runs_credentials_is_refused(pool):
    address = pool.client.scheduler.address
    with pytest.raises((OSError, RuntimeError)):
        Client(address, security=Security.temporary(), timeout=2, set_as_default=False)
    # Also one that is content with any server.
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    plain = socket.create_connection(("127.0.0.1", int(address.rpartition(":")[2])), PATIENCE)
    with pytest.raises(ssl.SSLError, match="CERTIFICATE_REQUIRED"), context.wrap_socket(plain) as guarded:
        guarded.recv(1)


def test_a_worker_has_one_thread_for_tasks_and_one_for_blas(pool):
    assert result(pool, os.getenv, "OPENBLAS_NUM_THREADS") == "1"
    assert set(pool.client.nthreads().values()) == {1}


def test_a_killed_worker_is_replaced(pool):
    until(lambda: pool.workers == 2, pool)
    victim = worker_pids(pool)[0]
    os.kill(victim, signal.SIGKILL)
    until(lambda: len(set(worker_pids(pool)) - {victim}) == 2, pool)


def test_a_task_that_always_kills_its_worker_is_reported_and_others_go_on(pool):
    with pytest.raises(KilledWorker):
        result(pool, os._exit, 1)
    assert result(pool, abs, -3) == 3


def test_workers_that_are_told_to_leave_do_not_count_against_their_task(pool, tmp_path):
    def lose_workers(progress):
        with open(progress, "a") as file:
            file.write("x")
        if os.path.getsize(progress) <= ALLOWED_FAILURES + 1:
            os.kill(os.getpid(), signal.SIGTERM)
            time.sleep(PATIENCE)
        return os.path.getsize(progress)

    assert result(pool, lose_workers, str(tmp_path / "progress")) == ALLOWED_FAILURES + 2


def test_a_worker_that_cannot_start_is_reported(folder):
    # In a process of its own, since ours may have a fork server with the libraries loaded.
    script = """
import os, sys, time, distributed
from hierra_sim.cluster import CLUSTERS, open_cluster
os.environ["PYTHONPATH"] = "broken"
sys.path.insert(0, "broken")
with open_cluster(CLUSTERS["local"](workers=1)) as pool:
    while True:
        pool.check()
        time.sleep(0.05)
"""
    (folder / "broken").mkdir()
    (folder / "broken/distributed.py").write_text("raise ImportError('a broken installation')")
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=PATIENCE)
    assert "exited with code 1" in done.stderr and "a broken installation" in done.stderr


def test_the_working_folder_is_importable_but_hides_no_library(folder):
    (folder / "mine.py").write_text("def allocate(net): return net.p_max / 2")
    (folder / "tornado.py").write_text("raise ImportError")
    ds = hs.run(strategies=["mine.allocate"], realizations=1, power_dbm=30)
    assert (ds.power == 0.5).all()


def test_it_opens_outside_the_main_thread():
    answers = []

    def use():
        with open_cluster(LocalCluster(workers=1)) as pool:
            answers.append(result(pool, abs, -1))

    thread = threading.Thread(target=use)
    thread.start()
    thread.join(PATIENCE)
    assert answers == [1]


@pytest.mark.parametrize("how", ["script", "stdin", "event loop"])
def test_a_script_without_a_guard_runs_once_and_quietly(folder, how):
    code = OPEN + "    print(pool.submit(lambda: 6 * 7).result())\n"
    if how == "event loop":
        # As in a notebook.
        code = f"import asyncio\nasync def cell(): exec({code!r}, {{}})\nasyncio.run(cell())"
    (folder / "script.py").write_text(code)
    command = [sys.executable, "-" if how == "stdin" else "script.py"]
    done = subprocess.run(command, input=code, capture_output=True, text=True, timeout=PATIENCE)
    assert (done.stdout, done.stderr, done.returncode) == ("top\n42\n", "", 0)
    assert os.listdir(folder) == ["script.py"]


@linux
def test_by_default_there_is_a_worker_for_each_core_that_we_may_use():
    pin = "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])"
    code = pin + OPEN.replace("workers=1", "") + "    print(pool.slots)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True, timeout=PATIENCE) == "top\n1\n"


@pytest.mark.parametrize(
    ("ending", "library"),
    [
        (signal.SIGKILL, "CDLL"),
        pytest.param(signal.SIGKILL, "PyDLL", marks=linux),
        (signal.SIGTERM, "PyDLL"),
        (signal.SIGINT, "CDLL"),
    ],
)
def test_a_worker_deep_in_compiled_code_ends_with_its_driver(folder, spawn, ending, library):
    # A call through CDLL releases the GIL, and one through PyDLL holds it.
    stuck = (
        "import ctypes, os; open('part', 'w').write(str(os.getpid())); os.rename('part', 'pid')\n"
        f"while True: ctypes.{library}(None).sleep(1000)"
    )
    driver = spawn([sys.executable, "-c", OPEN + f"    pool.submit(exec, {stuck!r}, {{}}).result()"])
    until(Path("pid").exists)
    worker = int(Path("pid").read_text())
    driver.send_signal(ending)
    assert driver.wait(PATIENCE) != 0
    until(lambda: not alive(worker), seconds=20)
