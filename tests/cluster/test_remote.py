"""cluster=remote and `client=`: somebody else's cluster."""

import io
import os
import pickle
import shutil
import socket
import stat
import sys
from pathlib import Path

import fsspec
import pytest
from distributed import Client, Security
from distributed.protocol.pickle import dumps

import hierra_sim as hs
from hierra_sim.cluster import open_cluster, remote
from hierra_sim.cluster.worker_checks import WorkerChecks
from hierra_sim.errors import ClusterError, InputError
from tests.cluster.compose import Compose
from tests.cluster.tools import PATIENCE, ROOT, assert_seeds_0_and_1, until
from tests.support import SMALL, assert_same_results, start_cli


@pytest.fixture(scope="module")
def compose(tmp_path_factory):
    with Compose(tmp_path_factory.mktemp("compose")).up() as compose:
        yield compose


@pytest.fixture
def theirs(compose):
    """A client of the user's own, once there is just the one worker."""
    security = Security(tls_ca_file=compose.pem, tls_client_cert=compose.pem, tls_client_key=compose.pem)
    with Client(compose.address, security=security, set_as_default=False) as client:
        until(lambda: len(client.nthreads()) == 1)
        yield client


def test_the_credentials_are_for_their_owner_alone(compose):
    assert compose.address.startswith("tls://")
    assert stat.S_IMODE(os.stat(compose.pem).st_mode) == 0o600


def test_a_sweep_runs_on_a_running_scheduler(compose, folder, command, small_store, client):
    done = command("run", "-m", "seed=0,1", *compose.keys, *SMALL)
    assert done.returncode == 0, done.stderr
    assert_seeds_0_and_1(folder, small_store, client)


def test_a_scheduler_file_names_the_address(compose, folder, small_store):
    address = f"cluster.address='{compose.home / 'scheduler.json'}'"
    assert_same_results(hs.run(*compose.keys, address, *SMALL), small_store)


def test_a_client_is_used_and_left_as_it_was(theirs, folder, small_store):
    def state(dask_worker):
        return sorted(dask_worker.plugins), sys.path

    before = theirs.run(state)
    assert_same_results(hs.run(*SMALL, client=theirs), small_store)
    assert theirs.run(state) == before
    until(lambda: not theirs.who_has() and not any(theirs.processing().values()))


def test_a_lasting_worker_runs_an_algorithms_new_code(theirs, folder):
    for share in (0.5, 0.125):
        sys.modules.pop("mine", None)
        Path("mine.py").write_text(f"def allocate(net):\n    return net.p_max * {share}\n")
        results = hs.run(realizations=1, power_dbm=30, strategies=["mine.allocate"], client=theirs)
        assert (results.power == share).all()


def test_a_worker_that_cannot_see_the_store_is_reported_before_any_work(compose, theirs, command):
    done = command("run", *compose.keys, *SMALL, "store=memory://only-here.zarr")
    assert done.returncode == 2
    assert "cannot see the store" in done.stderr
    assert not fsspec.filesystem("memory").find("only-here.zarr")


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_copy_of_the_store_under_the_same_name_is_not_taken_for_it(compose, theirs, folder):
    for home in (folder, compose.home):
        (home / "twin").mkdir()
        (home / "twin/token").write_text(str(home))
    with open_cluster(compose.config) as pool, pytest.raises(InputError, match="only a copy of it"):
        pool.preflight("/proc/self/cwd/twin", ["/proc/self/cwd/twin/token"])


def test_a_worker_with_other_code_gets_no_work_and_is_reported(compose, theirs, folder, command):
    other = shutil.copytree(
        ROOT / "hierra_sim", folder / "other/hierra_sim", ignore=lambda *_: ["__pycache__"]
    )
    (other / "errors.py").write_text((other / "errors.py").read_text() + "# changed\n")
    with open_cluster(compose.config) as pool:
        pool.preflight(str(folder))
        with compose.worker(PYTHONPATH=str(other.parent)):
            with pytest.raises(InputError, match="runs another version: hierra-sim is"):
                until(lambda: False, pool)
            done = command("run", *compose.keys, *SMALL, "store=a.zarr")
    assert done.returncode == 2
    assert "runs another version" in done.stderr
    assert not (folder / "a.zarr").exists()


def test_files_that_change_under_a_worker_do_not_change_its_version(compose, theirs, folder):
    same = shutil.copytree(ROOT / "hierra_sim", folder / "same/hierra_sim", ignore=lambda *_: ["__pycache__"])
    errors = (same / "errors.py").read_text()
    (same / "errors.py").write_text(errors + "# old\n")
    with compose.worker(PYTHONPATH=str(same.parent)), open_cluster(compose.config) as pool:
        until(lambda: pool.workers == 2, pool)
        for _ in range(2):
            with pytest.raises(InputError, match="runs another version"):
                pool.preflight(str(folder))
            (same / "errors.py").write_text(errors)


def test_the_worker_checks_travel_without_bytecode_and_report_another_python(compose, theirs, folder):
    class Strict(pickle.Unpickler):
        def find_class(self, module, name):
            assert (module, name) == ("builtins", "eval")
            return eval

    checks = WorkerChecks("checks", str(folder), [], same_files=False, clean_up=pickle.dumps(int))
    assert vars(Strict(io.BytesIO(dumps(checks))).load()) == vars(checks)
    checks.software["Python"] = "3.99"
    theirs.register_plugin(checks)
    theirs.unregister_worker_plugin("checks")
    assert "there and 3.99 here" in theirs.get_events("checks")[0][1]


def test_a_worker_that_fails_the_checks_is_given_no_task(compose, theirs, folder):
    with open_cluster(compose.config) as pool:
        with pytest.raises(InputError, match="cannot see the store"):
            pool.preflight(str(folder / "absent"))
        task = pool.submit((folder / "ran").touch)
        until(lambda: task.done() or "reschedule" in str(theirs.story(task.key)))
        assert not task.done()
    assert not (folder / "ran").exists()


def test_an_address_where_nobody_answers_is_bad_input(command, monkeypatch):
    monkeypatch.setattr(remote, "CONNECT_SECONDS", 1)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        done = command(
            "run", *SMALL, "cluster=remote", f"cluster.address=tcp://127.0.0.1:{deaf.getsockname()[1]}"
        )
    assert done.returncode == 2
    assert "no Dask scheduler answers" in done.stderr


def test_a_client_that_fails_to_close_changes_no_outcome(folder, monkeypatch):
    """Dask's `close` races with its own attempt to reconnect to a scheduler that has just gone."""
    close = Client.close

    def fails(client):
        # It is closed again as garbage.
        first_time = client.status == "running"
        close(client)
        if first_time:
            raise AssertionError

    with Compose(folder).up() as own, monkeypatch.context() as patch:
        patch.setattr(Client, "close", fails)
        with pytest.raises(ClusterError, match="the cause"), open_cluster(own.config):
            raise ClusterError("the cause")


@pytest.mark.slow
def test_a_run_that_loses_its_scheduler_says_so_and_resumes_elsewhere(folder, gate, client):
    (folder / "compose").mkdir()
    with Compose(folder / "compose").up() as own, start_cli("run", *gate.keys, *own.keys, cwd=folder) as run:
        try:
            gate.await_arrival(lambda: run.poll() is None)
            own.scheduler.kill()
            output = run.communicate(timeout=PATIENCE)[0]
        finally:
            run.kill()
    assert run.returncode == 1
    assert "scheduler" in output
    assert "Traceback" not in output
    gate.open()
    hs.run(*gate.keys, client=client)
    gate.assert_as_undisturbed()
