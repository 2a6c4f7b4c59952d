"""Link scheduling against enumeration, and against block-diagonal networks whose optimum is known."""

import itertools
import signal
import threading

import numpy as np
import pytest
from scipy.linalg import block_diag

import hierra_sim as hs
from benchmarks.soundness.extended_networks import draw_extended
from benchmarks.soundness.problems import Problem

KINDS = ("plain", "min_rate", "total_power", "both", "budgets", "max_sinr", "all")


def _gains(rng, count, users):
    """Half are dense at any SNR, half are links spread over a plane."""
    dense = rng.exponential(size=(count, users, users)) * 10 ** rng.uniform(-1, 3, (count, 1, 1))
    dense *= 1 + np.eye(users) * 10 ** rng.uniform(-1, 1.5, (count, 1, 1))
    senders = rng.uniform(0, users**0.5, (count, 1, users, 2))
    receivers = senders.swapaxes(1, 2) + rng.normal(0, 0.3, (count, users, 1, 2))
    spread = np.linalg.norm(receivers - senders, axis=-1) ** -3.0 * 10 ** rng.uniform(-1, 5, (count, 1, 1))
    return np.where(rng.random((count, 1, 1)) < 0.5, dense, spread)


def _problem(seed, count, users, kind):
    rng, shape = np.random.default_rng(seed), (count, users)
    arguments = {
        "gain": _gains(rng, count, users) * (rng.random((count, users, users)) > 0.03),
        "p_max": rng.uniform(0.3, 2, shape),
        "noise": rng.uniform(0.5, 2, shape),
        "weights": rng.uniform(0.3, 2, shape) * (rng.random(shape) > 0.05),
        "self_interference": rng.exponential(size=shape) * (rng.random(shape) < 0.3),
        "bandwidth": 10 ** rng.uniform(0, 7, count),
    }
    if kind in ("min_rate", "both", "all"):
        wanted = rng.uniform(0, 1, shape) * (rng.random(shape) < 1.5 / users)
        arguments["min_rate"] = wanted * arguments["bandwidth"][:, None]
    budget = rng.uniform(0, 0.6 * users, count) if kind in ("total_power", "both", "all") else None
    if kind in ("budgets", "all"):
        group = rng.integers(3, size=(count, 1, users)) == np.arange(3)[:, None]
        overlapping = rng.exponential(size=group.shape) * (rng.random(group.shape) < 0.6)
        weights = np.where(rng.random((count, 1, 1)) < 0.5, group, overlapping)
        weights[..., 0] += ~weights.any(axis=-1)
        full = (weights * arguments["p_max"][:, None]).sum(axis=-1)
        arguments |= {
            "budget_weights": weights,
            "budget_limits": full * rng.uniform(-0.1, 1.1, full.shape).clip(0),
        }
    if kind in ("max_sinr", "all"):
        cap = 10 ** rng.uniform(-0.5, 2, (count, 1)) * rng.uniform(0.3, 1, shape)
        arguments["max_sinr"] = np.where(rng.random(shape) < 0.8, cap, np.inf)
    return hs.Network(**arguments), budget


def _enumerated(net, budget=None):
    """The optimum of each network, or NaN."""
    patterns, optima = np.array(list(itertools.product((0, 1), repeat=net.users))), []
    for index in range(net.shape[0]):
        one = net[index]
        power = patterns * one.p_max
        heard = power @ (one.gain * (1 - np.eye(net.users))).T + one.noise + one.self_interference * power
        sinr = np.minimum(np.diag(one.gain) * power / heard, one.max_sinr)
        rate = one.bandwidth * np.log1p(sinr) / np.log(2)
        feasible = (rate >= one.min_rate).all(axis=1)
        feasible &= (power @ one.budget_weights.T <= one.budget_limits).all(axis=1)
        feasible &= budget is None or power.sum(axis=1) <= budget[index]
        optima.append((rate @ one.weights)[feasible].max() if feasible.any() else np.nan)
    return np.array(optima)


def _check(net, found, optimum, budget=None):
    feasible = ~np.isnan(optimum)
    assert ((found.status == "infeasible") == ~feasible).all()
    power = np.nan_to_num(found.power)
    assert ((power == 0) | (power == net.p_max)).all()
    assert net.is_feasible(power)[feasible].all()
    assert budget is None or (power.sum(axis=-1) <= budget).all()
    np.testing.assert_allclose(found.value[feasible], net.throughput(power)[feasible], rtol=1e-12)
    assert (found.bound[feasible] >= optimum[feasible] * (1 - 1e-13)).all(), "an allocation beats the bound"


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("users", "count"), [(1, 30), (2, 100), (5, 300), (9, 300), (14, 60)])
def test_it_finds_what_enumeration_finds(users, count, kind):
    net, budget = _problem(users, count, users, kind)
    optimum = _enumerated(net, budget)
    for rtol in (1e-11, 0.05):
        found = hs.max_throughput(net, on_off=True, total_power=budget, rtol=rtol)
        _check(net, found, optimum, budget)
        solved = found.status == "optimal"
        assert (solved | np.isnan(optimum)).all()
        assert (found.bound <= found.value * (1 + rtol))[solved].all()


@pytest.mark.parametrize("users", [1, 3, 8])
def test_hostile_budgets_and_caps(users, seeds=range(8)):
    patterns = np.array(list(itertools.product((0, 1), repeat=users)))[:, None]
    for seed in seeds:
        net, _ = draw_extended(np.random.default_rng(seed), 100, users, None)
        found = hs.max_throughput(net, on_off=True, rtol=1e-10)
        judge, solved = Problem("", net, found, {"throughput": 1.0}).judge, found.status == "optimal"
        value, missed = judge(patterns * net.p_max)
        assert (solved | (missed > 0).all(axis=0)).all()
        assert not ((missed <= 0) & (value > found.bound)).any(), "an allocation beats the bound"
        value, missed = judge(found.power)
        assert (missed <= 1e-12)[solved].all()
        np.testing.assert_allclose(found.value[solved], value[solved], rtol=1e-12)


def test_interchangeable_links():
    rng, group = np.random.default_rng(0), np.repeat([0, 1, 2], 3)
    gain = rng.exponential(size=(300, 3, 3))[:, group][:, :, group]
    gain += np.eye(9) * rng.exponential(5, (300, 1, 3))[..., group]
    # In two networks of three, one gain sets a link apart from the rest of its group.
    gain[np.arange(200), rng.integers(9, size=200), rng.integers(9, size=200)] *= 5
    net = hs.Network(gain, 1.0)
    _check(net, hs.max_throughput(net, on_off=True, rtol=1e-11), _enumerated(net))


def test_links_that_differ_only_in_their_cap_or_budget():
    rng = np.random.default_rng(1)
    gain = 1 + np.eye(6) * rng.exponential(5, (300, 1, 1))
    for limits in (
        {"max_sinr": rng.choice([1, 1e3], (300, 6))},
        {"budget_weights": rng.integers(1, 3, (300, 2, 6)), "budget_limits": 3},
    ):
        net = hs.Network(gain, 1.0, **limits)
        _check(net, hs.max_throughput(net, on_off=True, rtol=1e-11), _enumerated(net))


def test_a_minimum_rate_can_be_at_the_cap_but_not_above():
    net = hs.Network(np.diag([9.0, 9]), 1.0, max_sinr=3, min_rate=[[2, 0], [2 + 1e-9, 0]])
    assert hs.max_throughput(net, on_off=True).status.tolist() == ["optimal", "infeasible"]


def test_carriers_are_refused():
    with pytest.raises(hs.InputError, match=r"on_off=True\) does not cover several carriers"):
        hs.max_throughput(hs.Network(np.ones((3, 2, 2)), 1.0, carriers=True), on_off=True)


def test_forty_equal_links_have_a_closed_form():
    found = hs.max_throughput(hs.Network(9 * np.eye(40) + 1, 1.0), on_off=True, max_nodes=20_000)
    assert found.status == "optimal"
    assert found.value == pytest.approx(max(on * np.log2(1 + 10 / on) for on in range(1, 41)))


def _blocks(seed, count, blocks, size, kind):
    """Networks made of independent, shuffled blocks, and their optima."""
    parts, _ = _problem(seed, count * blocks, size, kind)
    order = np.random.default_rng(seed).permutation(blocks * size)
    gain = np.array([block_diag(*row) for row in parts.gain.reshape(count, blocks, size, size)])
    per_user = {
        name: getattr(parts, name).reshape(count, -1)[:, order]
        for name in ("p_max", "noise", "weights", "self_interference", "max_sinr")
    }
    min_rate = (parts.min_rate / parts.bandwidth[:, None]).reshape(count, -1)[:, order]
    optimum = (_enumerated(parts) / parts.bandwidth).reshape(count, blocks).sum(axis=1)
    return hs.Network(gain[:, order][:, :, order], min_rate=min_rate, **per_user), optimum


@pytest.mark.parametrize(
    ("blocks", "kind"), [(3, "plain"), (3, "min_rate"), (3, "max_sinr"), (6, "plain"), (25, "plain")]
)
def test_more_nodes_never_give_less(blocks, kind):
    net, optimum = _blocks(blocks, 60 // blocks, blocks, 10, kind)
    value, bound, feasible = 0.0, np.inf, ~np.isnan(optimum)
    for cap in (1, 10, 30, 100, 300, 1000, 3000, None):
        found = hs.max_throughput(net, on_off=True, max_nodes=cap)
        _check(net, found, optimum)
        assert (found.nodes <= (cap or np.inf)).all()
        assert (found.nodes[found.status == "node_limit"] == cap).all()
        assert (found.value >= value)[feasible].all() and (found.bound <= bound)[feasible].all()
        assert (found.value >= 0.75 * optimum)[feasible].all()
        value, bound = found.value, found.bound
    assert (found.status[feasible] == "optimal").all()
    np.testing.assert_allclose(value, optimum, rtol=1e-4)


def test_a_capped_result_depends_on_neither_batch_nor_threads():
    net, _ = _problem(0, 6, 40, "plain")
    together = hs.max_throughput(net, on_off=True, max_nodes=500, threads=2)
    assert (together.status == "node_limit").any()
    for index in reversed(range(6)):
        alone = hs.max_throughput(net[index], on_off=True, max_nodes=500)
        assert (alone.value, alone.bound) == (together.value[index], together.bound[index])
        assert (alone.power == together.power[index]).all()


def test_fifty_dense_links_take_less_than_a_million_nodes():
    net = hs.Network(np.random.default_rng(1).exponential(size=(50, 50)), 1.0)
    assert hs.max_throughput(net, on_off=True, max_nodes=1_000_000).status == "optimal"


def test_atol_is_in_bits_per_second():
    net = hs.Network(np.random.default_rng(2).exponential(size=(24, 24)), 1.0, bandwidth=1e6)
    exact, loose = (hs.max_throughput(net, on_off=True, rtol=0, atol=atol) for atol in (1, 5e5))
    assert exact.bound - exact.value <= 1 and loose.bound - loose.value <= 5e5
    assert loose.bound >= exact.value and loose.nodes < exact.nodes


def test_a_budget_that_fits_exactly_is_used():
    found = hs.max_throughput(hs.Network(np.diag([1.0, 5, 4, 3]), 0.1), on_off=True, total_power=0.3)
    assert found.power.tolist() == [0, 0.1, 0.1, 0.1]


@pytest.mark.parametrize("level", [0, 1e-60, 1e55])
def test_extreme_signal_levels(level):
    net = hs.Network(level * np.random.default_rng(3).exponential(size=(20, 7, 7)) ** 4 / 1e4, 1.0)
    found = hs.max_throughput(net, on_off=True, rtol=1e-12)
    _check(net, found, _enumerated(net))
    assert (found.status == "optimal").all()


ENDLESS = hs.Network(np.random.default_rng(0).exponential(size=(256, 256)), 1.0)


def test_a_time_limit_leaves_a_schedule_and_a_bound():
    found = hs.max_throughput(ENDLESS, on_off=True, max_seconds=0.05)
    assert found.status == "time_limit"
    assert 4 < found.value < found.bound < np.inf


def test_ctrl_c_stops_it_and_the_next_solve_is_unharmed():
    before = hs.max_throughput(ENDLESS, on_off=True, max_nodes=50)
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.1, signal.raise_signal, [signal.SIGINT]).start()
        hs.max_throughput(ENDLESS, on_off=True)
    assert hs.max_throughput(ENDLESS, on_off=True, max_nodes=50).bound == before.bound


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"on_off": True, "method": "paper"}, "'paper'.*on_off=True"), ({"on_off": "no"}, "True or False")],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        hs.max_throughput(hs.Network([[1.0]], 1.0), **arguments)
