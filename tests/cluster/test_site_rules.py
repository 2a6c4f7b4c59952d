"""cluster=slurm under a site's limits, and with a controller in trouble."""

import os
import re
import subprocess
import sys
from itertools import pairwise

import psutil
import pytest

from hierra_sim.cluster import SlurmCluster
from hierra_sim.cluster.slurm import cleanup, commands, job_queue, submission
from hierra_sim.cluster.slurm.cleanup import cancel_jobs_at_exit
from hierra_sim.errors import ClusterError, InputError
from tests.cluster.tools import PATIENCE, ROOT, alive, jobs, queue, result, slurm, until
from tests.support import SMALL, assert_same_results, cli, start_cli

pytestmark = pytest.mark.slurm
HELD = {"directives": ["--hold"]}
SLURM = "cluster=slurm", "cluster.workers=1", "cluster.interface=lo"
# How long SLURM's commands wait for the controller.
IMPATIENT = "MessageTimeout=3"


def submissions(wrappers):
    return [when for when, arguments in wrappers.calls("sbatch") if "--test-only" not in arguments]


def held_job(*options):
    return slurm("sbatch", "--parsable", "--hold", "--wrap=true", *options)


def test_under_a_limit_the_accepted_jobs_wait_and_the_rest_follow(folder, site, wrappers, caplog):
    site.start()
    site.limit_jobs(2)
    # A QOS counts one job after another. The plugin would let two that come together pass.
    wrappers.wrap("sbatch", f'exec flock {site.home}/sbatch.lock $real "$@"')
    with jobs(workers=3, **HELD) as pool:
        until(lambda: len(submissions(wrappers)) >= 6, pool)
        accepted = queue(folder)
        assert list(accepted.values()) == ["PENDING"] * 2
        until(lambda: pool.remark == "2 jobs pending: JobHeldUser; 1 refused by sbatch", pool)
        pauses = [b - a for a, b in pairwise(submissions(wrappers)[2:6])]
        assert all(pause >= least for pause, least in zip(pauses, [1, 2, 4], strict=True))
        assert caplog.text.count("QOSMaxSubmitJobPerUserLimit") == 1
        assert "cluster.workers_per_job" in caplog.text

        site.limit_jobs(3)
        slurm("scontrol", "release", min(accepted))
        assert result(pool, os.getenv, "SLURM_JOB_ID") == min(accepted)
        until(lambda: len(queue(folder)) == 3, pool)
    assert not queue(folder)


def test_a_limit_that_the_users_other_jobs_fill_is_outwaited(folder, site, wrappers):
    site.start()
    site.limit_jobs(1)
    other = held_job()
    wrappers.wrap("sbatch")
    with jobs(**HELD) as pool:
        until(lambda: len(submissions(wrappers)) >= 4, pool)
        slurm("scancel", other)
        until(lambda: set(queue(folder)) - {other}, pool)


def test_a_full_controller_is_outwaited(folder, site, caplog, monkeypatch):
    # The trial job's sbatch goes on trying for so long.
    monkeypatch.setattr(commands, "TIMEOUT_SECONDS", 10)
    site.start("MaxJobCount=2", "MinJobAge=2")
    other = held_job()
    with jobs(**HELD) as pool:
        until(lambda: "temporarily unable to accept job" in caplog.text, pool)
        slurm("scancel", other)
        # The controller counts a job until it has forgotten it, which it does as it starts.
        with site.controller_down():
            (site.home / "slurm.conf").write_text(
                (site.home / "slurm.conf").read_text().replace("MaxJobCount=2", "MaxJobCount=9")
            )
        until(lambda: set(queue(folder)) - {other}, pool)


@pytest.mark.parametrize(
    ("limit", "code"),
    [("QOSMaxSubmitJobPerUserLimit", "ACCOUNTING_POLICY"), ("No hours are left", "INVALID_ACCOUNT")],
)
def test_a_refusal_that_waiting_cannot_cure_comes_before_anything_is_written(folder, site, limit, code):
    site.start()
    site.rule(f'return "{limit}", slurm.ESLURM_{code}')
    with pytest.raises(InputError, match="SLURM refuses the worker job"):
        jobs()
    assert not os.listdir(folder)


def test_a_renewal_outlasts_a_passing_refusal_but_not_a_lasting_one(folder, site, wrappers, monkeypatch):
    site.start()
    wrappers.wrap("sbatch")
    monkeypatch.setattr(submission, "_TRIES_AFTER_SUCCESS", 4)
    with pytest.raises(ClusterError, match=r"(?s)refused a worker job.*No hours"), jobs(**HELD) as pool:
        (first,) = until(lambda: queue(folder), pool)
        site.rule('return "Our database has a hiccup"')
        slurm("scancel", first)
        until(lambda: pool.remark == "1 refused by sbatch", pool)
        site.rule("")
        (second,) = until(lambda: set(queue(folder)) - {first}, pool)

        site.rule('return "No hours are left"')
        slurm("scancel", second)
        until(lambda: False, pool)


def test_a_job_that_was_accepted_though_sbatch_timed_out_is_not_submitted_again(folder, site, caplog):
    site.start(IMPATIENT)
    config = SlurmCluster(workers=1, interface="lo", **HELD)
    # As a plugin does that asks a slow database. Meanwhile squeue answers, and lists no job.
    site.rule('os.execute("sleep 5")')
    with config.open(0) as pool:
        until(lambda: "timed out" in caplog.text, pool)
        site.rule("")
        until(lambda: pool.remark == "1 job pending: JobHeldUser", pool)
        assert len(slurm("squeue", "-h", "--states=all").splitlines()) == 1
    assert not queue(folder)


def test_a_job_too_many_is_cancelled(folder):
    with jobs(**HELD) as pool:
        (job,) = until(lambda: queue(folder), pool)
        held_job("--job-name", slurm("squeue", "-h", "-o%j", "-j", job))
        until(lambda: list(queue(folder)) == [job], pool)


def test_work_goes_on_while_the_controller_is_down_and_jobs_are_replaced_after(folder, site, caplog):
    site.start(IMPATIENT)
    with jobs() as pool:
        job = result(pool, os.getenv, "SLURM_JOB_ID")
        with site.controller_down():
            until(lambda: pool.remark == "squeue keeps failing", pool)
            assert re.search("squeue keeps failing.*Unable to contact slurm controller", caplog.text)
            assert result(pool, os.getenv, "SLURM_JOB_ID") == job
        slurm("scancel", job)
        until(lambda: not pool.workers, pool)
        assert result(pool, os.getenv, "SLURM_JOB_ID") != job
        until(lambda: "squeue answers again" in caplog.text, pool)
    assert not queue(folder)


def test_a_study_that_begins_while_the_controller_hangs_gets_its_results(folder, site, small_store):
    site.start(IMPATIENT)
    with site.controller_frozen():
        run = start_cli("run", *SMALL, *SLURM, "store=a.zarr", cwd=folder)
        warning = next((line for line in run.stdout if "sbatch failed" in line), "")
    try:
        output = run.communicate(timeout=PATIENCE)[0]
    finally:
        run.kill()
    assert "timed out" in warning
    assert run.returncode == 0, output
    assert_same_results("a.zarr", small_store)
    assert not queue(folder)


def test_a_controller_that_never_takes_a_job_is_given_up(site, monkeypatch):
    site.start()
    site.rule('return "Resource temporarily unavailable"')
    monkeypatch.setattr(submission, "_FIRST_JOB_SECONDS", 1)
    with pytest.raises(ClusterError, match="temporarily"), jobs() as pool:
        until(lambda: False, pool)


def test_a_command_that_hangs_holds_up_no_task_and_is_killed(folder, wrappers):
    hang = f"mkdir {folder}/hangs 2>&- && {{ echo $$ >{folder}/pid; sleep 1000; }}"
    wrappers.wrap("squeue", f"[[ $* = *--states=all* ]] && {hang}")
    with jobs() as pool:
        pid = int(until(lambda: (folder / "pid").exists() and (folder / "pid").read_text(), pool))
        assert result(pool, abs, -1) == 1
        pool.check()
        assert os.path.exists(f"/proc/{pid}")
    assert not os.path.exists(f"/proc/{pid}")


def test_an_sbatch_that_hangs_is_killed_and_its_job_kept(folder, wrappers, monkeypatch, caplog):
    wrappers.wrap("sbatch", '[[ $1 = --test-only ]] || { $real "$@"; sleep 1000; }')
    monkeypatch.setattr(commands, "TIMEOUT_SECONDS", 4)
    with jobs(**HELD) as pool:
        until(lambda: "JobHeldUser" in pool.remark, pool)
        assert "sbatch timed out" in caplog.text
        assert len(submissions(wrappers)) == 1


def test_without_squeue_a_job_whose_worker_has_gone_is_still_replaced(folder, wrappers):
    wrappers.wrap("squeue", "[[ $* = *--states=all* ]] && exit 1")
    with jobs() as pool:
        job = result(pool, os.getenv, "SLURM_JOB_ID")
        slurm("scancel", job)
        until(lambda: job not in queue(folder), pool)
        assert result(pool, os.getenv, "SLURM_JOB_ID") != job


def test_a_new_job_that_squeue_does_not_list_yet_is_awaited(folder, wrappers):
    wrappers.wrap("squeue", "[[ $* = *--states=all* ]] && exit 0")
    with jobs(**HELD) as pool:
        until(lambda: len(wrappers.calls("squeue")) >= 2, pool)
        pool.check()
        assert len(queue(folder)) == 1


def test_failing_jobs_do_not_end_a_run_that_has_one_pending(folder, wrappers, caplog):
    # Only the first job waits.
    wrappers.wrap("sbatch", '[[ $1 != --test-only ]] && mkdir first 2>&- && set -- --hold "$@"')
    setup = ["[ -e mended ] || { echo bad node; exit 1; }"]
    with jobs(workers=4, setup=setup) as pool:
        until(lambda: re.fullmatch(r"1 job pending: JobHeldUser; \d failed to connect", pool.remark), pool)
        assert "bad node" in caplog.text
        (job,) = queue(folder)
        (folder / "mended").touch()
        slurm("scontrol", "release", job)
        until(lambda: len(submissions(wrappers)) > 4 and len(queue(folder)) == 4, pool)


def test_the_controller_is_never_asked_for_every_users_jobs(folder, site, wrappers):
    site.start()
    # SLURM takes root's number for "everybody". The jobs are held, so they need no access to our Python.
    for command in ("sbatch", "squeue", "scancel"):
        copy = '[[ -f ${1-} ]] && exec <"$1" && set --;'
        wrappers.wrap(
            command, f'{copy} cd /; exec setpriv --reuid=nobody --regid=nogroup --clear-groups $real "$@"'
        )
    with jobs(**HELD) as pool:
        until(lambda: "JobHeldUser" in pool.remark, pool)
    requests = set(re.findall(r"REQUEST_\w+", slurm("sdiag")))
    assert {"REQUEST_JOB_USER_INFO", "REQUEST_KILL_JOB"} <= requests
    assert "REQUEST_JOB_INFO" not in requests


def test_clean_up_backs_off_warns_and_goes_on_alone(folder, site, wrappers, monkeypatch, caplog):
    site.start()
    job = held_job("--job-name=ours")
    for command in ("squeue", "scancel"):
        wrappers.wrap(command, f"[ -e {folder}/mended ] || exit 1")
    monkeypatch.setattr(cleanup, "_PATIENCE_SECONDS", 5)
    others = set(psutil.Process().children())
    with cancel_jobs_at_exit("ours"):
        (cleaner,) = set(psutil.Process().children()) - others
    assert "scancel --name=ours" in caplog.text
    until(lambda: len(wrappers.calls("squeue")) >= 6)
    times = [when for when, _ in wrappers.calls("squeue")]
    assert times[5] - times[0] >= 7
    (folder / "mended").touch()
    until(lambda: not alive(cleaner.pid))
    assert job not in queue(folder)


def test_a_job_that_can_never_start_is_explained(site, caplog):
    site.start()
    slurm("scontrol", "update", "PartitionName=debug", "MaxTime=10")
    with SlurmCluster(workers=1, interface="lo").open(0) as pool:
        until(lambda: pool.remark == "1 job pending: PartitionTimeLimit", pool)
    assert "lower cluster.walltime" in caplog.text


def test_the_progress_line_says_why_jobs_wait(folder):
    code = "from hierra_sim.cli import main, progress; progress._LOG_SECONDS = 0; main()"
    command = [sys.executable, "-c", code, "run", *SMALL, *SLURM, "cluster.directives=[--begin=now+1hour]"]
    with subprocess.Popen(["timeout", str(PATIENCE), *command], stderr=subprocess.PIPE, text=True) as run:
        shown = any("waiting for workers (1 job pending: BeginTime)" in line for line in run.stderr)
        run.terminate()
        run.communicate()
    assert shown


def test_a_site_that_takes_no_mem_says_so_and_runs_without(folder, site):
    site.start()
    site.rule('if job.min_mem_per_node or job.min_mem_per_cpu then return "See the user guide" end')
    done = cli("run", *SMALL, *SLURM, cwd=folder)
    assert done.returncode == 2
    assert "without --mem: set cluster.memory=none" in done.stderr
    SlurmCluster(memory="none").check(0)
    for file in (ROOT / "jobs").glob("*.sbatch"):
        slurm("sbatch", "--test-only", file)


@pytest.mark.parametrize("name", ["paper", "requeue", "seeds"])
def test_the_job_files_take_either_way_to_ask_for_memory(name):
    for option, shown in ("--mem=8G", "MinMemoryNode=8G"), ("--mem-per-cpu=1G", "MinMemoryCPU=1G"):
        job = slurm("sbatch", "--parsable", "--hold", option, ROOT / f"jobs/{name}.sbatch")
        assert shown in slurm("scontrol", "show", "job", job)


def test_jobs_that_are_submitted_from_a_job_do_not_inherit_its_settings(folder):
    code = """
import os
from tests.cluster.tools import jobs, result
with jobs(python=["srun", "--overlap", os.sys.executable]) as pool:
    print(*result(pool, lambda: list(os.environ)))
"""
    outer = "--mem-per-cpu=100M", "--ntasks=1"
    names = slurm("srun", *outer, "env", f"PYTHONPATH={ROOT}", sys.executable, "-c", code).split()
    assert "SLURM_MEM_PER_NODE" in names
    assert "SLURM_MEM_PER_CPU" not in names


def test_a_sweep_makes_one_trial_of_one_job(wrappers):
    wrappers.wrap("sbatch")
    for walltime in ("1:00:00", "1:00:00", "2:00:00"):
        SlurmCluster(walltime=walltime).check(0)
    assert len(wrappers.calls("sbatch")) == 2


@pytest.mark.parametrize(
    "what", ["PartitionName={partition} State=DOWN", "NodeName={node} State=DRAIN Reason=test"]
)
def test_a_run_waits_for_the_end_of_maintenance(folder, site, what):
    site.start()
    partition, node = slurm("sinfo", "-h", "-o", "%R %N").splitlines()[0].split()
    slurm("scontrol", "update", *what.format(partition=partition, node=node).split())
    with jobs() as pool:
        until(lambda: list(queue(folder).values()) == ["PENDING"], pool)
        ended = (
            f"PartitionName={partition} State=UP" if "Partition" in what else f"NodeName={node} State=RESUME"
        )
        slurm("scontrol", "update", *ended.split())
        assert result(pool, abs, -1) == 1


def test_a_job_that_went_to_a_sibling_is_replaced_and_reported(folder, wrappers, monkeypatch):
    monkeypatch.setattr(job_queue, "_REVOKED_SECONDS", 1)
    monkeypatch.setattr(job_queue, "_LONGEST_POLL_SECONDS", 2)
    wrappers.wrap("sbatch")
    wrappers.wrap("squeue", '[[ $* == *--states=all* ]] && { $real "$@" | sed s/PENDING/REVOKED/; exit; }')
    with pytest.raises(ClusterError, match="another cluster of the federation"), jobs(**HELD) as pool:
        until(lambda: False, pool)
    assert len(submissions(wrappers)) > 1 and not queue(folder)
