"""kill -9 of workers and of the driver at seeded random points. HIERRA_SIM_TEST_KILLS=N tries N seeds."""

import json
import os
import random
import signal
from pathlib import Path

import psutil
import pytest

import hierra_sim as hs
from tests.support import (
    SMALL,
    assert_part_of,
    assert_same_results,
    cli,
    files_of,
    gated_study,
    has_ended,
    start_cli,
    wait_until,
)

SEEDS = range(int(os.environ.get("HIERRA_SIM_TEST_KILLS", 1)))
# A tile's marker, ten chunks, its record, and the marker's removal.
CHANGES_PER_TILE = 13


def run_with_kills(folder, *keys, **plan):
    """The ended run, and its logs by name."""
    for log in folder.glob("log.*"):
        log.unlink()
    plan |= {"store": str(folder / "a.zarr"), "log": str(folder / "log")}
    path = os.pathsep.join([str(Path(__file__).parent / "killer"), *filter(None, [os.getenv("PYTHONPATH")])])
    env = {"PYTHONPATH": path, "KILL_PLAN": json.dumps(plan)}
    # This returns when the last process that holds the run's output has ended, be it a worker.
    done = cli("run", *SMALL, "store=a.zarr", "cluster.workers=2", *keys, cwd=folder, env=env)
    return done, {log.suffix[1:]: log.read_text().splitlines() for log in folder.glob("log.*")}


def assert_undisturbed(command, store, small_store):
    assert_same_results(store, small_store)
    assert files_of(store).keys() == files_of(small_store).keys()
    assert command("verify", store).returncode == 0


@pytest.mark.parametrize("seed", SEEDS)
def test_killed_workers_change_nothing(command, folder, small_store, seed):
    points = random.Random(seed).sample(range(1, 6 * CHANGES_PER_TILE + 1), 5)
    done, logs = run_with_kills(folder, worker=dict.fromkeys(points, "worker"))
    assert done.returncode == 0, done.stderr
    assert len(logs["kills"]) == 5
    assert_undisturbed(command, folder / "a.zarr", small_store)
    # Workers write their own chunks.
    assert [any("/power/c." in line for line in logs[role]) for role in ("worker", "driver")] == [True, False]


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_a_driver_killed_while_creating_solving_and_extending_loses_nothing(
    command, client, folder, small_store, seed
):
    rng, store, solved = random.Random(seed), folder / "a.zarr", 0
    # The driver's changes before its first task: 47 for a new store, 32 for a larger one.
    for realizations, changes in ((6, 47), (10, 32)):
        while_laying_out = {"driver": {rng.randint(1, changes): "driver"}}
        while_solving = {"worker": {rng.randint(1, 3 * CHANGES_PER_TILE): "driver"}}
        for plan in (while_laying_out, while_solving):
            done, _ = run_with_kills(folder, f"realizations={realizations}", **plan)
            assert done.returncode == -signal.SIGKILL, done.stderr
            if (store / "zarr.json").exists():
                before, solved = solved, assert_part_of(store, small_store)
                assert solved >= before
                assert "damaged" not in command("verify", store).stdout
        hs.run(*SMALL, realizations=realizations, store=store, client=client)
        solved = 9 * realizations
    assert_undisturbed(command, store, small_store)


@pytest.mark.parametrize(
    ("sent", "code"), [(signal.SIGKILL, -9), (signal.SIGINT, 130), (signal.SIGTERM, 130)]
)
@pytest.mark.slow
def test_busy_workers_end_with_their_driver_and_the_run_resumes(client, folder, sent, code):
    keys = gated_study(folder)
    with start_cli("run", *keys, cwd=folder) as run:
        try:
            wait_until((folder / "waiting").exists, run)
            workers = psutil.Process(run.pid).children(recursive=True)
            run.send_signal(sent)
            assert workers and wait_until(lambda: all(map(has_ended, workers)))
            output = run.communicate()[0]
        finally:
            run.kill()
    assert run.returncode == code and "Traceback" not in output
    assert sent == signal.SIGKILL or "the same command resumes" in output
    assert bool(list(folder.glob("gated.zarr/_ledger/claim-*"))) == (sent == signal.SIGKILL)
    (folder / "go").touch()
    resumed = hs.run(*keys, client=client)
    assert_same_results(resumed, hs.run(*keys, store="undisturbed.zarr", client=client))
