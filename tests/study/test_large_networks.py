"""What studies of large networks need: a cap on nodes, schedules, and self-interference by realization."""

import numpy as np
import pytest

import hierra_sim as hs
from hierra_sim.status import Status
from tests.support import assert_same_results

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
