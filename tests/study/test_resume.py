"""The same command again solves only what is missing, or what a raised limit may now allow."""

import shutil

import numpy as np
import pytest

import hierra_sim as hs
from hierra_sim.status import Status
from hierra_sim.store.schema import Tile
from tests.support import SMALL, assert_same_results, erase, files_of

PAPER_AT_30_DBM = "solver=paper", "power_dbm=30", "realizations=4", "task.realizations=2"


def identities(store):
    return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in store.rglob("c.*")}


@pytest.fixture
def store(small_store, tmp_path):
    return shutil.copytree(small_store, tmp_path / "a.zarr")


@pytest.mark.parametrize("realizations", [10, 3])
def test_a_finished_store_is_not_touched_and_a_smaller_count_deletes_nothing(store, realizations):
    before = identities(store), files_of(store)
    assert hs.run(*SMALL, realizations=realizations, store=store).sizes["realization"] == realizations
    assert (identities(store), files_of(store)) == before


def test_only_the_missing_tile_is_written(client, store, small_store):
    erase(store, Tile(1, 1))
    before = identities(store)
    assert_same_results(hs.run(*SMALL, store=store, client=client), small_store)
    written = {path.name for path, identity in identities(store).items() if before.get(path) != identity}
    assert written == {"c.1.1.0", "c.1.1.0.0", "c.1.0.0"}
    assert all(
        path.parent.name == "gain"
        for path in store.rglob("c.1.0.0")
        if before[path] != identities(store)[path]
    )


def test_extending_from_the_middle_of_a_tile_keeps_what_was_solved(client, small_store, tmp_path):
    earlier = None
    for realizations in (1, 3, 4, 9, 10):
        ds = hs.run(*SMALL, realizations=realizations, store=tmp_path, client=client).load()
        if earlier is not None:
            # The times are the first run's, so those solves were not repeated.
            np.testing.assert_array_equal(ds.seconds[: len(earlier)], earlier)
        earlier = ds.seconds
    assert_same_results(ds, small_store)


def test_a_store_keeps_its_tiles_when_others_are_asked_for(client, small_store, tmp_path):
    hs.run(*SMALL, realizations=5, store=tmp_path, client=client)
    ds = hs.run(*SMALL, "task.realizations=3", "task.powers=1", store=tmp_path, client=client)
    assert ds.status.encoding["chunks"] == (4, 2, 3)
    assert_same_results(ds, small_store)


def test_a_smaller_count_solves_no_more_than_it_asks_for(client, store):
    for row in range(3):
        erase(store, Tile(row, 0))
    hs.run(*SMALL, realizations=6, store=store, client=client)
    ds = hs.open_results(store)
    assert (ds.status == Status.PENDING).any(["P", "strategy"]).values.tolist() == [False] * 6 + [True] * 4


def test_the_memory_cap_holds_with_valid_bounds_and_no_dead_worker(command, folder, monkeypatch):
    from hierra_sim.cluster.supervisor import Supervisor

    starts, start = [], Supervisor._run_once
    monkeypatch.setattr(Supervisor, "_run_once", lambda self: starts.append(1) or start(self))
    done = command("run", *PAPER_AT_30_DBM, "task.memory=1MB", "cluster.workers=1", "store=a.zarr")
    assert done.returncode == 3 and len(starts) == 1
    assert "stopped at the memory limit; a higher task.memory tries them again" in done.stderr
    assert "memory_limit" in command("status", "a.zarr").stdout
    assert command("verify", "a.zarr").returncode == 0

    ds = hs.open_results("a.zarr").sel(P=30).load()
    assert set(np.unique(ds.status)) <= {Status.OPTIMAL, Status.MEMORY_LIMIT}
    assert (ds.status == Status.MEMORY_LIMIT).any()
    net = hs.Network(ds.gain.values, 1.0, bandwidth=180e3)
    assert (ds.bound.sel(strategy="tp") >= hs.max_throughput(net).value).all()
    assert (ds.bound.sel(strategy="gee") >= hs.max_gee(net).value).all()
    assert (ds.bound.sel(strategy="htee95") <= hs.htee(net, omega=0.95).value).all()


@pytest.mark.parametrize(
    ("low", "lower", "status"),
    [
        ("task.memory=20kB", "task.memory=15kB", Status.MEMORY_LIMIT),
        ("task.seconds=1e-6", "task.seconds=1e-7", Status.TIME_LIMIT),
    ],
)
def test_stopped_solves_are_tried_again_only_under_a_higher_limit(client, tmp_path, low, lower, status):
    keys = "solver=paper", "solver.rtol=0.05", "realizations=4", "power_dbm=[-20,15]"
    store = tmp_path / "a.zarr"
    with pytest.warns(UserWarning, match="stopped at the"):
        stopped = hs.run(*keys, low, store=store, client=client).load()
    assert (stopped.status == status).any()
    before = identities(store)
    for limit in (low, lower):
        with pytest.warns(UserWarning, match="stopped at the"):
            hs.run(*keys, limit, store=store, client=client)
    assert identities(store) == before

    raised = hs.run(*keys, store=store, client=client).load()
    assert_same_results(raised, hs.run(*keys, store=tmp_path / "b.zarr", client=client))
    finished = (stopped.status == Status.OPTIMAL).values
    np.testing.assert_array_equal(raised.seconds.values[finished], stopped.seconds.values[finished])


CAPPED = "scenario=d2d", "scenario.users=24", "realizations=1", "strategies=[tp]", "solver.rtol=0.01"


@pytest.mark.filterwarnings("ignore:.*stopped at the")
def test_a_retry_under_another_cap_keeps_the_best_allocation_and_the_best_bound(client, command):
    first = hs.run(*CAPPED, "task.nodes=30000", store="a.zarr", client=client).load()
    for task in ({"nodes": 60_000, "seconds": 0.002}, {"nodes": 50}):
        ds = hs.run(*CAPPED, store="a.zarr", task=task, client=client)
        assert first.throughput <= ds.throughput <= ds.bound <= first.bound
    assert command("verify", "a.zarr").returncode == 0


@pytest.mark.filterwarnings("ignore:.*stopped at the")
def test_more_memory_tries_again_what_had_too_little_for_its_nodes(client, folder):
    def run(memory, store):
        return hs.run(
            *CAPPED, "task.nodes=120000", f"task.memory={memory}", store=store, client=client
        ).load()

    small, raised, fresh = run("1MB", "a"), run("256MB", "a"), run("256MB", "b")
    assert raised.bound <= fresh.bound < small.bound and raised.throughput >= fresh.throughput


def test_a_dataset_refuses_the_store_that_has_replaced_its_own(client, store):
    ds = hs.open_results(store)
    shutil.rmtree(store)
    for _ in range(2):
        with pytest.raises(ValueError, match="removed or replaced"):
            ds.throughput.load()
        hs.run(*SMALL, seed=1, store=store, client=client)
