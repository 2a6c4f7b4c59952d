import logging
import signal
import sys
from subprocess import CompletedProcess

import pytest

# Gives the helpers' assertions the same detailed failures as a test's own.
pytest.register_assert_rewrite("tests.support")

# A shell starts background jobs with SIGINT ignored, and the tests of Ctrl-C would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def client():
    """Two real worker processes on loopback. `hs.run(client=client)` saves starting them for each test."""
    from hierra_sim.cluster import CLUSTERS, open_cluster

    with open_cluster(CLUSTERS["local"](workers=2)) as pool:
        yield pool.client


@pytest.fixture(scope="session")
def small_store(client, tmp_path_factory):
    """An undisturbed run of `support.SMALL`. Not to be changed."""
    import hierra_sim as hs
    from tests.support import SMALL

    store = tmp_path_factory.mktemp("undisturbed") / "small.zarr"
    hs.run(*SMALL, store=store, client=client)
    return store


@pytest.fixture
def caplog(caplog):
    """Without asyncio's log. That tells of any earlier test's garbage, whenever it is collected."""
    with caplog.filtering(lambda record: record.name != "asyncio"):
        yield caplog


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working folder. Modules that a test imports from it are forgotten afterwards."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield tmp_path
    for file in tmp_path.glob("*.py"):
        # A test's file may be named like a library, which must stay.
        if getattr(sys.modules.get(file.stem), "__file__", None) == str(file):
            del sys.modules[file.stem]


@pytest.fixture
def command(folder, capsys):
    """`hierra-sim` in this process, which saves a second of imports. It runs in `folder`."""
    from hierra_sim.cli import main

    def run(*args):
        capsys.readouterr()
        # A sweep has Hydra set up logging.
        logs = logging.root.handlers[:], logging.root.level
        try:
            code = main([str(arg) for arg in args])
        except SystemExit as exit:
            code = exit.code
        finally:
            logging.root.handlers[:] = logs[0]
            logging.root.setLevel(logs[1])
        return CompletedProcess(args, code, *capsys.readouterr())

    return run
