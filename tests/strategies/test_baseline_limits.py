"""The baselines with shared budgets, a highest SINR and carriers."""

import itertools

import numpy as np
import pytest
from scipy.optimize import minimize

import hierra_sim as hs


def networks(carriers=None, budgets=None, count=20, **more):
    rng, users = np.random.default_rng(0), 5
    shape = (count, *([carriers] if carriers else []), users, users)
    if budgets == "groups":
        more |= {"budget_weights": [[1, 1, 0, 0, 0], [0, 0, 1, 1, 1]], "budget_limits": [1, 1.5]}
    if budgets == "antennas":
        more |= {"budget_weights": rng.random((count, 3, users)), "budget_limits": 0.8}
    return hs.Network(
        rng.exponential(size=shape) * (2 + 30 * np.eye(users)),
        rng.uniform(0.5, 1, users),
        noise=rng.uniform(1, 3, users),
        weights=rng.uniform(0.5, 2, users),
        self_interference=rng.random(users),
        carriers=bool(carriers),
        **more,
    )


def test_full_power_gives_equal_shares_and_passes_on_what_a_user_cannot_take():
    shared = {"budget_weights": [[1, 1, 1, 0, 0], [0, 0, 2, 1, 0]], "budget_limits": [[1, 2], [1, 0]]}
    expected = np.array([[0.2, 0.4, 0.4, 1.2, 3], [0.2, 0.8, 0, 0, 3]])
    net = hs.Network(np.eye(5), [0.2, 3, 3, 3, 3], **shared)
    np.testing.assert_allclose(hs.baseline(net, "full_power").power, expected)
    net = hs.Network([np.eye(5)] * 4, [0.2, 3, 3, 3, 3], carriers=True, **shared)
    np.testing.assert_allclose(hs.baseline(net, "full_power").power, np.stack([expected / 4] * 4, axis=1))


@pytest.mark.parametrize(
    ("carriers", "budgets"), [(None, "groups"), (None, "antennas"), (3, None), (3, "groups"), (3, "antennas")]
)
def test_wmmse_ends_where_a_local_solver_gains_next_to_nothing(carriers, budgets):
    net = networks(carriers, budgets, count=6)
    found = hs.baseline(net, "wmmse")
    assert net.is_feasible(found.power).all() and np.isnan(found.bound).all()
    np.testing.assert_allclose(found.value, net.throughput(found.power), rtol=1e-12)
    assert (found.value > hs.baseline(net, "full_power").value).all()
    for n, start in enumerate(found.power):
        weights = np.tile(np.vstack([np.eye(5), net.budget_weights[n]]), carriers or 1)
        limits = np.append(net.p_max[n], net.budget_limits[n])
        polished = minimize(
            lambda p, one=net[n], shape=start.shape: -one.throughput(p.reshape(shape)),
            start.ravel(),
            method="SLSQP",
            bounds=[(0, None)] * start.size,
            constraints={"type": "ineq", "fun": lambda p, A=weights, c=limits: c - A @ p},
        )
        assert -polished.fun == pytest.approx(found.value[n], rel=5e-4)


def test_wmmse_fills_water_for_one_user():
    net = hs.Network(np.reshape([4, 2, 0.1, 0], (4, 1, 1)), 1.25, carriers=True)
    assert hs.baseline(net, "wmmse").power[:, 0] == pytest.approx([0.75, 0.5, 0, 0], abs=3e-3)


def test_wmmse_is_the_same_on_one_carrier_and_under_an_idle_budget():
    plain = hs.baseline(networks(), "wmmse")
    for net in (networks(carriers=1), networks(budget_weights=np.ones((1, 5)), budget_limits=9)):
        found = hs.baseline(net, "wmmse")
        np.testing.assert_allclose(found.power.reshape(20, 5), plain.power, rtol=1e-6, atol=1e-12)
        np.testing.assert_array_equal(found.nodes, plain.nodes)


@pytest.mark.parametrize("name", ["full_power", "wmmse"])
def test_sharing_survives_zeros_and_extreme_gains(name):
    rng = np.random.default_rng(1)

    def spread(decades, *shape):
        return 10 ** rng.uniform(-decades, decades, (300, *shape)) * (rng.random((300, *shape)) < 0.8)

    shared = {"budget_weights": spread(3, 3, 3) + np.eye(3), "budget_limits": spread(3, 3)}
    net = hs.Network(spread(12, 2, 3, 3), spread(3, 3), weights=spread(2, 3), carriers=True, **shared)
    found = hs.baseline(net, name)
    assert (found.status == "heuristic").all()
    assert (found.value >= hs.baseline(net, "full_power").value * (1 - 1e-9)).all()


@pytest.mark.parametrize("name", ["full_power", "wmmse"])
def test_sharing_tests_the_minimum_rates_and_depends_on_neither_batch_nor_threads(name):
    free = hs.baseline(networks(2, "antennas"), name)
    needed = np.median(free.rate[:, 0]) + 1e-3
    net = networks(2, "antennas", min_rate=np.array([0, needed])[:, None, None] * np.eye(5)[0])
    found, feasible = hs.baseline(net, name, threads=2), free.rate[:, 0] >= needed
    np.testing.assert_array_equal(found.power[0], free.power)
    np.testing.assert_array_equal(found.power[1], np.where(feasible[:, None, None], free.power, np.nan))
    np.testing.assert_array_equal(found.status[1], np.where(feasible, "heuristic", "infeasible"))
    assert hs.baseline(net[0, 7], name).value == free.value[7]
    assert hs.baseline(net[:0], name).power.shape == (0, 20, 2, 5)


@pytest.mark.parametrize(
    ("name", "limits"),
    [("full_power", {}), ("fplinq", {}), ("wmmse", {}), ("wmmse", {"carriers": 2, "budgets": "groups"})],
)
def test_the_cap_lowers_the_value_of_the_same_powers(name, limits):
    free, net = hs.baseline(networks(**limits), name), networks(max_sinr=1.5, **limits)
    found = hs.baseline(net, name)
    np.testing.assert_array_equal(found.power, free.power)
    np.testing.assert_allclose(found.rate, net.rate(free.power), rtol=1e-12)
    np.testing.assert_allclose(found.value, net.throughput(free.power), rtol=1e-12)
    assert found.value.sum() < 0.9 * free.value.sum()


@pytest.mark.parametrize("budgets", [None, "groups", "antennas"])
def test_binary_and_greedy_choose_under_the_limits(budgets):
    net = networks(budgets=budgets, max_sinr=[2, 3, np.inf, 1, 5])
    power = np.array(list(itertools.product([0, 1], repeat=5)))[:, None] * net.p_max
    best = np.where(net.is_feasible(power), net.throughput(power), 0).max(axis=0)
    np.testing.assert_allclose(hs.baseline(net, "binary").value, best, rtol=1e-12)
    for n, found in enumerate(hs.baseline(net, "greedy").power):
        one, alone, power = net[n], np.diag(net.p_max[n]), np.zeros(5)
        for link in alone[np.argsort(-one.throughput(alone), kind="stable")]:
            if one.is_feasible(power + link) and one.throughput(power + link) > one.throughput(power):
                power += link
        np.testing.assert_array_equal(found, power)


@pytest.mark.parametrize(
    ("name", "limits", "what"),
    [
        *((name, {"carriers": 2}, "several carriers") for name in ("fplinq", "greedy", "binary")),
        ("fplinq", {"budgets": "groups"}, "shared budgets"),
    ],
)
def test_what_a_baseline_cannot_respect_is_refused(name, limits, what):
    with pytest.raises(hs.InputError, match=f"{name} does not cover {what}"):
        hs.baseline(networks(**limits), name)
