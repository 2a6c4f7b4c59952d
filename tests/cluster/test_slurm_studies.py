"""Whole studies with cluster=slurm, from the command line."""

import signal

import pytest

from tests.cluster.tools import PATIENCE, queue, slurm, until
from tests.support import SMALL, cli, start_cli

pytestmark = pytest.mark.slurm
SLURM = "cluster=slurm", "cluster.workers=1", "cluster.interface=lo"


def disturbed(folder, gate, disturb):
    """The exit code and output of a run that is disturbed at the gate."""
    with start_cli("run", *gate.keys, *SLURM, cwd=folder) as run:
        try:
            gate.await_arrival(lambda: run.poll() is None)
            disturb(run)
            output = run.communicate(timeout=PATIENCE)[0]
        finally:
            run.kill()
    assert "Traceback" not in output
    assert not queue(folder)
    return run.returncode, output


def test_a_study_outlives_ctrl_c_sigterm_and_scancel_bit_for_bit(folder, gate):
    def cancel_the_worker(_):
        (job,) = queue(folder)
        slurm("scancel", job)
        until(lambda: job not in queue(folder))
        gate.open()

    assert disturbed(folder, gate, lambda run: run.send_signal(signal.SIGINT))[0] == 130
    assert disturbed(folder, gate, lambda run: run.send_signal(signal.SIGTERM))[0] == 130
    code, output = disturbed(folder, gate, cancel_the_worker)
    assert code == 0, output
    gate.assert_as_undisturbed()


def test_jobs_that_cannot_start_end_the_run_with_their_log(folder):
    done = cli("run", *SMALL, *SLURM, "cluster.setup=['echo no such module','exit 1']", cwd=folder)
    assert done.returncode == 1
    assert "no such module" in done.stderr
    assert "Traceback" not in done.stderr
    assert not queue(folder)


def test_a_sweep_queues_once_and_draws_a_users_channels_on_the_nodes(folder):
    (folder / "model.py").write_text(
        "def draw(rng, users=2): return 1e3 * rng.exponential(size=(users, users))"
    )
    keys = "scenario=model.draw", "scenario.users=1:12", "realizations=4", "power_dbm=0", "report.out=o"
    done = cli(
        "run",
        "-m",
        *keys,
        *SLURM,
        "cluster.setup=['echo $SLURM_JOB_ID >>" + str(folder / "jobs") + "']",
        cwd=folder,
    )
    assert done.returncode == 0, done.stderr
    assert len((folder / "jobs").read_text().split()) == 1 and not queue(folder)
    assert len((folder / "o/throughput.dat").read_text().splitlines()) == 13
