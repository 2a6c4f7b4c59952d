"""The search over carriers against closed forms and enumeration, and under its caps."""

import itertools
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import highspy
import numpy as np
import pytest
from scipy.optimize import brentq

import hierra_sim as hs
from hierra_sim.errors import LongSearchWarning
from hierra_sim.solvers import instance


def faded(carriers, users, seed=0, batch=(), **arguments):
    gain = np.random.default_rng(seed).exponential(30, (*batch, carriers, users, users))
    return hs.Network(gain, 1.0, carriers=True, **arguments)


def water_filling(gain, budget, max_sinr=np.inf):
    """Bits of one user alone."""

    def power(water):
        return np.clip(water - 1 / gain, 0, max_sinr / gain)

    water = brentq(lambda water: power(water).sum() - budget, 0, 1e9, xtol=1e-15)
    return np.log2(1 + gain * power(water)).sum()


@pytest.mark.parametrize(("carriers", "max_sinr"), [(2, np.inf), (65, 2.0), (4096, np.inf)])
def test_users_who_do_not_hear_each_other_fill_water(carriers, max_sinr):
    net = replace(faded(carriers, 3), max_sinr=max_sinr)
    net = replace(net, gain=net.gain * np.eye(3))
    alone = np.array([water_filling(net.gain[:, k, k], 1.0, max_sinr) for k in range(3)])
    for solve, best in [
        (hs.max_throughput, alone.sum()),
        (hs.max_min_rate, alone.min()),
        (hs.max_proportional_fairness, alone.prod() ** (1 / 3)),
    ]:
        found = solve(net)
        assert found.status == "optimal"
        assert best * (1 - 1e-4) <= found.value <= best * (1 + 1e-12) <= found.bound * (1 + 2e-12)


def test_a_shared_budget_fills_water_over_all_its_users():
    net = faded(12, 2, budget_weights=[[1, 1]], budget_limits=0.3)
    net = replace(net, gain=net.gain * np.eye(2))
    best = water_filling(np.diagonal(net.gain, axis1=1, axis2=2).ravel(), 0.3)
    assert hs.max_throughput(net).value == pytest.approx(best, rel=1e-4)
    assert hs.min_power(net, best * (1 - 1e-9)).value == pytest.approx(0.3, rel=1e-3)


@pytest.mark.parametrize("are_equal", [False, True])
def test_users_who_drown_each_other_divide_the_carriers_as_enumeration_does(are_equal):
    direct = np.random.default_rng(1).exponential(30, (1 if are_equal else 7, 2)) * np.ones((7, 1))
    net = hs.Network(np.where(np.eye(2), direct[..., None], 1e9), 1.0, carriers=True)
    divisions = [np.array(first) for first in itertools.product([True, False], repeat=7)][1:-1]
    rates = np.array([[water_filling(direct[a, 0], 1), water_filling(direct[~a, 1], 1)] for a in divisions])
    for solve, best in [(hs.max_throughput, rates.sum(axis=1)), (hs.max_min_rate, rates.min(axis=1))]:
        found = solve(net)
        assert found.status == "optimal"
        assert found.value == pytest.approx(best.max(), rel=1e-4)
        assert found.bound >= best.max()


def test_one_carrier_is_one_band():
    net = faded(1, 3, batch=(4,))
    found, band = hs.htee(net), hs.htee(hs.Network(net.gain[:, 0], 1.0))
    np.testing.assert_array_equal(found.power, band.power[:, None])


def test_a_result_depends_on_neither_its_batch_nor_threads_nor_a_cap_that_it_does_not_reach():
    nets = faded(256, 4, batch=(2,))
    together = hs.htee(nets, [[0.9], [0.99]], rtol=0.01)
    alone = hs.htee(nets[1], 0.9, rtol=0.01, threads=2, max_nodes=int(together.nodes[0, 1]))
    assert together.power.shape == (2, 2, 256, 4) and alone.status == "optimal"
    np.testing.assert_array_equal(together.power[0, 1], alone.power)
    np.testing.assert_allclose(alone.rate, nets[1].rate(alone.power), rtol=1e-12)


def test_more_nodes_give_a_better_allocation_and_a_tighter_bound():
    net, caps = faded(3, 4), (1, 30, 300, 1000)
    best = hs.max_min_rate(net, rtol=0.01)
    answers = [hs.max_min_rate(net, max_nodes=cap) for cap in caps]
    for cap, answer in zip(caps, answers, strict=True):
        assert answer.status == "node_limit" and answer.nodes <= cap + 1
        assert net.is_feasible(answer.power) and answer.bound >= best.value
    for less, more in itertools.pairwise(answers):
        assert more.value >= less.value and more.bound <= less.bound
    assert answers[-1].bound < 0.7 * answers[0].bound


@pytest.mark.parametrize(
    ("cap", "status"), [({"max_memory": 3000}, "memory_limit"), ({"max_seconds": 1e-4}, "time_limit")]
)
def test_the_other_caps_leave_a_valid_bound(cap, status):
    net = faded(3, 4)
    found = hs.max_min_rate(net, **cap)
    assert found.status == status
    assert found.bound >= hs.max_min_rate(net, rtol=0.01).value


def test_minimum_rates_are_infeasible_just_above_the_common_rate():
    net = faded(3, 2)
    common = hs.max_min_rate(net)
    assert hs.max_gee(replace(net, min_rate=common.bound * 1.001)).status == "infeasible"
    tight = replace(net, min_rate=common.value * 0.999)
    found = hs.htee(tight)
    assert found.status == "optimal" and tight.is_feasible(found.power)


def test_a_profile_is_bounded_where_no_starting_allocation_is_feasible():
    gain = [[[5, 1, 2], [6, 5, 9], [9, 8, 3]], [[2, 7, 3], [3, 10, 1], [8, 1, 8]]]
    net = hs.Network(gain, p_max=1, min_rate=[0.8, 1.2, 1.4], carriers=True)
    power = hs.max_gee(net, rtol=0.01).power
    assert net.is_feasible(power)
    found = hs.utility_profile(net, {"gee": 1, "power": 0.01}, rtol=0.01)
    assert found.status == "optimal"
    assert found.bound >= min(net.gee(power), (3 - power.sum()) / 0.01) > 1.3


def test_a_feasible_profile_is_not_called_infeasible():
    gain = [[[15, 14, 1], [2, 36, 2], [4, 11, 4]], [[34, 4, 10], [5, 13, 11], [1, 4, 8]]]
    net = hs.Network(gain, p_max=1, min_rate=[2.5, 2.9, 1.7], carriers=True)
    power = np.array([[0.375, 0.5, 0.5], [0.25, 0.0, 0.25]])
    assert net.is_feasible(power)
    found = hs.utility_profile(net, {"gee": 1, "power": 0.1}, rtol=0.01)
    assert found.status == "optimal" and net.is_feasible(found.power)
    assert found.bound >= net.gee(power)


def test_a_user_who_can_get_no_rate_leaves_the_others_their_minimum():
    net = replace(faded(3, 2), p_max=[1, 0], min_rate=[4, 0])
    for solve in (hs.max_min_rate, hs.max_proportional_fairness):
        found = solve(net)
        assert (found.status, found.value, found.bound) == ("optimal", 0, 0)
        assert net.is_feasible(found.power)


def test_a_weighted_sum_whose_first_watt_does_not_pay_is_zero():
    net = hs.Network([[[3.0]], [[2.0]]], p_max=1, carriers=True)
    found = hs.weighted_sum(net, 1, 10)
    assert (found.status, found.value, found.bound) == ("optimal", 0, 0)
    # At a price of 4, water-filling gives the first carrier 1 / (4 ln 2) - 1 / 3.
    power = 1 / (4 * np.log(2)) - 1 / 3
    found = hs.weighted_sum(net, 1, 4)
    assert found.status == "optimal"
    assert found.value == pytest.approx(np.log2(1 + 3 * power) - 4 * power, rel=1e-4)


def test_a_user_of_slight_weight_keeps_a_geometric_mean_with_a_trace_of_power():
    gain = [[[2097.7, 39.3], [15.9, 74.4]], [[1506.1, 2.5], [4.3, 105.1]]]
    net = hs.Network(
        gain, 1, [1, 0.487], weights=[4.5e-5, 0.145], mu=[0, 0.305], p_static=0.0572, carriers=True
    )
    found = hs.hierarchy(net, [("proportional", 0.5), "gee"])
    assert found.status == "optimal"
    assert found.value == pytest.approx(hs.max_gee(net).value, rel=2e-4)


@pytest.mark.parametrize(("carriers", "users"), [(3, 5), (4, 24)])
def test_a_search_that_will_not_end_warns_also_within_its_first_node(carriers, users, monkeypatch):
    monkeypatch.setattr(instance, "EARLIEST_WARNING", 1e-3)
    net = hs.draw_networks(scenario={"name": "d2d", "users": users, "carriers": carriers}, realizations=1)
    with (
        pytest.raises(LongSearchWarning, match=rf"on {carriers} carriers.*max_nodes"),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("error", LongSearchWarning)
        hs.max_min_rate(net[0, 0] if users > 5 else faded(carriers, users))


def test_highs_runs_on_one_thread_and_beside_the_users_own_pool(monkeypatch):
    def users_own(threads):
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", threads)
        highs.addVar(0, 1)
        return highs.run()

    def solves():
        alone = hs.max_gee(faded(3, 2))
        assert set(asked) == {1}
        assert users_own(3) == highspy.HighsStatus.kOk
        beside = hs.max_gee(faded(3, 2))
        assert users_own(3) == highspy.HighsStatus.kOk
        assert (beside.status, beside.value) == ("optimal", alone.value)
        highspy.Highs.resetGlobalScheduler(True)

    asked, run = [], highspy.Highs.run
    monkeypatch.setattr(highspy.Highs, "run", lambda h: asked.append(h.getOptions().threads) or run(h))
    # Each thread has a pool of its own.
    with ThreadPoolExecutor(1) as fresh:
        fresh.submit(solves).result()


@pytest.mark.slow
def test_six_users_share_four_carriers_fairly():
    net = hs.Network(np.random.default_rng(0).exponential(100, (4, 6, 6)), p_max=1, carriers=True)
    found = hs.max_min_rate(net, max_nodes=3_000_000)
    assert found.status == "optimal"
    assert net.rate(found.power).min() == pytest.approx(3.71383, rel=1e-4)
