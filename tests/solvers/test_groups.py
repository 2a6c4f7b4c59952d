"""Networks that fall into groups, against the groups solved one by one and against the box search."""

import numpy as np
import pytest
from scipy.linalg import block_diag

import hierra_sim as hs
from hierra_sim.solvers import kernel_runner
from hierra_sim.solvers.anytime import portfolio
from hierra_sim.solvers.groups import groups_of


def in_groups(count, size, coupling=0.0, **given):
    rng = np.random.default_rng(1)
    blocks, order = rng.exponential(100, (count, size, size)), rng.permutation(count * size)
    gain = block_diag(*blocks)[np.ix_(order, order)]
    return hs.Network(np.where(gain, gain, coupling), 1.0, **given), hs.Network(blocks, 1.0)


GOALS = {
    "throughput": hs.max_throughput,
    "gee": hs.max_gee,
    "htee": hs.htee,
    "weighted sum": lambda net, **own: hs.weighted_sum(net, 1, 3, **own),
    "on a budget": lambda net, **own: hs.max_throughput(net, total_power=1.5, **own),
    "profile": lambda net, **own: hs.utility_profile(net, {"throughput": 1, "power": 0.8}, **own),
    "minimum rates": lambda net, **own: hs.hierarchy(net, [("fairness", 0.5), "throughput"], **own),
    "least rate": lambda net, **own: hs.hierarchy(net, [("throughput", 0.8), "fairness"], **own),
}


def test_groups_are_found_through_chains_and_in_one_direction():
    gain = np.eye(6)
    gain[0, 4] = gain[2, 4] = gain[2, 5] = 1.0
    gain[1, 3] = 1e-3
    net = hs.Network(gain, 1.0)
    assert [own.tolist() for own in groups_of(net, 0.01)] == [[0, 2, 4, 5], [1], [3]]
    assert [own.tolist() for own in groups_of(net, 0.0)] == [[0, 2, 4, 5], [1, 3]]


def test_the_throughput_is_the_sum_of_the_groups_own():
    net, parts = in_groups(5, 8)
    best, own = hs.max_throughput(net, max_nodes=5000), hs.max_throughput(parts, rtol=1e-8)
    assert best.status == "optimal"
    assert own.value.sum() * (1 - 1e-4) <= best.value <= own.bound.sum() <= best.bound


@pytest.mark.slow
@pytest.mark.parametrize("name", GOALS)
@pytest.mark.parametrize(("coupling", "rtol"), [(0.0, 1e-4), (1e-4, 0.01)])
def test_five_groups_of_eight_are_certified(name, coupling, rtol):
    net, _ = in_groups(5, 8, coupling)
    best = GOALS[name](net, rtol=rtol, max_nodes=3_000_000)
    assert best.status == "optimal"
    np.testing.assert_allclose(net.rate(best.power), best.rate, rtol=1e-12)


@pytest.mark.parametrize("name", GOALS)
def test_groups_agree_with_the_box_search(name, monkeypatch):
    net, _ = in_groups(3, 3, budget_weights=np.ones((1, 9)), budget_limits=2.0)
    monkeypatch.setattr(kernel_runner, "PATIENCE", 2**58)
    expected = GOALS[name](net, rtol=1e-6)
    monkeypatch.setattr(kernel_runner, "PATIENCE", 1)
    monkeypatch.setattr(portfolio, "BOUNDS", [])
    monkeypatch.setattr(portfolio, "_BREAK_EVEN", 1e-3)
    found = GOALS[name](net, rtol=1e-6)
    assert found.status == "optimal"
    assert found.value == pytest.approx(expected.value, rel=1e-4)


def test_a_coupling_that_is_left_out_does_not_end_in_a_false_optimum():
    net, parts = in_groups(4, 6, 0.02)
    best = hs.max_throughput(net, max_nodes=30_000)
    assert best.status == "node_limit"
    assert best.value == pytest.approx(net.throughput(best.power), rel=1e-12)
    assert 1.001 * best.value < best.bound <= hs.max_throughput(parts).bound.sum()


def test_a_geometric_mean_above_a_throughput_is_bounded_by_the_mean_alone():
    net, _ = in_groups(5, 8)
    found = hs.hierarchy(net, [("throughput", 0.7), "proportional"], max_nodes=20_000)
    assert found.value <= found.bound <= hs.max_proportional_fairness(net).bound * (1 + 1e-4)
