"""Worker jobs on a real SLURM."""

import os
import signal
import stat
import subprocess
import sys
import time

import psutil
import pytest

from hierra_sim.cluster import open_cluster
from hierra_sim.cluster.slurm.jobs import SlurmCluster
from hierra_sim.errors import ClusterError, InputError
from tests.cluster.tools import PATIENCE, alive, jobs, listening, queue, result, slurm, until, worker_pids

pytestmark = pytest.mark.slurm


def test_jobs_get_their_resources_and_secrets_and_leave_nothing(folder):
    keys = {"partition": "debug", "walltime": "00:07:00", "memory": "1GiB", "directives": ["--comment='a b'"]}
    with jobs(workers=2, workers_per_job=2, setup=["export GREETING=hello"], **keys) as pool:
        until(lambda: pool.workers == 2, pool)
        assert result(pool, os.getenv, "GREETING") == "hello"
        (job,) = queue(folder)
        assert slurm("squeue", "-h", "-j", job, "-o", "%P %l %m %C %k") == "debug 7:00 2G 2 a b"

        (credentials,) = folder.glob("slurm-workers/*/credentials")
        assert [stat.S_IMODE(path.stat().st_mode) for path in (credentials, credentials.parent)] == [
            0o600,
            0o700,
        ]
        assert "PRIVATE KEY" in credentials.read_text()
        assert "PRIVATE KEY" not in slurm("scontrol", "write", "batch_script", job, "-")
        pids = worker_pids(pool)
        ports = {f"tls://{ip}:{port}" for pid in pids for ip, port in listening(pid)}
        assert ports == set(pool.client.nthreads())
    assert not queue(folder)
    assert not credentials.parent.exists()
    assert not any(map(alive, pids))


def test_a_dead_worker_is_replaced_in_its_job_and_a_cancelled_job_by_another(folder):
    with jobs() as pool:
        first = result(pool, os.getpid)
        (job,) = queue(folder)
        os.kill(first, signal.SIGKILL)
        assert result(pool, os.getenv, "SLURM_JOB_ID") == job

        slurm("scancel", job)
        until(lambda: job not in queue(folder), pool)
        assert result(pool, os.getenv, "SLURM_JOB_ID") != job
        assert len(queue(folder)) == 1


def test_a_job_that_is_cancelled_in_the_queue_is_replaced(folder):
    with jobs(directives=["--hold"]) as pool:
        (job,) = until(lambda: queue(folder), pool)
        slurm("scancel", job)
        until(lambda: set(queue(folder)) - {job}, pool)
    assert not queue(folder)


def test_jobs_that_reach_their_walltime_do_not_fail_their_task(folder):
    def outlast_two_jobs(progress):
        with open(progress, "a") as file:
            file.write("x")
        if os.path.getsize(progress) <= 2:
            # The limit is then past, and SLURM ends the job at its next look.
            subprocess.run(["scontrol", "update", f"JobId={os.environ['SLURM_JOB_ID']}", "EndTime=now+1"])
            time.sleep(PATIENCE)
        return os.path.getsize(progress)

    with jobs() as pool:
        assert result(pool, outlast_two_jobs, str(folder / "progress")) == 3
    assert sum("DUE TO TIME LIMIT" in log.read_text() for log in folder.glob("slurm-workers/*/*.log")) == 2


@pytest.mark.parametrize(
    ("keys", "log"),
    [
        ({"setup": ["echo no such module >&2", "exit 3"], "workers": 4}, "no such module"),
        ({"python": ["/absent/python"]}, "/absent/python"),
        ({"interface": "ib17", "scheduler_interface": "lo"}, "'ib17' is not a valid network interface"),
    ],
)
def test_a_job_that_dies_before_it_connects_is_reported_with_its_log(folder, keys, log):
    with pytest.raises(ClusterError, match=f"(?s)before it connected.*{log}"), jobs(**keys) as pool:
        until(lambda: False, pool)
    assert not queue(folder)


def test_one_bad_job_does_not_end_a_run(folder):
    with jobs(workers=2, setup=["if mkdir unlucky 2>&-; then echo bad node; exit 1; fi"]) as pool:
        until(lambda: pool.workers == 2, pool)
    assert [log.read_text() for log in folder.glob("slurm-workers/*/*.log")] == ["bad node\n"]


def test_what_slurm_refuses_is_reported_before_anything_is_written(folder):
    with pytest.raises(InputError, match=r"(?i)invalid partition"):
        jobs(partition="absent")
    assert not os.listdir(folder)


def test_a_refusal_at_submission_is_reported():
    config = SlurmCluster(workers=1, interface="lo", partition="absent")
    with pytest.raises(ClusterError, match=r"(?i)refused.*invalid partition"), open_cluster(config) as pool:
        until(lambda: False, pool)


def test_the_users_slurm_variables_neither_overrule_nor_hide_the_jobs(folder, monkeypatch):
    variables = {"SBATCH_JOB_NAME": "mine", "SBATCH_PARTITION": "absent", "SBATCH_TIMELIMIT": "3"}
    with monkeypatch.context() as patch:
        for name, value in (variables | {"SQUEUE_ACCOUNT": "other", "SCANCEL_STATE": "PENDING"}).items():
            patch.setenv(name, value)
        with jobs(partition="debug", setup=["echo $SLURM_JOB_ID >>started", "sleep 2"]) as pool:
            job = result(pool, os.getenv, "SLURM_JOB_ID")
            assert "TimeLimit=01:00:00" in slurm("scontrol", "show", "job", job)
    assert (folder / "started").read_text().split() == [job]
    assert not queue(folder)


def test_a_job_ends_by_itself_when_nobody_is_left_to_cancel_it(folder, spawn):
    code = """
from hierra_sim.cluster import CLUSTERS, open_cluster
setup = ["export DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT=5s"]
with open_cluster(CLUSTERS["slurm"](workers=1, interface="lo", setup=setup)) as pool:
    pool.submit(exec, "open('busy', 'w'); import time; time.sleep(1000)").result()
"""
    driver = spawn([sys.executable, "-c", code])
    until((folder / "busy").exists)
    # As when the login node goes down.
    for process in psutil.Process(driver.pid).children():
        process.kill()
    driver.kill()
    until(lambda: not queue(folder))


def test_a_folders_name_stays_text(folder):
    name = """it's "my" $(touch oops) `touch oops`; 100%j #1 ü"""
    with jobs(folder=name, setup=["echo hello"]) as pool:
        job = result(pool, os.getenv, "SLURM_JOB_ID")
    assert os.listdir(folder) == [name]
    assert [log.name for log in (folder / name).glob("*/*")] == [f"{job}.log"]


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_running_and_waiting_jobs_end_with_their_driver(folder, spawn, ending):
    code = """
import time
from hierra_sim.cluster import CLUSTERS, open_cluster
with open_cluster(CLUSTERS["slurm"](workers=2, interface="lo", directives=["--hold"])) as pool:
    pool.submit(exec, "open('busy', 'w'); import time; time.sleep(1000)").result()
"""
    driver = spawn([sys.executable, "-c", code], stderr=subprocess.DEVNULL, start_new_session=True)
    until(lambda: len(queue(folder)) == 2)
    slurm("scontrol", "release", min(queue(folder)))
    until((folder / "busy").exists)
    # To the whole group, as a terminal sends it.
    os.killpg(driver.pid, ending)
    assert driver.wait(PATIENCE) != 0
    if ending == signal.SIGKILL:
        until(lambda: not queue(folder), seconds=30)
    assert not queue(folder)
    assert not list(folder.glob("slurm-workers/*/credentials"))


def test_proofs_are_written_by_jobs(command, folder, small_store):
    done = command(
        "prove", small_store, "--sample", "6", "cluster=slurm", "cluster.workers=1", "cluster.interface=lo"
    )
    assert "Proved 6 of 6 solves" in done.stdout
    assert len(list(folder.glob("proofs/*.npz"))) == 6
