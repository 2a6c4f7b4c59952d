"""Hydra's multirun over SLURM, with its own launcher and with submitit's."""

import signal

import pytest

from tests.cluster.tools import PATIENCE, assert_seeds_0_and_1, queue, until
from tests.support import SMALL, cli, start_cli

SUBMITIT = "hydra/launcher=submitit_slurm"


@pytest.mark.parametrize(
    "keys",
    [
        pytest.param("hydra/launcher=submitit_local cluster.workers=1", id="submitit-here"),
        pytest.param(
            "cluster=slurm cluster.workers=1 cluster.interface=lo", id="slurm", marks=pytest.mark.slurm
        ),
        pytest.param(f"{SUBMITIT} cluster.workers=1", id="submitit-local", marks=pytest.mark.slurm),
        pytest.param(
            f"{SUBMITIT} hydra.launcher.tasks_per_node=2 cluster=allocation cluster.interface=lo",
            id="submitit-allocation",
            marks=pytest.mark.slurm,
        ),
    ],
)
@pytest.mark.slow
def test_a_sweep_gives_the_stores_of_single_runs(folder, small_store, client, request, keys):
    done = cli("run", "-m", "seed=0,1", *SMALL, *keys.split(), cwd=folder)
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr
    if request.node.get_closest_marker("slurm"):
        assert not queue(folder)
    assert_seeds_0_and_1(folder, small_store, client)


@pytest.mark.slurm
@pytest.mark.parametrize(
    ("ending", "keys", "jobs"),
    [
        (signal.SIGTERM, "seed=0,1 +hydra.launcher.additional_parameters.hold=true", 1),
        # submitit's job ignores SIGTERM and is killed, yet the worker job that it submitted must go too.
        (
            signal.SIGINT,
            "cluster=slurm cluster.workers=1 cluster.interface=lo cluster.directives=[--hold]",
            2,
        ),
    ],
)
def test_submitits_jobs_end_with_their_sweep(folder, ending, keys, jobs):
    with start_cli("run", "-m", *SMALL, SUBMITIT, *keys.split(), cwd=folder) as sweep:
        try:
            until(lambda: len(queue(folder)) >= jobs or sweep.poll() is not None)
            sweep.send_signal(ending)
            output = sweep.communicate(timeout=PATIENCE)[0]
        finally:
            sweep.kill()
    assert sweep.returncode == 130, output
    assert not queue(folder)
