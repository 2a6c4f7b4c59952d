"""Whatever a run adds, drops or reorders, only what is new is solved, and the result is a fresh run's."""

import itertools
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import hierra_sim as hs
from hierra_sim.store.files import open_files
from hierra_sim.store.header import read_header
from hierra_sim.store.schema import Tile
from hierra_sim.store.tiles import read_tile, write_tile
from tests.support import assert_same_results, erase, files_of

BASE = {"realizations": 7, "power_dbm": [0, 23], "strategies": ["tp", "htee", "wmmse"]}
numbers = itertools.count()


def half(net):
    return net.p_max / 2


def noisy(net, rng):
    return net.p_max * rng.random(net.users)


@pytest.fixture
def run(client, folder):
    def run(*overrides, **keys):
        return hs.run(*overrides, **BASE | keys, client=client).load()

    return run


def assert_kept(earlier, later):
    """The times are the earlier run's, so those solves were not repeated."""
    common = xr.align(earlier.seconds, later.seconds)
    assert common[0].size
    np.testing.assert_array_equal(*common)


STEPS = [
    {"strategies": ["gee", "tp", half, "htee", "wmmse"], "task": {"realizations": 3, "powers": 1}},
    {"strategies": ["wmmse", "tp"], "power_dbm": [23, 0]},
    {"strategies": ["tp", "htee", "backoff", "random", noisy], "omega": [0.95, 0.8, 1], "realizations": 11},
    {"strategies": ["tp", "gee", half, "wmmse:starts@3"], "power_dbm": [-10, 0, 10], "realizations": 5},
    {"strategies": ["tp", "htee", "gee", half, "wmmse"], "power_dbm": [-10, 0, 23], "realizations": 12},
]


@pytest.mark.parametrize("store", [None, "a.zarr"])
@pytest.mark.slow
def test_each_change_keeps_every_solve_and_gives_the_bits_of_a_fresh_run(run, command, folder, store):
    earlier = [run(store=store)]
    for step in STEPS:
        ds = run(**step, store=store)
        assert_same_results(ds, run(**step, store=f"fresh/{next(numbers)}.zarr"))
        for before in earlier:
            assert_kept(before, ds)
        earlier.append(ds)
    for each in [store] if store else folder.glob("results/*.zarr"):
        assert command("verify", each).returncode == 0
    if store:
        whole = hs.open_results(store).load()
        xr.testing.assert_identical(whole, xr.open_zarr(store).load())
        for ds in earlier:
            assert_same_results(whole.sel(P=ds.P, strategy=ds.strategy, realization=ds.realization), ds)


@pytest.mark.parametrize("store", [None, "a.zarr"])
@pytest.mark.parametrize("suffix", ["", ":estimate"])
def test_a_stored_first_stage_is_not_solved_again(run, store, suffix):
    """A hierarchy's time includes that of its first stage, whose stored time is set to a mark."""
    keys = {"scenario": {"name": "rayleigh", "users": 5}, "power_dbm": 10, "realizations": 3, "omega": 0.9}
    keys["network"] = {"estimate_error_db": 1}
    first = run(**keys, strategies=[f"tp{suffix}"], store=store)
    names = [f"{name}{suffix}" for name in ("tp", "backoff", "htee")]
    mark_times(first.encoding["source"], 1000.0)
    ds = run(**keys, strategies=names, store=store)
    assert ((ds.seconds >= 1000) & (ds.seconds < 1100)).all()
    assert_same_results(ds, run(**keys, strategies=names, store="fresh.zarr"))


def mark_times(store, seconds):
    files = open_files(store)
    layout = read_header(files).layout
    for tile in layout.tiles():
        data = read_tile(files, layout, tile)[0]
        data.arrays["seconds"][...] = seconds
        write_tile(files.write, layout, tile, data, data.fresh)


@pytest.mark.parametrize("store", [None, "a.zarr"])
def test_dropping_reordering_and_relabelling_start_no_worker(run, monkeypatch, store):
    first = run(store=store)
    monkeypatch.setattr("hierra_sim.study.driver.workers.open_cluster", None)
    ds = run(strategies={"Rival": "wmmse", "Optimum": "tp"}, power_dbm=23, realizations=4, store=store)
    assert ds.strategy.values.tolist() == ["Rival", "Optimum"]
    np.testing.assert_array_equal(ds.seconds, first.seconds.sel(strategy=["wmmse", "tp"], P=[23])[:4])
    assert hs.summarize(ds).gap_mean.sel(heuristic="Rival", objective="throughput") > 0
    assert_kept(first, run(store=store))


@pytest.mark.slow
def test_a_changed_algorithm_is_the_only_one_to_be_solved_and_its_old_results_stay(run):
    versions = [lambda net, share=share: share * net.p_max for share in (0.5, 0.25, 0.5)]
    first, second, third = (run(strategies={"tp": "tp", "Mine": f}, store="a.zarr") for f in versions)
    assert_kept(first.sel(strategy=["tp"]), second)
    np.testing.assert_allclose(second.power.sel(strategy="Mine"), first.power.sel(strategy="Mine") / 2)
    assert_kept(first, third)
    assert hs.open_results("a.zarr").sizes["strategy"] == 3


def test_the_optimum_serves_every_estimate_and_a_baseline_every_tolerance(run):
    first = run(network={"estimate_error_db": 1})
    ds = run(network={"estimate_error_db": 3})
    assert_kept(first.sel(strategy=["tp", "htee95"]), ds)
    assert_same_results(ds, run(network={"estimate_error_db": 3}, store="fresh.zarr"))
    loose = run(network={"estimate_error_db": 3}, solver={"rtol": 0.1})
    assert_kept(ds.sel(strategy=["wmmse"]), loose)
    assert_same_results(
        loose, run(network={"estimate_error_db": 3}, solver={"rtol": 0.1}, store="loose.zarr")
    )


@pytest.mark.parametrize("other", ["seed=1", "network.mu=2", "scenario.cell_size=400", "solver.rtol=0.01"])
def test_nothing_comes_from_another_problem(run, other):
    run()
    assert_same_results(
        run(other, strategies=["gee", "tp"]), run(other, strategies=["gee", "tp"], store="b.zarr")
    )


@pytest.mark.slow
def test_an_algorithm_that_has_changed_behind_its_fingerprint_gives_nothing_to_a_new_store(run):
    def allocate(net):
        return np.load("model.npy") * net.p_max

    np.save("model.npy", 0.25)
    first = run(strategies=["tp", allocate], power_dbm=30)
    np.save("model.npy", 0.75)
    ds = run(strategies=["tp", "gee", allocate], power_dbm=30)
    assert (ds.power.sel(strategy="allocate") == 0.75).all()
    assert_kept(first.sel(strategy=["tp"]), ds)


@pytest.mark.parametrize("store", [None, "a.zarr"])
def test_what_is_damaged_or_unfinished_is_solved_and_not_copied(run, command, store):
    source = Path(run(task={"realizations": 2, "powers": 1}, store=store).encoding["source"])
    erase(source, Tile(1, 0))
    shutil.copy(source / "power/c.0.0.0.0", source / "power/c.2.0.0.0")
    (source / "rate/c.3.1.0.0").unlink()
    ds = run(strategies=["gee", "tp"], task={"realizations": 5}, store=store)
    assert_same_results(ds, run(strategies=["gee", "tp"], store="fresh.zarr"))
    assert command("verify", ds.encoding["source"]).returncode == 0


@pytest.mark.filterwarnings("ignore:.*stopped at the")
@pytest.mark.parametrize("store", [None, "a.zarr"])
def test_a_capped_solve_is_kept_under_its_cap_and_tried_again_under_a_higher_one(run, store):
    keys = {"scenario": {"name": "rayleigh", "users": 12}, "power_dbm": 10, "realizations": 2}
    first = run(**keys, strategies=["tp"], task={"nodes": 50}, store=store)
    assert (first.status == 5).all()
    for nodes in (50, 200):
        ds = run(**keys, strategies=["tp", "htee", "backoff"], task={"nodes": nodes}, store=store)
        assert_same_results(
            ds, run(**keys, strategies=["tp", "htee", "backoff"], task={"nodes": nodes}, store=f"{nodes}")
        )
        assert (ds.seconds[..., 0] == first.seconds[..., 0]).all() == (nodes == 50)


def test_a_grown_store_has_the_files_of_a_fresh_one(run):
    run(power_dbm=0, strategies=["tp"], store="a.zarr")
    for count in (2, 3):
        keys = {"power_dbm": "0:1:20", "strategies": ["tp", "gee", "wmmse"][:count]}
        run(**keys, store="a.zarr")
        run(**keys, store=f"{count}.zarr")
        assert len(files_of("a.zarr")) == len(files_of(f"{count}.zarr"))


def test_a_dataset_stays_readable_when_its_store_grows(client, folder):
    lazy = hs.run(**BASE, store="a.zarr", client=client)
    expected = hs.open_results("a.zarr").load()
    for strategies in (["gee"], ["binary", "tp"]):
        hs.run(
            **BASE | {"strategies": strategies, "power_dbm": [-5, 23]},
            task={"realizations": 2},
            store="a.zarr",
            client=client,
        )
        xr.testing.assert_identical(lazy.compute(), expected)


def test_a_root_that_is_older_than_the_chunks_deletes_nothing(run, folder):
    run(store="a.zarr")
    root = (folder / "a.zarr/zarr.json").read_bytes()
    run(strategies=["gee"], store="a.zarr")
    (folder / "a.zarr/zarr.json").write_bytes(root)
    before = files_of("a.zarr")
    with pytest.raises(ValueError, match="older than the store's results"):
        run(store="a.zarr")
    assert files_of("a.zarr") == before


@pytest.mark.slow
def test_the_commands_show_what_the_last_run_asked_for(run, command):
    run(store="a.zarr")
    run(strategies=["gee", "tp"], power_dbm=[10], store="a.zarr")
    status = command("status", "a.zarr").stdout
    assert "14 of 14 solves are done" in status and "3 powers, and also htee95, wmmse" in status
    report = command("report", "a.zarr").stdout
    assert "P = 10 dBm" in report and "wmmse" not in report and "pending" not in report
    report = command("report", "a.zarr", "--strategies", "wmmse,tp", "--budgets", "23").stdout
    assert "P = 23 dBm" in report and "wmmse" in report and "Left out" not in report


@pytest.mark.parametrize("is_named", [False, True])
@pytest.mark.parametrize(
    ("version", "name", "keys"),
    [
        (1, "multicell-aa25ed222a", ("power_dbm=[-10,0,23]", "omega=[0.8,0.95]", "network.min_rate=2e4")),
        (
            2,
            "file",
            ("scenario=file", "scenario.path=gains.csv", "power_dbm=[0,20]", "network.groups=[0,0,1]"),
        ),
    ],
)
def test_a_released_store_keeps_its_solves(client, command, folder, version, name, keys, is_named):
    with tarfile.open(Path(__file__).parents[1] / f"store/stores-format-{version}.tar.gz") as archive:
        archive.extractall(folder, filter="data")
    (folder / "results").mkdir(exist_ok=True)
    store = next(folder.rglob(f"{name}.zarr")).rename(folder / "results/old.zarr")
    released = xr.open_zarr(store).load()
    keys = *keys, "strategies=[sca,htee,tp]", f"realizations={released.sizes['realization']}"
    ds = hs.run(*keys, store=store if is_named else None, client=client)
    assert_kept(released, ds)
    assert_same_results(hs.open_results(store).sel(P=released.P, strategy=released.strategy), released)
    assert command("verify", ds.encoding["source"]).returncode == 0


@pytest.mark.filterwarnings("ignore:.*stopped at the node limit")
@pytest.mark.slow
def test_what_a_capped_htee_proves_in_throughput_is_stored_reported_and_kept(client, folder, command):
    keys = {"scenario": "d2d", "scenario.users": 12, "realizations": 2, "power_dbm": [20], "store": "a.zarr"}
    keys |= {"task.nodes": 200, "client": client}
    assert "kept_bound" not in hs.run(**keys, strategies=["tp"])
    grown = hs.run(**keys, strategies=["tp", "htee"]).load()
    kept = grown.kept_bound.sel(strategy="htee95")
    assert ((kept >= 0.95) & (kept <= 1)).all()
    assert grown.kept_bound.sel(strategy="tp").isnull().all()
    assert hs.summarize(grown).kept_bound.sel(strategy="htee95").item() == pytest.approx(kept.mean())
    assert "no allocation with less power keeps more than" in command("report", "a.zarr").stdout
    hs.run(**keys | {"task.nodes": None}, strategies=["wmmse"])
    xr.testing.assert_equal(hs.open_results("a.zarr").kept_bound.sel(strategy="htee95"), kept)
    assert hs.run(**keys | {"task.nodes": None}, strategies=["htee"]).kept_bound.isnull().all()
