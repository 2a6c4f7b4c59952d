""".ci/slurm-local.sh leaves no daemon behind, whatever state it finds them in."""

import os
import signal

import pytest

from tests.cluster.tools import alive, slurm, until

pytestmark = pytest.mark.slurm
DAEMONS = "slurmd", "slurmctld", "munged"


@pytest.fixture
def pids(site):
    site.start("MessageTimeout=3")
    pids = {daemon: site.pid(daemon) for daemon in DAEMONS}
    yield pids
    for pid in filter(alive, pids.values()):
        os.kill(pid, signal.SIGKILL)


@pytest.mark.parametrize("also", ["", "kill -KILL $pid;"], ids=["its file goes", "it dies"])
def test_a_daemon_may_end_just_after_its_pid_file_is_read(site, pids, wrappers, also):
    wrappers.wrap(
        "cat", f'[[ $1 = */slurmd.pid ]] && {{ pid=$($real "$1"); rm "$1"; {also} echo $pid; exit; }}'
    )
    assert site.script("stop").returncode == 0
    assert wrappers.calls("cat")
    assert not any(map(alive, pids.values()))


def test_a_controller_that_hangs_is_stopped_with_its_jobs(folder, site, pids):
    slurm("sbatch", "--wrap=echo $$ >pid; exec sleep 1000")
    job = int(until(lambda: (folder / "pid").exists() and (folder / "pid").read_text()))
    os.kill(pids["slurmctld"], signal.SIGSTOP)
    assert site.script("stop").returncode == 0
    assert not any(map(alive, [job, *pids.values()]))


def test_a_daemon_that_does_not_heed_sigterm_is_killed(site, pids, wrappers):
    wrappers.wrap("scancel", f"kill -STOP {pids['slurmd']}")
    assert site.script("stop", SLURM_LOCAL_PATIENCE="3").returncode == 0
    assert not any(map(alive, pids.values()))


def test_daemons_that_have_lost_their_controller_are_not_started_over(site, pids):
    os.kill(pids["slurmctld"], signal.SIGKILL)
    until(lambda: not alive(pids["slurmctld"]))
    assert site.script("start").returncode == 1
    assert alive(pids["slurmd"])
    assert site.script("stop").returncode == 0
    assert not any(map(alive, pids.values()))
