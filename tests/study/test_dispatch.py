"""What a run asks of the scheduler, and what a task does when it is not its tile's only attempt."""

import json
import multiprocessing
import os
import pickle
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pytest
from distributed import SchedulerPlugin

import hierra_sim as hs
from hierra_sim.status import Status
from hierra_sim.store.files import Folder, open_files
from hierra_sim.store.header import read_header
from hierra_sim.store.schema import Tile
from hierra_sim.store.writer import open_writer
from hierra_sim.strategies import SolverOptions
from hierra_sim.study.config.compose import Composer, to_study_config
from hierra_sim.study.config.plan import plan
from hierra_sim.study.driver import execute, progress
from hierra_sim.study.driver.backlog import Backlog
from hierra_sim.study.driver.workers import SharedCluster
from hierra_sim.study.worker import task
from hierra_sim.study.worker.bundle import TOPIC
from hierra_sim.study.worker.context import RunContext, Task
from tests.support import SMALL, assert_same_results, files_of, numbered_channels, wait_until


class Watch(SchedulerPlugin):
    def __init__(self, scheduler):
        self.scheduler, self.most, self.states = scheduler, 0, []
        self.first_keys = set()

    def transition(self, key, start, finish, *args, **kwargs):
        self.most = max(self.most, len(self.scheduler.tasks))
        self.states.append(finish)
        if "memory" not in self.states:
            self.first_keys.add(key)


@pytest.fixture(scope="module")
def watch(client, tmp_path_factory):
    """What the scheduler saw of a study of 60 tiles."""
    watch = Watch(client.cluster.scheduler)
    wait_until(lambda: not watch.scheduler.tasks)
    watch.scheduler.add_plugin(watch, name="watch")
    try:
        keys = "realizations=60", "power_dbm=0", "task.realizations=1"
        hs.run(*keys, store=tmp_path_factory.mktemp("watched"), client=client)
        wait_until(lambda: not watch.scheduler.tasks)
    finally:
        watch.scheduler.remove_plugin("watch")
    return watch


def test_only_a_window_of_tasks_is_known_to_the_scheduler(watch):
    assert watch.states.count("memory") == watch.states.count("forgotten") > 8
    # Two for each worker, and as many whose release may still be on its way.
    assert 0 < watch.most <= 8


def test_one_worker_loads_the_kernels_before_any_tile_goes_out(watch):
    assert len(watch.first_keys) == 1


@pytest.mark.parametrize(("keys", "workers"), [(["task.realizations=10", "task.powers=3"], 1), ([], 5)])
def test_no_more_local_workers_start_than_there_are_tiles_or_cores(folder, monkeypatch, keys, workers):
    def refuse(cluster, *_):
        raise LookupError(cluster.workers)

    monkeypatch.setattr("dask.system.cpu_count", lambda: 5)
    monkeypatch.setattr("hierra_sim.study.driver.workers.open_cluster", refuse)
    with pytest.raises(LookupError, match=str(workers)):
        hs.run(*SMALL, *keys)


def context_of(study, writer):
    strategies = tuple(replace(strategy, code=None) for strategy in study.strategies)
    own, shipment = (
        Task(study.header.definition, strategies, study.options),
        SharedCluster([study], None, print).shipment,
    )
    return pickle.dumps(RunContext(study.files.url, writer.claim, study.channels, own, shipment))


@pytest.fixture
def attempt(folder):
    """Runs the task of tile 0.0 here, with a strategy of the test's."""

    def run(algorithm, left_by_earlier=None):
        study = plan(to_study_config(Composer().compose([*SMALL, "store=a.zarr"])), [algorithm])
        with open_writer(study.files, study.header, print) as writer:
            writer.extend(10)
            if left_by_earlier:
                marker = json.dumps({"claim": writer.claim} | left_by_earlier).encode()
                study.files.write(Tile(0, 0).marker(writer.header.layout), marker)
            assignment = task.Assignment(writer.header.layout, Tile(0, 0), range(10))
            return task.solve_tile(context_of(study, writer), assignment)

    return run


def test_a_task_that_runs_twice_writes_nothing(attempt, folder, monkeypatch):
    def full(net):
        return net.p_max

    assert attempt(full) == task.Ending.DONE
    before, write, written = files_of(folder), Folder.write, []
    monkeypatch.setattr(Folder, "write", lambda *args: written.append(args[1]) or write(*args))
    assert attempt(full) == task.Ending.DONE and files_of(folder) == before
    assert not [key for key in written if "0.0" in key]


def test_a_worker_that_was_given_up_for_dead_does_not_write_over_its_successor(attempt, folder):
    marker = folder / "a.zarr" / "_ledger/0.0.begun"

    def overtaken(net):
        marker.write_text("the successor's")
        return net.p_max

    assert attempt(overtaken) == task.Ending.SUPERSEDED
    assert marker.exists() and not list(folder.glob("a.zarr/power/c.*"))


@pytest.mark.parametrize(
    "stalled", ["power/c.0.0.0.0", "_ledger/0.0.json", "status/c.0.0.0", "_ledger/0.0.begun"]
)
@pytest.mark.parametrize("call", ["fsync", "replace"])
def test_a_write_that_stalls_until_the_successor_has_ended_changes_nothing(
    folder, monkeypatch, stalled, call
):
    """As on a node that loses its file server for a while."""
    study = plan(to_study_config(Composer().compose([*SMALL, "store=a.zarr"])), ["full_power"])
    real, write, writing = getattr(os, call), Folder.write, threading.local()
    reached, go_on = threading.Event(), threading.Event()

    def noting_its_key(files, key, *args):
        writing.key = key
        write(files, key, *args)

    def stalling(*args):
        if getattr(writing, "key", None) == stalled and not reached.is_set():
            reached.set()
            assert go_on.wait(60)
        return real(*args)

    def tile_files():
        return {path: path.read_bytes() for path in folder.glob("a.zarr/*/*") if "claim" not in path.name}

    with open_writer(study.files, study.header, print) as writer, ThreadPoolExecutor(1) as thread:
        writer.extend(10)
        pickled = context_of(study, writer)
        assignment = task.Assignment(writer.header.layout, Tile(0, 0), range(10))
        monkeypatch.setattr(Folder, "write", noting_its_key)
        monkeypatch.setattr(os, call, stalling)
        first = thread.submit(task.solve_tile, pickled, assignment)
        try:
            assert reached.wait(60)
            # Other values, as a search gives that is stopped by the clock.
            with monkeypatch.context() as patch:
                solve = task.solve
                patch.setattr(
                    task, "solve", lambda *args: solve(*args[:3], args[3]._replace(dbm=args[3].dbm - 1))
                )
                assert task.solve_tile(pickled, assignment) == task.Ending.DONE
            successors = {
                path: content for path, content in tile_files().items() if path.suffix != ".partial"
            }
        finally:
            go_on.set()
        assert first.result() == (task.Ending.DONE if "begun" in stalled else task.Ending.SUPERSEDED)
        assert tile_files() == successors


@pytest.mark.parametrize(("left", "ending"), [(8, task.Ending.STALLED), (9, task.Ending.DONE)])
def test_a_tile_is_given_up_only_if_its_lost_attempts_got_nowhere(attempt, left, ending):
    assert attempt(lambda net: net.p_max, {"left": left, "idle": task.MOST_IDLE_LOSSES - 1}) == ending


def test_a_slow_tile_saves_as_it_goes(attempt, folder, monkeypatch):
    monkeypatch.setattr(task, "_SAVE_SECONDS", 0.01)
    called, seen = folder / "called", folder / "seen"

    def saved():
        files = open_files("a.zarr")
        return progress.Progress(files, read_header(files), range(10), SolverOptions()).done

    def waits_for_its_first_result(net):
        if called.exists() and not seen.exists():
            deadline = time.monotonic() + 60
            while not saved() and time.monotonic() < deadline:
                time.sleep(0.01)
            seen.write_text(str(saved()))
        called.touch()
        return net.p_max

    attempt(waits_for_its_first_result)
    assert seen.read_text() == "1"


def test_progress_moves_by_solve_before_a_tile_is_written(client, folder, monkeypatch):
    shown = str(folder / "shown")

    def waits_until_it_is_shown(net):
        with open(f"{shown}.calls", "a") as calls:
            earlier = calls.tell()
            calls.write(".")
        deadline = time.monotonic() + 60
        while not os.path.exists(f"{shown}.{earlier}"):
            assert time.monotonic() < deadline
            time.sleep(0.02)
        # Longer than the least time between reports.
        time.sleep(0.11)
        return net.p_max

    monkeypatch.setattr(execute.Observer, "progress", lambda _, done, *rest: Path(f"{shown}.{done}").touch())
    keys = "scenario=rayleigh", "scenario.users=20", "realizations=4", "power_dbm=0", "task.realizations=4"
    ds = hs.run(*keys, strategies=[waits_until_it_is_shown], client=client)
    assert ds.throughput.notnull().all() and Path(f"{shown}.4").exists()


@pytest.fixture
def bundled(monkeypatch):
    """Every task takes three tiles, and has so many seconds for them. The list gets each task's tiles."""

    def set_up(seconds):
        def take(self, slots):
            tiles = [self._waiting.popleft() for _ in range(min(3, len(self)))]
            taken.append([assignment.tile for assignment in tiles])
            return tiles, seconds

        taken = []
        monkeypatch.setattr(Backlog, "take", take)
        return taken

    return set_up


@pytest.mark.parametrize(("seconds", "tasks"), [(1e9, 2), (0.0, 6)])
def test_a_task_solves_several_tiles_and_hands_back_those_it_has_no_time_for(
    client, folder, small_store, bundled, seconds, tasks
):
    taken = bundled(seconds)
    assert_same_results(hs.run(*SMALL, client=client), small_store)
    assert len(taken) == tasks


# After two deaths Dask gives the task up.
@pytest.mark.parametrize("deaths", [1, 2])
def test_a_worker_that_dies_in_the_middle_of_a_task_loses_no_tile(folder, bundled, deaths):
    def dies(net):
        n = int(net.gain[0, 0]) - 1000
        if 1 <= n <= deaths and not os.path.exists(f"{died}.{n}"):
            Path(f"{died}.{n}").touch()
            # The algorithm runs in a child of the worker.
            os.kill(multiprocessing.parent_process().pid, 9)
            time.sleep(60)
        return net.p_max

    died = str(folder / "died")
    taken = bundled(1e9)
    keys = *numbered_channels(folder, 3), "power_dbm=0", "task.realizations=1", "cluster.workers=1"
    ds = hs.run(*keys, strategies=[dies])
    assert os.path.exists(f"{died}.{deaths}") and (ds.status == Status.HEURISTIC).all()
    assert len(taken) == deaths and not list(folder.rglob("*.begun"))


def test_runs_that_share_a_client_hear_their_own_tasks_and_then_stop_listening(client, folder):
    def run(seed):
        return hs.run(*SMALL, seed=seed, strategies=["full_power"], client=client).load()

    with ThreadPoolExecutor(2) as threads:
        assert all(ds.throughput.notnull().all() for ds in threads.map(run, [1, 2]))
    wait_until(lambda: not client.cluster.scheduler._broker._topics[TOPIC].subscribers)
