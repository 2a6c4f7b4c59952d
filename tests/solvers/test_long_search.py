"""Searches that leave the kernel: bounds that tighten with the budget, whatever the threads."""

import itertools
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import hierra_sim as hs
from hierra_sim.errors import LongSearchWarning
from hierra_sim.solvers import instance, kernel_runner
from hierra_sim.solvers.anytime import portfolio, tree_search
from hierra_sim.solvers.instance import Clock, Stopped
from hierra_sim.solvers.lapack import one_blas_thread
from hierra_sim.status import Status
from tests.strategies.running import solve_strategies
from tests.support import without_warnings


def drawn(scenario, users, count=1, **keys):
    keys |= {"power_dbm": 0} if scenario == "rayleigh" else {}
    nets = hs.draw_networks(scenario=scenario, realizations=count, **{"scenario.users": users}, **keys)
    return nets[:, 0] if count > 1 else nets[0, 0]


def with_min_rates(net):
    least = hs.hierarchy(net, ["fairness"]).value / 2
    return hs.Network(net.gain, net.p_max, bandwidth=net.bandwidth, min_rate=least)


def in_pairs(net):
    pairs = np.kron(np.eye(net.users // 2), [1, 1])
    return hs.Network(net.gain, net.p_max, max_sinr=1e4, budget_weights=pairs, budget_limits=net.p_max[0])


def target(net):
    return 0.95 * hs.max_throughput(net, max_nodes=4000).value


SOLVERS = {
    "throughput": (hs.max_throughput, 1, 0.02),
    "gee": (hs.max_gee, 1, 0.05),
    "power": (lambda net, **own: hs.min_power(net, target(net), **own), -1, 0.3),
    "gee above a throughput": (lambda net, **own: hs.max_gee(net, throughput=target(net), **own), 1, 0.5),
    "minimum rates": (lambda net, **own: hs.max_throughput(with_min_rates(net), **own), 1, 0.1),
    "wsee": (hs.max_wsee, 1, 0.5),
    "pairs share a budget": (lambda net, **own: hs.max_throughput(in_pairs(net), **own), 1, 0.5),
}


@pytest.mark.parametrize("name", SOLVERS)
def test_more_nodes_give_a_better_allocation_and_a_tighter_bound(name):
    (solve, sign, most_gap), net = SOLVERS[name], drawn("d2d", 26)
    caps = (6000, 40_000, 41_000, 200_000)
    answers = [solve(net, rtol=1e-5, max_nodes=cap) for cap in caps]
    for cap, answer in zip(caps, answers, strict=True):
        assert answer.status == "node_limit"
        assert cap - 2000 <= answer.nodes <= cap
    for less, more in itertools.pairwise(answers):
        assert not sign * more.value < sign * less.value
        assert sign * more.bound <= sign * less.bound
    assert 0 < sign * (answers[-1].bound / answers[-1].value - 1) < most_gap


@pytest.mark.parametrize(("scenario", "users"), [("cell_free", 20), ("rayleigh", 30)])
def test_standard_networks_are_certified_at_one_percent(scenario, users):
    net = drawn(scenario, users, 2)
    best = hs.max_throughput(net, rtol=0.01, max_nodes=2_000_000)
    assert (best.status == "optimal").all()
    assert (best.bound <= 1.01 * best.value).all()
    np.testing.assert_allclose(net.throughput(best.power), best.value, rtol=1e-12)
    np.testing.assert_allclose(net.rate(best.power), best.rate, rtol=1e-12)
    assert (best.value >= hs.max_throughput(net, on_off=True).value * (1 - 1e-12)).all()
    assert (best.value >= hs.baseline(net, "wmmse").value * (1 - 1e-12)).all()


@pytest.mark.parametrize(("users", "cap"), [(15, None), (24, 150_000)])
def test_a_result_depends_on_neither_threads_nor_batch_nor_a_cap_that_it_does_not_reach(users, cap):
    nets = drawn("d2d", users, 2)
    expected = hs.max_throughput(nets[1], max_nodes=cap)
    assert expected.nodes > kernel_runner.PATIENCE
    others = [hs.max_throughput(nets[1], max_nodes=cap or 10**9, threads=3, max_seconds=1e6)]
    batch = hs.max_throughput(nets, max_nodes=cap, threads=4)
    others.append(hs.Solution(*(getattr(batch, name)[1] for name in batch.__slots__[:6])))
    for other in others:
        assert (other.value, other.bound, other.nodes) == (expected.value, expected.bound, expected.nodes)
        np.testing.assert_array_equal(other.power, expected.power)


@pytest.mark.slow
def test_a_search_in_shards_ends_where_the_whole_one_does(monkeypatch):
    rng = np.random.default_rng(1)
    gain = rng.exponential(size=(12, 9, 9)) * (10 + 200 * np.eye(9))
    nets = hs.Network(gain, 1.0, min_rate=rng.choice([0.0, 0.0, 0.5, 3.0], (12, 1)))
    answers = []
    for patience in (2**58, 16):
        monkeypatch.setattr(kernel_runner, "PATIENCE", patience)
        answers.append(hs.hierarchy(nets, [("throughput", 0.9), "gee"], rtol=1e-6))
    whole, sharded = answers
    assert set(whole.status) == {"optimal", "infeasible"}
    assert (whole.nodes != sharded.nodes).any()
    np.testing.assert_array_equal(sharded.status, whole.status)
    np.testing.assert_allclose(sharded.stages[0].value, whole.stages[0].value, rtol=1e-6)
    np.testing.assert_allclose(sharded.value, whole.value, rtol=1e-4)


def test_no_open_box_is_lost_between_shards(monkeypatch):
    """The values would not tell, as local search finds most optima."""
    net, still_open, search = drawn("d2d", 13), Counter(), tree_search.search

    def tracked(question, boxes, aspiration, *rest):
        answer = search(question, boxes, aspiration, *rest)
        if aspiration == -np.inf:
            still_open.subtract(box.tobytes() for box in boxes)
            still_open.update(box.tobytes() for box in answer.open_boxes)
        return answer

    monkeypatch.setattr(kernel_runner, "PATIENCE", 2**58)
    whole = hs.max_throughput(net)
    monkeypatch.setattr(kernel_runner, "PATIENCE", 16)
    monkeypatch.setattr(tree_search, "search", tracked)
    monkeypatch.setattr(portfolio, "BOUNDS", [])
    sharded = hs.max_throughput(net)
    assert len(still_open) > 100
    assert max(still_open.values()) == 0
    assert 0.9 < sharded.nodes / whole.nodes < 1.1


@pytest.mark.parametrize("most", ["300kB", "3MB"])
def test_a_small_memory_cap_leaves_a_valid_bound(most):
    net = drawn("d2d", 26)
    capped = hs.max_throughput(net, max_nodes=100_000, max_memory=most)
    assert capped.status in ("memory_limit", "node_limit")
    assert hs.max_throughput(net, max_nodes=100_000).value <= capped.bound < np.inf


@without_warnings
def test_only_a_hopeless_search_without_a_cap_warns(monkeypatch):
    monkeypatch.setattr(instance, "EARLIEST_WARNING", 0.0)
    step = portfolio.Portfolio.step

    def step_a_little(own):
        if own.instance.nodes > 300_000:
            raise Stopped(Status.NODE_LIMIT)
        step(own)

    monkeypatch.setattr(portfolio.Portfolio, "step", step_a_little)
    monkeypatch.setattr(Clock, "seconds", 1.0)
    net = drawn("d2d", 30)
    hs.max_throughput(net, max_nodes=10**9)
    ticks = itertools.count(1.0)
    monkeypatch.setattr(Clock, "seconds", property(lambda clock: next(ticks)))
    with pytest.warns(LongSearchWarning, match="30 users.*max_nodes or max_seconds") as caught:
        hs.max_throughput(net)
    assert sum(warning.category is not ResourceWarning for warning in caught) == 1


def test_a_hierarchy_reports_the_memory_of_its_largest_stage():
    from hierra_sim.strategies import SolverOptions, strategy_from_label

    net = hs.Network(np.random.default_rng(0).exponential(size=(50, 6, 6)) * (30 + 300 * np.eye(6)), 1.0)
    strategies = [strategy_from_label(label) for label in ("tp", "hierarchy:throughput@0:power")]
    first, both = solve_strategies(strategies, net, SolverOptions())
    assert first.memory.min() > 0
    np.testing.assert_array_equal(both.memory, first.memory)


def test_a_long_search_needs_little_more_memory_than_the_kernel_alone():
    best = hs.max_throughput(drawn("d2d", 15), max_memory="100kB")
    assert best.nodes > kernel_runner.PATIENCE
    assert best.status == "optimal"


def test_blas_has_one_thread_while_any_thread_solves_and_its_own_number_afterwards():
    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    before, first, second = counts(), one_blas_thread(), one_blas_thread()
    with ThreadPoolExecutor(1) as other:
        first.__enter__()
        other.submit(second.__enter__).result()
        first.__exit__(None, None, None)
        assert other.submit(counts).result() == {1}
        other.submit(second.__exit__, None, None, None).result()
    assert counts() == before


def test_a_capped_htee_bounds_the_throughput_that_less_power_keeps():
    nets = drawn("d2d", 10, 3)
    assert np.isnan(hs.htee(nets).kept_bound).all()
    lean = hs.htee(nets, omega=[[0.9], [0.95]], max_nodes=100)
    assert (lean.status == "node_limit").all()
    exact = hs.max_throughput(nets, total_power=lean.value).value / hs.max_throughput(nets).bound
    assert (exact <= lean.kept_bound).all()
    assert (lean.kept_bound <= 1).all()
    close = hs.htee(drawn("d2d", 30), rtol=0.01, max_nodes=400_000)
    assert 0.95 <= close.kept_bound < 0.97
