"""What studies of large networks need: a cap on nodes, schedules, and self-interference by realization."""

import numpy as np
import pandas as pd
import pytest

import hierra_sim as hs
from hierra_sim.analysis.figures.styles import Styles
from hierra_sim.status import Status
from hierra_sim.store.files import open_files
from hierra_sim.store.header import read_header
from hierra_sim.store.schema import Tile
from hierra_sim.store.tiles import read_tile, write_tile
from tests.analysis.shown import report_of
from tests.support import assert_same_results, without_proofs

HARD = "scenario=rayleigh", "scenario.users=8", "power_dbm=30", "strategies=[tp]"


def test_a_node_cap_is_reproducible_and_a_higher_one_tries_again(client, folder):
    def capped(store, *keys):
        with pytest.warns(UserWarning, match="stopped at the node limit; a higher task.nodes"):
            return hs.run(*HARD, "realizations=4", "task.nodes=2", *keys, store=store, client=client).load()

    first = capped("a.zarr")
    assert_same_results(first, capped("b.zarr", "task.realizations=1"))
    # Had anything been solved again, its seconds would differ.
    assert capped("a.zarr").seconds.equals(first.seconds)
    raised = hs.run(*HARD, "realizations=4", "task.nodes=100000000", store="a.zarr", client=client)
    assert (raised.status == Status.OPTIMAL).all()


def test_capped_solves_count_towards_precision(client, folder):
    with pytest.warns(UserWarning, match="node limit"):
        ds = hs.run(*HARD, "realizations=200", "task.nodes=1", "precision=0.5", client=client)
    assert ds.sizes["realization"] == 32


@pytest.mark.parametrize("limit", ["null", 60])
def test_each_realizations_self_interference_is_solved_with_and_stored(client, folder, command, limit):
    keys = "scenario=cell_free", "scenario.users=3", "power_dbm=20"
    strategies = ["full_power", lambda net: net.p_max]
    more = f"task.seconds={limit}", "task.realizations=2", "store=a.zarr"
    for realizations in (3, 5):
        ds = hs.run(*keys, *more, realizations=realizations, strategies=strategies, client=client).isel(P=0)
    net = hs.draw_networks(*keys, realizations=5)
    own = net.self_interference.reshape(5, 3)
    assert len(np.unique(own)) == 15
    np.testing.assert_array_equal(ds.self_interference, own)
    np.testing.assert_allclose(ds.rate, np.repeat(net.rate(net.p_max).reshape(5, 1, 3), 2, axis=1))
    assert command("verify", "a.zarr").returncode == 0


def test_the_best_schedule_is_that_of_enumeration_and_is_reported(client, folder, command):
    ds = hs.run(*HARD, "realizations=5", "strategies=[tp,schedule,binary]", "store=a.zarr", client=client)
    schedule, binary = (ds.sel(strategy=name) for name in ("schedule", "binary"))
    assert (schedule.status == Status.OPTIMAL).all() and np.isin(schedule.power, [0.0, 1.0]).all()
    np.testing.assert_allclose(schedule.throughput, binary.throughput, rtol=1e-4)
    assert command("verify", "a.zarr").returncode == 0
    assert "schedule" in command("report", "a.zarr").stdout

    files, tile = open_files("a.zarr"), Tile(0, 0)
    layout = read_header(files).layout
    data, _ = read_tile(files, layout, tile)
    data.arrays["power"][0, 0, 1] *= 0.999
    write_tile(files.write, layout, tile, data, replaced=data.fresh)
    assert (
        "schedule: a link is neither off nor at full power: realization 0"
        in command("verify", "a.zarr").stdout
    )


def test_a_users_function_is_not_taken_for_our_strategy_of_its_name(client, folder, command):
    def schedule(net):
        return net.p_max / 2

    def greedy(net):
        return net.p_max / 3

    strategies = ["tp", schedule, greedy, "fplinq"]
    ds = hs.run("power_dbm=0", realizations=3, strategies=strategies, store="a.zarr", client=client)
    assert ds.strategy.values.tolist() == ["tp", "schedule", "greedy", "fplinq"]
    np.testing.assert_allclose(ds.power.sel(strategy="greedy"), 1e-3 / 3)
    assert without_proofs(command("verify", "a.zarr").stdout) == "12 solves are in order.\n"
    command("export", "a.zarr", "a.csv")
    assert pd.read_csv("a.csv").dropna(subset="bound_unit").strategy.unique().tolist() == ["tp"]

    assert list(Styles.of(report_of(ds)).names.values()) == ["TP", "schedule", "greedy", "FPLinQ"]


def test_self_interference_comes_back_from_a_store_and_its_exports(client, folder, command):
    keys = "power_dbm=20", "network.bandwidth=2e7", "realizations=4", "strategies=[wmmse]"
    first = hs.run("scenario=cell_free", "scenario.users=4", *keys, store="a.zarr", client=client)
    for path in ("a.zarr", "a.npz", "a.mat", "a.nc"):
        assert path == "a.zarr" or command("export", "a.zarr", path).returncode == 0
        assert_same_results(
            hs.run("scenario=file", f"scenario.path={folder / path}", *keys, client=client), first
        )
