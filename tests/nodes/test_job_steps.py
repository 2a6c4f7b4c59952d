"""cluster=allocation under a site's slurm.conf, and with the variables of another job."""

import time

import pytest

from tests.nodes.runs import BOTH_NODES, COMMAND, Run

pytestmark = pytest.mark.nodes
WAIT_TIME = 15


def workers(run):
    return [sum(p.cwd() == str(run.folder) for p in node.workers()) for node in run.site.nodes]


def test_a_job_that_was_submitted_from_another_heeds_only_its_own_options(site, local_store):
    outer = "--nodes=1", "--ntasks-per-node=3", "--cpus-per-task=2", "--mem=8G", "--distribution=cyclic"
    inner = *BOTH_NODES, "--mem-per-cpu=2G"
    (site.folder / "exec.sh").write_text('#!/bin/sh\nexec "$@"\n')
    command = *COMMAND, "cluster=allocation"
    runs = (
        Run(site, "sbatch").sbatch(*outer, "../exec.sh", "sbatch", "--wait", *inner, "../exec.sh", *command),
        # Unlike sbatch, salloc corrects none of what it inherits.
        Run(site, "salloc").start("salloc", *outer, "salloc", "--nodes=2", "--mem-per-cpu=2G", *command),
    )
    for run in runs:
        run.wait_for_both_nodes()
        assert workers(run) == [1, 1]
    for run in runs:
        run.assert_gives(local_store)


def test_the_users_defaults_for_srun_do_not_reach_the_workers(site, local_store):
    defaults = (
        "SLURM_STDOUTMODE=elsewhere",
        "SLURM_REMOTE_CWD=/",
        "SLURM_GRES=gpu:1",
        "SLURM_HINT=nomultithread",
        "SLURM_CPU_BIND=map_cpu:99",
        "SLURM_SRUN_MULTI=1",
        "SRUN_EXPORT_ENV=NONE",
    )
    run = Run(site, "salloc").start("salloc", *BOTH_NODES, "env", *defaults, *COMMAND, "cluster=allocation")
    run.wait_for_both_nodes()
    run.assert_gives(local_store)
    assert not (run.folder / "elsewhere").exists()


def test_spare_tasks_outlast_a_wait_time_and_end_with_their_driver(new_site, local_store):
    site = new_site(WaitTime=WAIT_TIME)
    keys = "cluster=allocation", "cluster.workers=1"
    # Spare tasks beside the driver, and on a node without it.
    layout = "--nodes=2", "--ntasks-per-node=2"
    launcher = "hydra/launcher=submitit_slurm", "hydra.launcher.nodes=2", "hydra.launcher.tasks_per_node=1"
    runs = (
        Run(site, "srun").start("srun", *layout, *COMMAND, *keys),
        Run(site, "submitit").start(*COMMAND, *keys, *launcher, "-m"),
    )
    for run in runs:
        run.wait(lambda run=run: run.calls("began", site.node1))
    time.sleep(WAIT_TIME + 5)
    for run in runs:
        run.release()
    for run in runs:
        run.assert_gives(local_store)
        assert "srun:" not in run.output


def test_spare_tasks_end_if_their_driver_is_killed(site):
    run = Run(site, "srun").start("srun", *BOTH_NODES, *COMMAND, "cluster=allocation", "cluster.workers=1")
    run.wait(lambda: run.calls("began", site.node1) and site.node1.processes("hierra-wait"))
    (driver,) = site.node1.processes("cluster=allocation")
    driver.kill()
    run.finish(code=128 + 9)
    assert not site.node2.processes("cluster=allocation")
