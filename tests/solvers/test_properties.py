"""What must hold on any network."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

import hierra_sim as hs
from hierra_sim.channels import MulticellScenario

SOLVERS = {
    "tp": hs.max_throughput,
    "gee": hs.max_gee,
    "min_power": lambda net, **settings: hs.min_power(net, 1.5, **settings),
}
FIELDS = ("power", "rate", "value", "bound", "status", "nodes")


def arguments(users, count=60, seed=0):
    rng = np.random.default_rng([seed, users])
    shape = (count, users)
    return {
        "gain": 10 ** rng.uniform(-1, 2, (*shape, users)) * (1 + 5 * np.eye(users)),
        "p_max": rng.uniform(0.1, 1, shape),
        "noise": rng.uniform(0.5, 2, shape),
        "min_rate": rng.uniform(0, 0.8, shape) * (rng.random((count, 1)) < 0.5),
        "weights": rng.uniform(0.5, 2, shape),
        "mu": rng.uniform(1, 5, shape),
        "self_interference": rng.uniform(0, 5, shape) * (rng.random((count, 1)) < 0.3),
    }


def assert_same(first, second):
    for name in FIELDS:
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name), err_msg=name)


@pytest.mark.parametrize("method", ["fast", "paper", "plain"])
@pytest.mark.parametrize("users", [1, 2, 3, 5])
def test_no_random_point_beats_a_bound(users, method):
    net = hs.Network(**arguments(users))
    power = net.p_max * np.minimum(1, 1.2 * np.random.default_rng(0).random((2000, 1, users)) ** 3)
    feasible, throughput = net.is_feasible(power), net.throughput(power)
    assert feasible.mean() > 0.3
    tp, gee, lean = (solve(net, method=method, max_nodes=20_000) for solve in SOLVERS.values())
    assert not (feasible & ~(throughput <= tp.bound)).any()
    assert not (feasible & ~(net.gee(power) <= gee.bound)).any()
    assert not (feasible & (throughput > 1.501) & ~(power.sum(axis=-1) >= lean.bound)).any()


@pytest.mark.parametrize("solve", SOLVERS.values(), ids=SOLVERS)
def test_the_order_of_users_and_the_unit_of_gain_do_not_matter(solve):
    given, order = arguments(5), np.random.default_rng(0).permutation(5)
    permuted = {name: value[:, order] for name, value in given.items()}
    permuted["gain"] = permuted["gain"][..., order]
    scaled = given | {name: given[name] * 3e-14 for name in ("gain", "noise", "self_interference")}
    expected = solve(hs.Network(**given))
    assert {"optimal", "infeasible"} == set(expected.status)
    for other in (permuted, scaled):
        np.testing.assert_allclose(solve(hs.Network(**other)).value, expected.value, rtol=1e-4)


@pytest.mark.parametrize("name", SOLVERS)
def test_the_two_methods_intervals_overlap(name):
    net = hs.Network(**arguments(3))
    fast, paper = SOLVERS[name](net), SOLVERS[name](net, method="paper", rtol=1e-2, max_nodes=300_000)
    both = np.isfinite(paper.value)
    assert (paper.status == "optimal").sum() > 30
    assert (fast.status[both] == "optimal").all()
    assert (fast.status[paper.status == "infeasible"] == "infeasible").all()
    sign, spare = (-1, 1e-3) if name == "min_power" else (1, 0)
    assert (sign * (fast.bound - paper.value) >= 0)[both].all()
    assert (sign * (paper.bound - fast.value) >= -spare * fast.value)[both].all()


@pytest.mark.parametrize(
    "solve", [hs.max_throughput, hs.max_gee, lambda net, **own: hs.min_power(net, 30, **own)]
)
def test_nine_cells_agree_with_a_search_that_neither_trims_nor_bounds_in_logarithms(solve):
    gain = MulticellScenario(cells=9).open(0, 180e3).gains(0, 12)
    usual = solve(hs.Network(gain, 0.2, p_static=4.0), rtol=1e-7)
    # Any self-interference switches those two steps off.
    plain = solve(hs.Network(gain, 0.2, p_static=4.0, self_interference=1e-30), rtol=1e-7)
    assert usual.nodes.sum() < plain.nodes.sum()
    np.testing.assert_allclose(usual.value, plain.value, rtol=1e-7)


@pytest.mark.parametrize("solve", [hs.max_gee, hs.htee, lambda net, **own: hs.weighted_sum(net, 1, 3, **own)])
def test_a_result_depends_on_neither_its_batch_nor_threads(solve):
    net = hs.Network(**arguments(4))
    batch = solve(net)
    assert_same(solve(net, threads=3), batch)
    for index in reversed(range(60)):
        alone = solve(net[index])
        assert_same(alone, hs.Solution(*(getattr(batch, name)[index] for name in FIELDS)))
        assert (type(alone.value), type(alone.status), type(alone.nodes)) == (float, str, int)


def test_active_constraints_hold_without_any_slack():
    net = hs.Network(MulticellScenario().open(0, 180e3).gains(0, 200), 0.2, bandwidth=180e3)
    net = hs.Network(net.gain, 0.2, bandwidth=180e3, min_rate=net.rate(net.p_max) / 2)
    lean, shared = hs.htee(net), hs.max_throughput(net, total_power=0.1)
    for solution in (lean, shared, lean.stages[0], hs.max_gee(net), hs.min_power(net)):
        rate = net.rate(solution.power)[solution.status == "optimal"]
        needed = net.min_rate[solution.status == "optimal"]
        assert (rate >= needed).all()
        assert (rate < needed * (1 + 1e-9)).any()
    assert (net.throughput(lean.power) >= 0.95 * lean.stages[0].value).all()
    assert not (shared.power.sum(axis=-1) > 0.1).any()


def test_arguments_broadcast_against_the_batch():
    gain, budgets = arguments(3, count=4)["gain"], np.array([0.1, 1.0])
    net = hs.Network(gain[:, None], budgets[:, None])
    omega = np.array([0.5, 0.9, 1.0])[:, None, None]
    solution = hs.htee(net, omega)
    assert (solution.power.shape, solution.status.shape) == ((3, 4, 2, 3), (3, 4, 2))
    assert solution.value[1, 2, 0] == hs.htee(hs.Network(gain[2], 0.1), 0.9).value
    targets = hs.min_power(hs.Network(gain[0], 1.0), [0.0, 1.0, 1e3])
    assert targets.status.tolist() == ["optimal", "optimal", "infeasible"]
    assert hs.htee(hs.Network(np.ones((0, 3, 3)), 1.0), threads=2).power.shape == (0, 3)


def test_bandwidth_scales_rates_and_nothing_else():
    given = arguments(4)
    narrow = hs.htee(hs.Network(**given))
    wide = hs.htee(hs.Network(**given | {"min_rate": given["min_rate"] * 2**20}, bandwidth=2**20))
    np.testing.assert_allclose(wide.value, narrow.value, rtol=1e-4)
    np.testing.assert_allclose(wide.stages[0].value, narrow.stages[0].value * 2**20, rtol=1e-4)


def test_sixty_four_weakly_coupled_links_are_certified():
    rng = np.random.default_rng(0)
    gain = np.diag(10 ** rng.uniform(2, 4, 64)) + 0.01 * rng.exponential(size=(64, 64))
    net = hs.Network(gain, 1.0)
    for solution in (hs.max_throughput(net), hs.max_gee(net), hs.htee(net)):
        assert solution.status == "optimal"
        assert net.is_feasible(solution.power)


@pytest.mark.slow
def test_a_cpu_without_vector_extensions_finds_the_same_optima(tmp_path):
    net = hs.Network(**arguments(5))
    script = """
import pickle, sys, hierra_sim as hs
pickle.dump(hs.htee(pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
"""
    env = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    output = subprocess.check_output([sys.executable, "-c", script], input=pickle.dumps(net), env=env)
    plain, own = pickle.loads(output), hs.htee(net)
    np.testing.assert_allclose(plain.stages[0].value, own.stages[0].value, rtol=1e-4)
    np.testing.assert_allclose(plain.value, own.value, rtol=2e-3)
