"""`task.memory` holds for every engine, as the resident memory of a real worker."""

import time
from contextlib import suppress

import psutil
import pytest

from tests.support import start_cli

# What a worker takes with its libraries and kernels, at most.
LOADED = 450e6
CAP = 48e6
ENGINES = {
    "paper": "solver=paper scenario=rayleigh scenario.users=8 power_dbm=30",
    "fast": "scenario=rayleigh scenario.users=16 power_dbm=20 solver.rtol=1e-6",
    "large networks": "scenario=d2d scenario.users=100",
    "schedules": "scenario=d2d scenario.users=100 strategies=[schedule]",
    "carriers": "scenario=rayleigh scenario.users=12 scenario.carriers=256 power_dbm=20",
}


def run(keys, folder):
    """The exit code, the output, and the largest resident memory of any worker."""
    keys = "realizations=1", "strategies=[tp]", "cluster.workers=1", *keys.split()
    with start_cli("run", *keys, cwd=folder) as process:
        peak = 0
        while process.poll() is None:
            with suppress(psutil.Error):
                # The server's children. The report's are the driver's own.
                servers = psutil.Process(process.pid).children()
                peak = max([peak, *(w.memory_info().rss for server in servers for w in server.children())])
            time.sleep(0.02)
        return process.returncode, process.stdout.read(), peak


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
def test_a_long_search_takes_no_more_than_the_cap_beyond_a_short_one(engine, folder):
    keys = f"{ENGINES[engine]} task.memory={CAP:.0f}"
    # The first run may compile.
    *_, (_, _, loaded) = (run(f"{keys} task.seconds=0.01 store={name}", folder) for name in "ab")
    code, output, peak = run(f"{keys} task.seconds=6 store=c", folder)
    assert code in (0, 3), output
    assert 0 < peak < min(loaded, LOADED) + 1.25 * CAP


def test_a_study_that_cannot_fit_is_refused_up_front(command, folder):
    done = command(
        "run", "scenario=rayleigh", "scenario.users=22", "scenario.carriers=32768", "realizations=1"
    )
    assert done.returncode == 2 and "set task.memory to at least" in done.stderr
    assert not list(folder.iterdir())
