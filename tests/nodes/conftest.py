"""These tests build a cluster of three hosts, as root, so they run only on request."""

import os
from contextlib import ExitStack

import pytest

pytest.register_assert_rewrite("tests.nodes.runs")

from tests.nodes.runs import KEYS, write_algorithm  # noqa: E402
from tests.nodes.site import install, open_site  # noqa: E402
from tests.support import cli  # noqa: E402


@pytest.fixture(scope="session", autouse=True)
def _on_request():
    if os.environ.get("HIERRA_SIM_TEST_NODES") != "1":
        pytest.skip("set HIERRA_SIM_TEST_NODES=1 to build a cluster in namespaces")
    install()


@pytest.fixture
def new_site(tmp_path_factory):
    """Takes lines for slurm.conf as keywords."""
    with ExitStack() as stack:
        yield lambda **conf: stack.enter_context(open_site(tmp_path_factory.mktemp("site"), **conf))


@pytest.fixture
def site(new_site):
    return new_site()


@pytest.fixture(scope="session")
def local_store(tmp_path_factory):
    """The study of `runs`, undisturbed and on this machine."""
    folder = tmp_path_factory.mktemp("local")
    write_algorithm(folder)
    done = cli("run", *KEYS, "cluster.workers=1", cwd=folder)
    assert done.returncode == 0, done.stderr
    return folder / "study.zarr"
