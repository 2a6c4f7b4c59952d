"""A search that will not end says so while it runs."""

import os
import signal
import time
import warnings

import pytest

import hierra_sim as hs
from hierra_sim.errors import LongSearchWarning
from tests.support import PATIENCE, start_cli, wait_until


@pytest.mark.slow
def test_the_command_names_the_keys_while_the_search_runs(folder):
    keys = "scenario=rayleigh", "scenario.users=100", "power_dbm=0", "strategies=[tp]", "realizations=1"
    log = folder / "log"
    with log.open("w") as output, start_cli("run", *keys, cwd=folder, stdout=output) as process:
        try:
            wait_until(lambda: "warning" in log.read_text(), process)
        finally:
            process.send_signal(signal.SIGINT)
    [line] = (line for line in log.read_text().splitlines() if "hours" in line)
    assert line.startswith("warning: a solve of 100 users") and "max_nodes" not in line
    assert "task.nodes=" in line and "task.seconds=" in line
    assert process.returncode == 130


# Under a time limit, an algorithm runs in a child process of its worker.
@pytest.mark.slow
@pytest.mark.parametrize(("limit", "remedy"), [(None, "task.nodes="), (PATIENCE, "Set max_nodes")])
def test_each_run_hears_once_and_before_the_task_ends(client, folder, limit, remedy):
    heard, texts = str(folder / "heard"), []

    def slow(net):
        warnings.warn("it takes hours. Set max_nodes", LongSearchWarning, stacklevel=1)
        deadline = time.monotonic() + 60
        while not os.path.exists(heard):
            assert time.monotonic() < deadline
            time.sleep(0.02)
        # Long enough for the driver to look again.
        time.sleep(0.4)
        return net.p_max

    def show(message, category, *_):
        if category is LongSearchWarning:
            texts.append(str(message))
            (folder / "heard").touch()

    with warnings.catch_warnings():
        warnings.simplefilter("default")
        warnings.showwarning = show
        for run in (1, 2):
            keys = {"strategies": [slow], "task.seconds": limit, "task.realizations": 3, "seed": run}
            ds = hs.run("realizations=3", "power_dbm=0", **keys, client=client)
            assert ds.throughput.notnull().all()
            assert len(texts) == run and "it takes hours" in texts[-1] and remedy in texts[-1]
            os.remove(heard)
