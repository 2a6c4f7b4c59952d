"""The baselines against plain numpy, and users' own algorithms."""

import functools
import itertools
import sys

import numpy as np
import pytest

import hierra_sim as hs
from hierra_sim.solvers.engine import BASELINES
from hierra_sim.status import Status
from hierra_sim.strategies import parse_strategies
from tests.strategies.running import run


def networks(users, **more):
    rng = np.random.default_rng(users)
    gain = rng.exponential(size=(30, users, users)) * 50
    return hs.Network(gain, rng.uniform(0.5, 1, users), weights=rng.uniform(0.5, 2, users), **more)


@pytest.mark.parametrize("users", [1, 2, 3, 7])
def test_binary_is_the_best_pattern(users):
    net = networks(users, min_rate=0.4 * np.eye(users)[0], self_interference=1.0)
    power = np.array(list(itertools.product([0, 1], repeat=users)))[:, None] * net.p_max
    best = np.where(net.is_feasible(power), net.throughput(power), -np.inf).max(axis=0)
    outcome, found = run("binary", net), np.isfinite(best)
    assert net.throughput(outcome.power)[found] == pytest.approx(best[found], rel=1e-12)
    np.testing.assert_array_equal(outcome.status, np.where(found, Status.HEURISTIC, Status.INFEASIBLE))
    assert np.isnan(outcome.bound).all()


def test_full_power_fails_where_it_misses_a_minimum_rate():
    net = networks(3, min_rate=0.2)
    outcome, feasible = run("full_power", net), net.is_feasible(net.p_max)
    assert 0 < feasible.sum() < 30
    np.testing.assert_array_equal(outcome.power, np.where(feasible[:, None], net.p_max, np.nan))
    np.testing.assert_array_equal(outcome.status, np.where(feasible, Status.HEURISTIC, Status.INFEASIBLE))


def test_wmmse_follows_the_textbook_iteration():
    net = networks(5)
    outcome = run("wmmse", net)
    for n in range(30):
        gain, v = net.gain[n], np.sqrt(net.p_max[n])
        h = np.sqrt(np.diag(gain))
        for _ in range(outcome.nodes[n] - 1):
            u = h * v / (1 + gain @ v**2)
            w = net.weights[n] / (1 - u * h * v)
            v = np.minimum(w * u * h / (gain.T @ (w * u**2)), np.sqrt(net.p_max[n]))
        assert outcome.power[n] == pytest.approx(v**2, rel=1e-8, abs=1e-14)
    throughput = net.throughput(outcome.power)
    assert (net.throughput(net.p_max) < throughput).all()
    assert (throughput <= hs.max_throughput(net).bound).all()


def spread_out(users, **more):
    """Networks in which several links are on, and self-interference changes their order."""
    rng = np.random.default_rng(users)
    gain = 10 ** rng.normal(size=(30, users, users)) * (1 + 30 * np.eye(users))
    weights, own = rng.uniform(0.5, 2, users), 10 ** rng.normal(size=(30, users))
    return hs.Network(
        gain, rng.uniform(0.5, 9, users), noise=2, weights=weights, self_interference=own, **more
    )


def plain_fplinq(net):
    """In Shen and Yu's variables: the SINRs z, the quadratic transform's y, and the relaxed schedule x."""
    signal = np.diag(net.gain) * net.p_max
    received = (net.gain + np.diag(net.self_interference)) * net.p_max
    x = np.ones(net.users)
    for _ in range(100):
        total = received @ x + net.noise
        z = signal * x / (total - signal * x)
        y = np.sqrt(net.weights * (1 + z) * signal * x) / total
        x = np.minimum(1, (y * np.sqrt(net.weights * (1 + z) * signal) / (received.T @ y**2)) ** 2)
    return net.p_max * (np.sqrt(x) > 0.5)


def plain_greedy(net):
    alone = np.diag(net.p_max)
    power = np.zeros(net.users)
    for link in np.argsort(-net.throughput(alone), kind="stable"):
        if net.throughput(power + alone[link]) > net.throughput(power):
            power += alone[link]
    return power


@pytest.mark.parametrize("users", [1, 2, 9, 21])
@pytest.mark.parametrize(("name", "plain"), [("fplinq", plain_fplinq), ("greedy", plain_greedy)])
def test_a_scheduling_baseline_is_its_plain_version(name, plain, users):
    net = spread_out(users)
    found, expected = hs.baseline(net, name), np.array([plain(net[n]) for n in range(30)])
    np.testing.assert_array_equal(found.power, expected)
    np.testing.assert_allclose(found.value, net.throughput(expected), rtol=1e-12)
    assert (found.status == "heuristic").all() and np.isnan(found.bound).all()


@pytest.mark.parametrize("name", ["fplinq", "greedy"])
def test_a_scheduling_baseline_only_tests_the_minimum_rates(name):
    free, net = hs.baseline(spread_out(5), name), spread_out(5, min_rate=[0.5, 0, 0, 0, 0])
    found, feasible = hs.baseline(net, name), net.is_feasible(free.power)
    assert 0 < feasible.sum() < 30
    np.testing.assert_array_equal(found.power, np.where(feasible[:, None], free.power, np.nan))
    np.testing.assert_array_equal(found.status, np.where(feasible, "heuristic", "infeasible"))


@pytest.mark.parametrize("name", ["fplinq", "greedy"])
def test_a_link_without_gain_weight_or_budget_stays_off(name):
    net = hs.Network(np.diag([3.0, 0, 3, 3]), p_max=[1, 1, 0, 1], weights=[1, 1, 1, 0])
    assert hs.baseline(net, name).power.tolist() == [1, 0, 0, 0]


@pytest.mark.parametrize("name", [name for name in BASELINES if name not in ("mr", "zf", "rzf")])
def test_a_baseline_is_the_strategy_of_its_name(name):
    net = spread_out(6)
    np.testing.assert_array_equal(hs.baseline(net, name, threads=2).power, run(name, net).power)
    assert hs.baseline(net[3], name).value == hs.baseline(net, name).value[3]


def test_enumeration_heeds_a_time_limit():
    assert hs.baseline(spread_out(32)[0], "binary", max_seconds=0.01).status == "time_limit"


@pytest.mark.parametrize(
    ("net", "name", "message"),
    [
        (networks(2), "WMMSE", "unknown baseline 'WMMSE'; choose from full_power, wmmse"),
        (networks(2), ["wmmse"], "unknown baseline"),
        (networks(33), "binary", "up to 32 users, not 33; the strategy schedule"),
        (np.eye(2), "wmmse", "net must be a Network"),
    ],
)
def test_a_bad_call_of_baseline_is_refused(net, name, message):
    with pytest.raises(hs.InputError, match=message):
        hs.baseline(net, name)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda net: 1 / 0, "ZeroDivisionError"),
        (lambda net: None, "it returned None"),
        (lambda net: net.p_max * 1j, "not real powers"),
        (lambda net: net.p_max[:2], r"shape (2,)"),
        (lambda net: net.p_max * 1.001, "infeasible: power[0]"),
        (lambda net: -net.p_max, "infeasible: power[0]"),
        (lambda net: net.p_max * np.nan, "infeasible: power[0] = nan"),
        (lambda net: sys.exit(3), "SystemExit: 3"),
        (lambda net: exec("raise KeyboardInterrupt"), "KeyboardInterrupt"),
    ],
)
def test_a_wrong_answer_marks_its_instance_alone(answer, cause):
    net = networks(3, min_rate=1e-6)
    outcome = run(lambda one: answer(one) if one.gain[0, 0] == net.gain[4, 0, 0] else one.p_max, net)
    assert list(outcome.errors) == [(4,)]
    assert cause in outcome.errors[4,]
    np.testing.assert_array_equal(
        outcome.status, np.where(np.arange(30) == 4, Status.ERROR, Status.HEURISTIC)
    )
    assert np.isnan(outcome.power[4]).all()


def test_full_power_in_float32_counts_as_full_power():
    net = hs.Network(np.eye(2), 0.2)
    assert run(lambda net: net.p_max.astype(np.float32)[None], net).power.tolist() == [0.2, 0.2]


def test_rounding_below_zero_counts_as_off():
    assert run(lambda net: net.p_max * [1, -1e-12], hs.Network(np.eye(2), 0.2)).power.tolist() == [0.2, 0.0]


def test_a_missed_minimum_rate_is_a_result_with_its_allocation():
    net = networks(3, min_rate=0.2)
    outcome, feasible = run(lambda one: one.p_max, net), net.is_feasible(net.p_max)
    np.testing.assert_array_equal(outcome.status, run("full_power", net).status)
    assert 0 < feasible.sum() < 30 and not outcome.errors
    np.testing.assert_array_equal(outcome.power, net.p_max)


def test_a_function_never_takes_a_built_in_or_used_label():
    def tp(net):
        return net.p_max

    strategies = parse_strategies([tp, "tp", lambda net: 0, lambda net: 1, functools.partial(tp)], [])
    assert [strategy.label for strategy in strategies] == ["own_tp", "tp", "lambda", "lambda_2", "own_tp_2"]


def test_a_function_may_have_the_name_of_a_strategy_that_is_not_listed():
    def schedule(net):
        return net.p_max

    assert parse_strategies([schedule], [])[0].label == "schedule"
    assert [s.label for s in parse_strategies([schedule, "schedule"], [])] == ["own_schedule", "schedule"]


def test_the_fingerprint_follows_code_and_data():
    source = """
import numpy as np
TABLE = np.array([1.0, 2.0])
def helper(x): return x * 0.5
class Model:
    def __init__(self): self.scale = 3
    def __call__(self, x): return x / self.scale
MODEL = Model()
def allocate(net, share=0.25): return MODEL(helper(net.p_max)) * TABLE[0] * share
"""

    def fingerprint(text):
        names = {"__name__": "mine"}
        exec(text, names)
        return parse_strategies([names["allocate"]], [])[0].fingerprint

    assert fingerprint(source) == fingerprint("# A comment.\nUNUSED = 1\n" + source)
    edits = [("2.0", "2.5"), ("0.5", "0.6"), ("= 3", "= 4"), ("x / self", "x * self"), ("0.25", "0.3")]
    assert len({fingerprint(source), *(fingerprint(source.replace(*edit)) for edit in edits)}) == 6


def test_the_fingerprint_follows_modules_that_are_imported_late(tmp_path, monkeypatch):
    def allocate(net):
        from late_helper import share

        return share * net.p_max

    monkeypatch.chdir(tmp_path)
    (tmp_path / "late_helper.py").write_text("from later_helper import share")
    found = []
    for share in (0.5, 0.25, 0.5):
        (tmp_path / "later_helper.py").write_text(f"share = {share}")
        found.append(parse_strategies([allocate], [])[0].fingerprint)
    assert found[0] == found[2] != found[1]
