"""Optimal beams, against reference cases, closed forms, `Network`, and the campaign."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import hierra_sim as hs
from benchmarks.soundness.beams import campaign, measure, normal

CASES = json.loads(Path(__file__).with_name("beam_cases.json").read_text(encoding="utf-8"))
ARGUMENTS = ("p_max", "weights", "min_rate", "p_static", "serves", "budget_weights", "budget_limits")
SOLVERS = (hs.max_throughput, hs.max_gee, hs.htee, hs.max_min_rate)


def channels(*shape, seed=0):
    return normal(np.random.default_rng(seed), *shape)


def assert_agree(ours, theirs, rtol=3e-4):
    assert np.all(ours.status == "optimal")
    np.testing.assert_allclose(ours.value, theirs, rtol=rtol)


@pytest.mark.parametrize("case", CASES, ids=[case["kind"] for case in CASES])
def test_reference_cases(case):
    kind = hs.Downlink if case["direction"] == "downlink" else hs.Uplink
    net = kind(
        np.add(case["real"], 1j * np.array(case["imag"])), **{k: case[k] for k in ARGUMENTS if k in case}
    )
    found = {
        "throughput": hs.max_throughput(net),
        "gee": hs.max_gee(net),
        "min_power": hs.min_power(net, case["load"]),
    }
    for name, achieved in case["achieved"].items():
        solution, sign = found[name], -1 if name == "min_power" else 1
        plain = measure(net, solution.power, solution.beams)
        assert solution.status == "optimal" and plain["holds"]
        np.testing.assert_allclose(plain["rate"], solution.rate, rtol=1e-9)
        np.testing.assert_allclose(plain[name.removeprefix("min_")], sign * solution.value, rtol=1e-9)
        assert sign * (achieved - solution.bound) <= 1e-7 * achieved
        assert sign * (achieved - solution.value) <= 1e-4 * achieved
    assert found["min_power"].rate @ net.weights >= case["load"] * (1 - 1e-9)
    assert found["throughput"].value <= case.get("throughput_bound", np.inf)


def test_the_campaign_finds_nothing():
    counts = campaign(networks=100, with_budgets=3, seed=1)
    assert not [word for word in counts if word.startswith("WRONG")]
    assert min(counts["optimal"], counts["survives"]) > 400


def test_orthogonal_channels_give_water_filling():
    best = hs.max_throughput(
        hs.Downlink(np.diag([2, 1j, 0.1]) @ np.fft.fft(np.eye(3)) / 3**0.5, 2.75), rtol=1e-9
    )
    np.testing.assert_allclose(best.power, [1.75, 1, 0], atol=1e-3)
    assert_agree(best, 4.0, 1e-8)


def test_one_user_under_a_budget_for_each_antenna_adds_the_amplitudes():
    channel, limits = channels(1, 3), np.array([1.0, 2, 0.5])
    net = hs.Downlink(channel, 100, budget_weights=np.eye(3), budget_limits=limits)
    assert_agree(hs.max_throughput(net), np.log2(1 + (abs(channel[0]) @ np.sqrt(limits)) ** 2), 1e-4)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("kind", [hs.Downlink, hs.Uplink])
def test_one_antenna_for_each_user_is_a_network(kind, solver):
    channel = channels(8, 3, 3) * (0.5 + np.eye(3))
    net = kind(channel, 10, noise=[1, 2, 0.5], weights=[1, 2, 1.5], min_rate=0.05, serves=np.eye(3))
    assert_agree(solver(net, rtol=1e-6), solver(net.with_beams(np.eye(3)), rtol=1e-6).value, 1e-4)


def test_optimal_beams_leave_a_network_with_the_same_optimum():
    net = hs.Downlink(channels(10, 4, 3), 30, bandwidth=1e6)
    best = hs.max_throughput(net)
    fixed = net.with_beams(3j * best.beams)
    np.testing.assert_allclose(fixed.rate(best.power), best.rate, rtol=1e-9)
    assert_agree(hs.max_throughput(fixed), best.value)


@pytest.mark.parametrize("kind", [hs.Downlink, hs.Uplink])
@pytest.mark.parametrize("power", [1e-6, 1, 1e8])
def test_zero_and_equal_channels(kind, power):
    h = channels(3)
    best = hs.max_throughput(kind([h, 0 * h, h], power))
    alone, both = (
        np.log2(1 + power * np.vdot(h, h).real),
        2 * np.log2(2 - 1 / (1 + power * np.vdot(h, h).real)),
    )
    assert_agree(best, alone if kind is hs.Downlink else max(alone, both), 1e-4)
    np.testing.assert_allclose(np.linalg.norm(best.beams, axis=0), 1)
    assert hs.max_throughput(kind([h, 0 * h], power, min_rate=1e-9)).status == "infeasible"
    nothing = [solver(kind(np.zeros((2, 2)), power)) for solver in SOLVERS] + [hs.htee(kind([h, h], 0))]
    assert [(s.status, s.value, s.bound) for s in nothing] == [("optimal", 0, 0)] * 5


def test_units_do_not_matter():
    channel = channels(5, 3, 4)
    physical = hs.Downlink(1e-6 * channel, 0.2, noise=2e-14, bandwidth=1e7)
    assert_agree(hs.max_throughput(physical), 1e7 * hs.max_throughput(hs.Downlink(channel, 10)).value)


def test_batches_threads_and_shares_broadcast():
    net = hs.Downlink(channels(20, 1, 3, 4), [1, 10])
    lean, threaded = hs.htee(net), hs.htee(net, threads=2)
    assert lean.beams.shape == (20, 2, 4, 3) and lean.stages[0].beams.shape == (20, 2, 4, 3)
    np.testing.assert_array_equal(lean.beams, threaded.beams)
    np.testing.assert_array_equal(lean.power[7, 1], hs.htee(net[7, 1]).power)
    assert (np.diff(hs.htee(net[0, 0], [0.5, 0.9, 1.0]).value) > 0).all()
    assert hs.htee(net[:0]).beams.shape == (0, 2, 4, 3)


def test_the_plain_search_agrees():
    net = hs.Downlink(channels(5, 3, 3), 10)
    plain, fast = hs.max_throughput(net, method="paper"), hs.max_throughput(net)
    assert (plain.value <= fast.bound).all() and (fast.value <= plain.bound).all()
    assert plain.nodes.sum() > 2 * fast.nodes.sum()


@pytest.mark.parametrize("nodes", [1, 100, 1000])
def test_a_capped_solve_brackets_the_optimum(nodes):
    net = hs.Downlink(channels(2, 9, 9), 10)
    for solver in (hs.max_throughput, hs.max_gee):
        capped, exact = solver(net, max_nodes=nodes), solver(net)
        assert (capped.value <= exact.bound).all() and (exact.value <= capped.bound).all()
        assert np.isfinite(capped.bound).all() and (capped.nodes <= nodes + 16).all()
    assert (hs.max_throughput(net, max_nodes=nodes).status == "node_limit").all()


@pytest.mark.parametrize("shape", [(16, 16), (24, 8), pytest.param((64, 256), marks=pytest.mark.slow)])
def test_a_large_network_gets_a_bound_and_matches_wmmse(shape):
    net = hs.Downlink(channels(*shape), 10)
    found, wmmse = hs.max_throughput(net, max_nodes=1000), hs.baseline(net, "wmmse", starts=30, steps=100)
    assert wmmse.value * (1 - 1e-4) <= found.value <= found.bound < 1.3 * found.value


def test_a_large_network_with_a_budget_for_each_antenna_matches_wmmse():
    net = hs.Downlink(channels(10, 10), 10, budget_weights=np.eye(10), budget_limits=1)
    found = hs.max_throughput(net, max_nodes=1)
    assert measure(net, found.power, found.beams)["holds"]
    assert hs.baseline(net, "wmmse", starts=10).value * (1 - 1e-4) <= found.value <= found.bound < np.inf


def test_a_budget_that_the_beams_do_not_touch_limits_nothing():
    net = hs.Downlink(np.eye(2, 3), 2, budget_weights=[[0, 0, 1]], budget_limits=0.1)
    assert_agree(hs.max_throughput(net.with_beams(np.eye(3, 2))), 2.0)
    assert_agree(hs.max_throughput(net), 2.0)


def test_the_linear_precoders_are_the_textbook_matrices():
    h = channels(3, 5)
    net, matched = hs.Downlink(h, 10), h.conj().T
    for name, matrix in {
        "mr": matched,
        "zf": np.linalg.pinv(h),
        "rzf": matched @ np.linalg.inv(h @ matched + 0.3 * np.eye(3)),
    }.items():
        found = hs.baseline(net, name)
        np.testing.assert_allclose(
            found.beams * np.sqrt(found.power), matrix * 10**0.5 / np.linalg.norm(matrix)
        )


@pytest.mark.parametrize("kind", ["total", "antennas", "uplink"])
def test_wmmse_climbs_from_rzf_to_near_the_optimum(kind):
    budgets = {"budget_weights": np.eye(4), "budget_limits": 1} if kind == "antennas" else {}
    net = (hs.Uplink if kind == "uplink" else hs.Downlink)(
        channels(3, 3, 4), 4, noise=[1, 2, 1], weights=[1, 1.5, 1], **budgets
    )
    rzf, wmmse, best = hs.baseline(net, "rzf"), hs.baseline(net, "wmmse", starts=5), hs.max_throughput(net)
    assert measure(net, wmmse.power, wmmse.beams)["holds"].all()
    assert (rzf.value <= wmmse.value).all() and (wmmse.value <= best.bound).all()
    np.testing.assert_allclose(wmmse.value, best.value, rtol=5e-3)


H = channels(2, 3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: hs.Downlink(H[0], 1), "users by antennas"),
        (lambda: hs.Downlink(H * np.nan, 1), "channel must be finite"),
        (lambda: hs.Downlink(np.ones((65, 2)), 1), "1 to 64 users"),
        (lambda: hs.Downlink([H] * 3, [1, 1]), "total of all users"),
        (lambda: hs.Uplink(H, [1, 1, 1]), "p_max has shape"),
        (lambda: hs.Downlink(H, 1, carriers=True), "one band"),
        (lambda: hs.Downlink(H, 1, serves=np.ones((3, 2))), "serves has shape"),
        (lambda: hs.Downlink(H, 1, serves=[[1, 1, 0], [0, 0, 0]]), "user 1 no antenna"),
        (lambda: hs.Downlink(H, 1, budget_weights=np.eye(2), budget_limits=1), "a column for each antenna"),
        (lambda: hs.Downlink(H, 1).with_beams(H), "a column for each user"),
        (lambda: hs.Downlink(H, 1).with_beams(np.zeros((3, 2))), "no direction"),
        (lambda: hs.Downlink(H, 1, serves=np.eye(2, 3)).with_beams(H.T), "does not serve"),
        (lambda: hs.max_gee(hs.Downlink(H, 1, mu=[1, 2])), "one mu"),
        (lambda: hs.max_wsee(hs.Downlink(H, 1)), "beamforming does not cover proportional fairness or WSEE"),
        (lambda: hs.weighted_sum(hs.Downlink(H, 1), 1, 1), "does not cover weighted sums"),
        (lambda: hs.utility_profile(hs.Downlink(H, 1), [1, 1]), "utility profiles"),
        (lambda: hs.max_throughput(hs.Uplink(H, 1), on_off=True), "link scheduling"),
        (lambda: hs.baseline(hs.Uplink(H, 1), "sca"), "use wmmse, mr, zf, rzf"),
        (lambda: hs.baseline(hs.Network([[1]], 1), "zf"), "has no beams"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(hs.InputError, match=message):
        make()


@pytest.mark.slow
def test_single_antennas_load_no_kernel_of_beams():
    code = "import sys, hierra_sim as hs; hs.htee(hs.Network([[1]], 1)); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "kernels.fast" in modules and "kernels.beams" not in modules


# A file under solvers, text, and what replaces it.
WEAKENED = {
    "secant": ("kernels/beams/mmse.py", "slope * (1.0 - 4.0 * error)", "slope * 1.01"),
    "slopes": ("kernels/beams/mmse.py", "sqrt(fmax(rise_k * rise_j, 0.0))", "-1e-3 * sqrt(x * x + y * y)"),
    "lagrangian": ("kernels/beams/bound.py", "excess += ROUNDING * magnitude", "excess -= 1e-4 * magnitude"),
    "parabola": ("kernels/beams/bound.py", "fmax(s.l[k], best - down)", "fmax(s.l[k], best - 0.1 * down)"),
    "stationarity": ("kernels/beams/narrowing.py", "least * (1 - ROUNDING), most", "least * 1.01, most"),
    "least-power": ("kernels/beams/narrowing.py", "s.a[k] = I * (1 - ROUNDING)", "s.a[k] = I * 1.001"),
    "caps": ("kernels/beams/narrowing.py", "s.I_u[k] * (1 + ROUNDING))", "s.I_u[k] * 0.999)"),
    "balancing": ("kernels/beams/local_search.py", "s.q[k][0] * (1 + 1e-12)", "s.q[k][0] * 0.999"),
    "prices": ("beams/budgets.py", "= self._total + free", "= 0.99 * (self._total + free)"),
    "capacity": ("beams/levels.py", "np.inf, bound + 1e-5", "np.inf, bound * 0.7"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", WEAKENED)
def test_a_weakened_bound_is_caught(name, tmp_path):
    package, root = tmp_path / "hierra_sim", Path(__file__).parents[2]
    shutil.copytree(Path(hs.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    file, old, new = WEAKENED[name]
    source = (package / "solvers" / file).read_text(encoding="utf-8")
    assert source.count(old) == 1
    (package / "solvers" / file).write_text(source.replace(old, new), encoding="utf-8")
    # Only several budgets have prices, and they have no proof.
    sizes = ["--networks=0", "--budgets=4"] if name == "prices" else ["--networks=500", "--budgets=0"]
    finished = subprocess.run(
        [sys.executable, "-P", "-m", "benchmarks.soundness.beams", *sizes, "--first"],
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(root)])},
        capture_output=True,
        text=True,
    )
    assert "WRONG" in finished.stdout, finished.stderr
    assert ("the checker rejects it" in finished.stdout) == (name != "prices"), finished.stdout
    assert "ACCEPTS" not in finished.stdout
