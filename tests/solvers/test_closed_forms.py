"""Networks whose optimum can be written down."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import lambertw

import hierra_sim as hs

TIGHT = {"rtol": 1e-9}


def test_one_link_has_the_lambert_w_efficiency():
    a, mu, static = 500.0, 4.0, 0.4
    x = a * static / mu - 1
    power = (x / lambertw(x / np.e).real - 1) / a
    solution = hs.max_gee(hs.Network([[a]], 1.0, mu=mu, p_static=static), **TIGHT)
    assert solution.value == pytest.approx(np.log2(1 + a * power) / (mu * power + static), rel=2e-9)


@pytest.mark.parametrize("users", [3, 64, 256])
def test_links_that_do_not_interfere_fill_water(users):
    a = 10 ** np.random.default_rng(users).uniform(0, 3, users)
    net, budget = hs.Network(np.diag(a), 1.0), 0.1 * users
    level = brentq(lambda level: np.clip(level - 1 / a, 0, 1).sum() - budget, 0, 2, xtol=1e-15)
    throughput = np.log2(1 + a * np.clip(level - 1 / a, 0, 1)).sum()
    assert hs.max_throughput(net).value == pytest.approx(np.log2(1 + a).sum(), rel=1e-4)
    assert hs.min_power(net, throughput).value == pytest.approx(budget, rel=1e-4)
    assert hs.max_throughput(net, total_power=budget).value == pytest.approx(throughput, rel=1e-4)
    assert hs.weighted_sum(net, np.log(2), 1 / level).value == pytest.approx(
        np.log(2) * throughput - budget / level, rel=1e-4
    )


def test_two_links_are_best_switched_fully_on_or_off():
    net = hs.Network(10 ** np.random.default_rng(0).uniform(-2, 4, (500, 2, 2)), 1.0)
    best = np.max([net.throughput(power) for power in ([1, 0], [0, 1], [1, 1])], axis=0)
    assert hs.max_throughput(net, **TIGHT).value == pytest.approx(best, rel=2e-9)


def test_fairness_is_the_perron_root():
    gain = np.random.default_rng(1).exponential(size=(6, 6)) + 8 * np.eye(6)
    direct = np.diag(gain)
    coupling = (gain - np.diag(direct)) / direct[:, None]
    radius = max(abs(np.linalg.eigvals(coupling + np.outer(1 / direct, row))).max() for row in np.eye(6))
    solution = hs.hierarchy(hs.Network(gain, 1.0), ["fairness"])
    assert solution.value == pytest.approx(np.log2(1 + 1 / radius), rel=1e-10)


def test_minimum_rates_alone_cost_one_linear_solve():
    gain = np.array([[10.0, 1, 2], [1, 20, 1], [3, 1, 15]])
    sinr = np.array([1.0, 3.0, 0.5])
    least = np.linalg.solve(np.diag(np.diag(gain) * (1 + 1 / sinr)) - gain, np.ones(3))
    net = hs.Network(gain, 1.0, min_rate=np.log2(1 + sinr))
    assert hs.min_power(net).power == pytest.approx(least, rel=1e-11)
    assert hs.htee(net, 0).power == pytest.approx(least, rel=1e-11)
    for share, status in [(1 + 1e-9, "optimal"), (1, "optimal"), (1 - 1e-9, "infeasible")]:
        assert hs.max_gee(hs.Network(gain, least * share, min_rate=net.min_rate)).status == status


def test_self_interference_caps_a_rate():
    net = hs.Network([[100.0]], 1e6, self_interference=10.0)
    assert hs.max_throughput(net).value == pytest.approx(np.log2(11), rel=1e-6)
    assert hs.min_power(net, 3.0, **TIGHT).value == pytest.approx(7 / (100 - 70), rel=2e-9)
    assert hs.max_gee(hs.Network([[100.0]], 1e6, self_interference=10.0, min_rate=3.5)).status == "infeasible"


@pytest.mark.parametrize("cross", [0.01, 0.1, 0.5])
def test_a_symmetric_network_needs_no_factorial_search(cross):
    users = 12
    net = hs.Network(np.where(np.eye(users), 100, 100 * cross), 1.0)
    on = np.arange(1, users + 1)
    solution = hs.max_throughput(net, max_nodes=200_000)
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(
        max(on * np.log2(1 + 100 / (1 + 100 * cross * (on - 1)))), rel=1e-4
    )


def test_factors_of_one_give_lexicographic_order():
    # Either link alone has the same throughput; the second needs less power, and draws more.
    net = hs.Network([[100, 1e4], [1e4, 200]], [1.0, 0.5], mu=[1, 10])
    assert hs.hierarchy(net, ["throughput", "power"]).power == pytest.approx([0, 0.5], abs=1e-9)
    assert hs.hierarchy(net, ["throughput", "gee"]).power == pytest.approx([1, 0], abs=1e-9)
    assert hs.htee(net, 1).power == pytest.approx([0, 0.5], abs=1e-9)
    # The weak link fixes the least rate, and leaves the strong one free.
    apart = hs.Network(np.diag([3.0, 30.0]), 1.0)
    assert hs.hierarchy(apart, ["fairness", "throughput"]).power == pytest.approx([1, 1], rel=1e-3)
    assert hs.hierarchy(apart, ["fairness", "power"]).power == pytest.approx([1, 0.1], rel=1e-3)


@pytest.mark.parametrize("net", [hs.Network(np.zeros((3, 3)), 1.0), hs.Network(np.ones((3, 3)), 0.0)])
def test_an_optimum_of_zero_is_certified(net):
    for solution in (
        hs.max_throughput(net),
        hs.max_gee(net),
        hs.htee(net),
        hs.weighted_sum(net, 1, 1),
        hs.utility_profile(net, {"throughput": 1, "power": 1}),
        hs.hierarchy(net, ["fairness", "gee"]),
        hs.max_throughput(net, method="paper"),
        hs.htee(net, method="paper"),
    ):
        assert (solution.status, solution.value, solution.bound) == ("optimal", 0, 0)


def test_a_weighted_sum_ends_where_gain_and_cost_cancel():
    solution = hs.weighted_sum(hs.Network([[2.0]], 1.0), np.log(2), 2.0, max_nodes=10_000)
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(0, abs=1e-20)
