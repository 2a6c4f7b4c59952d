"""The scheduler's process may open as many files as its workers need, or the run says so at once."""

import subprocess
import sys

import pytest


def under_limits(soft, hard, code, cwd):
    limit = f"import os, resource; resource.setrlimit(resource.RLIMIT_NOFILE, ({soft}, {hard}))\n"
    return subprocess.run([sys.executable, "-c", limit + code], cwd=cwd, capture_output=True, text=True)


@pytest.mark.parametrize(("soft", "workers", "opened"), [(64, 250, 750), (1000, 1, 900)])
def test_the_soft_limit_is_raised_and_never_lowered(tmp_path, soft, workers, opened):
    code = (
        f"from hierra_sim.cluster.limits import raise_file_limit; raise_file_limit({workers})\n"
        f"[os.dup(1) for _ in range({opened})]"
    )
    done = under_limits(soft, 1024, code, tmp_path)
    assert done.returncode == 0, done.stderr


def test_a_hard_limit_that_is_too_low_is_named_before_anything_is_written(tmp_path):
    code = (
        "os.environ['SLURM_JOB_ID'] = '1'\n"
        "from hierra_sim.cli import main\n"
        "raise SystemExit(main(['run', 'cluster=allocation', 'cluster.workers=1000']))"
    )
    done = under_limits(1024, 1024, code, tmp_path)
    assert done.returncode == 2 and not list(tmp_path.iterdir())
    assert "ulimit -Hn" in done.stderr and "cluster.workers=298 or fewer" in done.stderr
