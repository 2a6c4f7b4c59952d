"""Tests marked `slurm` submit real jobs, so they run only on request. Then they fail without SLURM."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.cluster.sites import Site, Wrappers
from tests.cluster.tools import Gate, queue


@pytest.fixture(autouse=True)
def _slurm(request):
    if not request.node.get_closest_marker("slurm"):
        yield
        return
    if os.environ.get("HIERRA_SIM_TEST_SLURM") != "1":
        pytest.skip("set HIERRA_SIM_TEST_SLURM=1 to submit jobs")
    subprocess.run(["sinfo"], check=True, capture_output=True, timeout=60)
    # The files in jobs/ call `hierra-sim`.
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    request.getfixturevalue("monkeypatch").setenv("PATH", path)
    folder = request.getfixturevalue("folder")
    yield
    if left := queue(folder):
        subprocess.run(["scancel", *left], check=False)


@pytest.fixture
def spawn():
    """Popen, for processes that must not outlive the test."""
    started = []

    def start(command, **options):
        started.append(subprocess.Popen([str(word) for word in command], text=True, **options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture
def gate(folder, client):
    return Gate(folder, client)


@pytest.fixture
def site():
    """A SLURM that the test starts for itself."""
    # Not under pytest's folder, which munged finds too private.
    with tempfile.TemporaryDirectory(prefix="slurm-") as home, pytest.MonkeyPatch.context() as patch:
        site = Site(Path(home), patch)
        yield site
        site.script("stop").check_returncode()


@pytest.fixture
def wrappers(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        yield Wrappers(tmp_path_factory.mktemp("wrappers"), patch)
