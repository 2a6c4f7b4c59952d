"""What a run stores is what the solvers give, whatever the workers, the tiles and the grid."""

import numpy as np
import pytest
import xarray as xr

import hierra_sim as hs
from tests.support import SMALL, assert_same_results

EVERY_KIND = [
    "tp",
    "gee",
    "htee",
    "htee80",
    "hierarchy:throughput@0.95:gee@0.9:power",
    "hierarchy:fairness@0.9:throughput",
    "weighted_sum:1e-6:5",
    "profile:throughput@1e6:power@0.1",
    "profile:rates",
    "profile:rates@1@2@1@1",
    "gee:throughput@2e6",
    "tp:total_power@0.1",
    "min_power:throughput@2e6",
    "full_power",
    "wmmse",
    "binary",
]


def network_of(ds, **keys):
    p_max = 10 ** ((ds.P.values[:, None] - 30) / 10)
    return hs.Network(ds.gain.values[:, None], p_max, bandwidth=180e3, **keys)


def test_a_store_holds_the_solvers_answers(small_store):
    ds = xr.open_zarr(small_store).load()
    net = network_of(ds)
    for label, objective, solution in [
        ("tp", "throughput", hs.max_throughput(net)),
        ("gee", "gee", hs.max_gee(net)),
        ("htee95", "total_power", hs.htee(net, omega=0.95)),
    ]:
        own = ds.sel(strategy=label)
        np.testing.assert_allclose(own[objective], solution.value, rtol=2e-4)
        np.testing.assert_allclose(own.bound, solution.bound, rtol=2e-4)
        np.testing.assert_allclose(own.rate, net.rate(own.power), rtol=1e-12)
        assert (own.nodes >= 0).all() and (own.seconds > 0).all()


@pytest.mark.parametrize("tile", [(1, 1), (3, 3), (100, 1)])
def test_tiles_change_no_bit(client, small_store, tmp_path, tile):
    task = {"realizations": tile[0], "powers": tile[1]}
    ds = hs.run(*SMALL, task=task, store=tmp_path, client=client)
    assert ds.status.encoding["chunks"][:2] == tile
    assert_same_results(ds, small_store)


def test_the_grid_and_the_number_of_realizations_change_no_bit(client, small_store, tmp_path):
    ds = hs.run(realizations=300, power_dbm="30:-1:-12", store=tmp_path, client=client)
    assert_same_results(ds.sel(realization=slice(9), P=[-10, 10, 23]), small_store)


def test_the_other_strategies_change_no_bit(client, small_store, tmp_path):
    ds = hs.run(*SMALL, strategies=["gee", "htee"], omega=[0.5, 0.95], store=tmp_path, client=client)
    assert ds.strategy.values.tolist() == ["gee", "htee50", "htee95"]
    shared = {"strategy": ["htee95", "gee"]}
    assert_same_results(ds.sel(shared), xr.open_zarr(small_store).sel(shared))


def test_tiles_change_no_bit_with_more_users_than_a_vector_holds(client, tmp_path):
    keys = "scenario.cells=9", "realizations=3", "power_dbm=[-10,0,5]", "strategies=[tp,htee,gee,wmmse]"
    whole = hs.run(*keys, store=tmp_path / "a", client=client)
    single = hs.run(*keys, "task.realizations=1", "task.powers=1", store=tmp_path / "b", client=client)
    assert_same_results(whole, single)


@pytest.mark.parametrize("workers", [1, 3])
def test_workers_change_no_bit(small_store, tmp_path, workers):
    assert_same_results(hs.run(*SMALL, cluster={"workers": workers}, store=tmp_path), small_store)


@pytest.mark.slow
def test_every_strategy_runs_from_the_command_line_with_every_network_key(command, folder):
    network = {
        "min_rate": [2e4, 0, 1e4, 5e4],
        "self_interference": 50.0,
        "weights": [1, 2, 1, 0.5],
        "mu": [4, 4, 2, 3],
        "p_static": 0.2,
    }
    keys = [f"network.{key}={value}".replace(" ", "") for key, value in network.items()]
    strategies = f"strategies=[{','.join(EVERY_KIND)}]"
    done = command("run", strategies, *keys, "realizations=12", "power_dbm=[0,23]", "store=a.zarr")
    assert done.returncode == 0, done.stderr
    assert command("verify", "a.zarr").returncode == 0

    ds = hs.open_results("a.zarr").load()
    assert ds.strategy.values.tolist() == [name if name != "htee" else "htee95" for name in EVERY_KIND]
    net = network_of(ds, **network)
    best = hs.max_throughput(net)
    assert set(best.status.ravel()) == {"optimal", "infeasible"}
    np.testing.assert_allclose(ds.throughput.sel(strategy="tp"), best.value, rtol=2e-4)
    for label in ds.strategy.values:
        own = ds.sel(strategy=label)
        solved = own.status.isin([1, 6]).values
        assert solved.any() and (solved | (own.status == 2)).all(), label
        np.testing.assert_allclose(own.gee, net.gee(own.power), rtol=1e-12)
        assert net.is_feasible(own.power)[solved].all(), label
        assert (own.throughput.values <= best.bound * (1 + 1e-12))[solved].all(), label
    assert (ds.total_power.sel(strategy="tp:total_power@0.1").max() <= 0.1 * (1 + 1e-9)).item()
    for label in ("gee:throughput@2e6", "min_power:throughput@2e6"):
        assert (ds.throughput.sel(strategy=label).min() >= 2e6 * (1 - 1e-9)).item()


def test_a_run_says_how_it_read_a_file_and_a_changed_file_is_another_study(command, client, folder):
    h = np.random.default_rng(1).normal(size=(5, 3, 3))
    np.save("h.npy", h)
    keys = "scenario=file", "scenario.path=h.npy", "scenario.quantity=amplitude", "scenario.noise=1e-3"
    keys += "scenario.axes=[realization,transmitter,receiver]", "power_dbm=10", "strategies=tp"
    done = command("run", *keys)
    assert done.returncode == 0, done.stderr
    for words in ("5 realizations of 3 users", "transmitter,receiver]", "amplitudes", "noise 0.001 W"):
        assert words in done.stdout
    (store,) = folder.glob("results/file-*.zarr")
    np.testing.assert_allclose(hs.open_results(store).gain, h.transpose(0, 2, 1) ** 2 / 1e-3)

    (folder / "h.npy").rename("moved.npy")
    hs.run(*keys, "scenario.path=moved.npy", client=client)
    assert len(list(folder.glob("results/*.zarr"))) == 1

    h[4, 2, 2] *= 2
    np.save("h.npy", h)
    with pytest.raises(ValueError, match=r"scenario\.sha256"):
        hs.run(*keys, store=store, client=client)
    hs.run(*keys, client=client)
    assert len(list(folder.glob("results/*.zarr"))) == 2
