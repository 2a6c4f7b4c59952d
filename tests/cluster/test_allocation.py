"""cluster=allocation and the files in jobs/, submitted to a real SLURM."""

import re

import psutil
import pytest

from tests.cluster.tools import ROOT, alive, assert_seeds_0_and_1, queue, slurm, until
from tests.support import SMALL, assert_same_results, is_worker

pytestmark = pytest.mark.slurm
LOOPBACK = "cluster.interface=lo"


def submit(name, *keys, options=("--ntasks=2",)):
    return slurm("sbatch", "--parsable", *options, ROOT / "jobs" / f"{name}.sbatch", *keys)


def field(job, name):
    return re.search(rf"\b{name}=(\S+)", slurm("scontrol", "show", "job", job))[1]


def finish(folder, job, code=0):
    """Wait for the job's end, and return its output."""
    until(lambda: not queue(folder))
    output = "".join(log.read_text() for log in folder.glob(f"slurm-{job}*.out"))
    assert code is None or field(job, "ExitCode") == f"{code}:0", output
    assert "Traceback" not in output
    return output


def processes(job, word):
    """The job's processes on this node that have `word` among their arguments."""
    pids = {int(line.split()[0]) for line in slurm("scontrol", "listpids", job).splitlines()[1:]}
    return [
        p for p in psutil.process_iter(["cmdline"]) if p.pid in pids and word in (p.info["cmdline"] or ())
    ]


def workers_of(job):
    return list(filter(is_worker, processes(job, "--multiprocessing-fork")))


def test_the_papers_job_runs_a_sweep(folder, small_store, client):
    assert "error" not in finish(folder, submit("paper", LOOPBACK, *SMALL, "-m", "seed=0,1"))
    assert_seeds_0_and_1(folder, small_store, client)


def test_the_array_gives_a_store_for_each_seed(folder, small_store, client):
    finish(folder, submit("seeds", *SMALL, options=["--array=0-1", "--cpus-per-task=1"]))
    assert_seeds_0_and_1(folder, small_store, client)


def test_a_job_requeues_itself_and_resumes_bit_for_bit(folder, gate):
    job = submit("requeue", LOOPBACK, *gate.keys, options=["--ntasks=1"])
    gate.await_arrival(lambda: queue(folder))
    # What --signal sends before the walltime.
    slurm("scancel", "--batch", "--signal=USR1", job)
    until(lambda: field(job, "Restarts") == "1")
    gate.open()
    output = finish(folder, job)
    assert output.index("requeueing") < output.index("in the store already")
    gate.assert_as_undisturbed()


def test_a_job_that_fails_does_not_requeue_itself(folder):
    job = submit("requeue", "omega=1.5")
    assert "omega" in finish(folder, job, code=2)
    assert field(job, "Restarts") == "0"


def test_scancel_and_then_a_preemption_lose_nothing(folder, gate):
    job = submit("paper", LOOPBACK, *gate.keys)
    gate.await_arrival(lambda: queue(folder))
    slurm("scancel", job)
    finish(folder, job, code=None)

    job = submit("requeue", LOOPBACK, *gate.keys, options=["--ntasks=1"])
    gate.await_arrival(lambda: queue(folder))
    slurm("scontrol", "requeue", job)
    until(lambda: queue(folder)[job] == "PENDING")
    gate.open()
    finish(folder, job)
    gate.assert_as_undisturbed()


def test_each_cpu_gets_a_worker_that_ends_with_its_driver(folder, gate):
    # The job goes on after the driver, so it is not SLURM that ends the workers.
    script = folder / "job.sh"
    script.write_text('#!/bin/sh\nhierra-sim run cluster=allocation "$@"\nsleep 1000\n')
    job = slurm("sbatch", "--parsable", "--ntasks=2", "--cpus-per-task=2", script, LOOPBACK, *gate.keys)
    gate.await_arrival(lambda: queue(folder))
    until(lambda: len(workers_of(job)) == 4)
    workers = workers_of(job)
    (driver,) = processes(job, "cluster=allocation")
    driver.kill()
    until(lambda: not any(alive(worker.pid) for worker in workers))
    assert queue(folder) == {job: "RUNNING"}


def test_under_srun_one_task_drives_and_spare_tasks_stay_idle(folder, small_store):
    keys = "cluster=allocation", "cluster.workers=1", LOOPBACK, *SMALL, "store=a.zarr"
    output = slurm("srun", "--ntasks=2", "hierra-sim", "run", *keys)
    assert output.count("Results:") == 1
    assert_same_results("a.zarr", small_store)


def test_workers_that_cannot_join_end_the_job(folder):
    job = submit("paper", *SMALL, "cluster.interface=ib17", "cluster.scheduler_interface=lo")
    assert "'ib17' is not a valid network interface" in finish(folder, job, code=1)


def test_the_docs_job_script_for_apptainer(folder, small_store, monkeypatch):
    (script,) = re.findall(r"```sh\n(#!.*?)```", (ROOT / "docs/containers.md").read_text(), re.DOTALL)
    (folder / "job.sh").write_text(script.replace("$(hostname)", "127.0.0.1"))
    (folder / "hierra-scheduler").symlink_to(ROOT / "docker/scheduler.sh")
    (folder / "apptainer").write_text('#!/bin/sh\nshift 2\nexec "$@"\n')
    (folder / "apptainer").chmod(0o755)
    monkeypatch.setenv("PATH", str(folder), prepend=":")
    finish(folder, slurm("sbatch", "--parsable", "--ntasks=1", "job.sh", *SMALL, "store=a.zarr"))
    assert_same_results("a.zarr", small_store)
    assert not list(folder.glob("*/cluster.pem"))
