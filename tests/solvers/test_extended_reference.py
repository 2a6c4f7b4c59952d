"""Shared budgets, caps, carriers, proportional fairness and the sum of efficiencies, against SCIP's optima.

SLSQP polished those of wider_cases.json. `python -m benchmarks.extended_cases` writes extended_cases.json.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

import hierra_sim as hs
from benchmarks import scip
from benchmarks.soundness.campaign import own_faults
from benchmarks.soundness.problems import Problem

WIDER, EXTENDED = (
    json.loads(Path(__file__).with_name(f"{name}_cases.json").read_text()) for name in ("wider", "extended")
)
SOLVERS = {
    "throughput": hs.max_throughput,
    "gee": hs.max_gee,
    "proportional": hs.max_proportional_fairness,
    "wsee": hs.max_wsee,
    "power": hs.min_power,
}
# What the values of each file may be off by. SCIP misses constraints by up to 1e-6.
POLISHED, UNPOLISHED = 1e-9, 3e-5


def wider_network(case):
    return hs.Network(**case["network"], carriers=case["kind"] == "carriers")


def assert_consistent(problem, rtol):
    """Feasible, of the value that it reports, and within the gap, all in plain numpy."""
    assert problem.solution.status == "optimal"
    assert [what for what, wrong in own_faults(problem, rtol) if wrong.any()] == []


@pytest.mark.parametrize("rtol", [1e-2, 1e-5])
@pytest.mark.parametrize("case", WIDER, ids=lambda case: case["kind"])
def test_every_wider_case_is_solved_and_no_bound_is_beaten(case, rtol):
    net = wider_network(case)[None]
    for name in (name for name in SOLVERS if name in case):
        keep, reference = {"throughput": case["target"]} if name == "power" else {}, case[name]
        problem = Problem(name, net, SOLVERS[name](net, **keep, rtol=rtol), {name: 1.0}, keep)
        assert_consistent(problem, rtol)
        answer, sign, best = problem.solution, problem.sign, reference["value"]
        assert sign * (answer.bound - best) >= -POLISHED * best, name
        assert not reference["proven"] or sign * (answer.value - best) <= 1e-4 * best, name


@pytest.mark.parametrize("case", EXTENDED, ids=lambda case: case["kind"])
def test_hierarchies_and_profiles_find_scips_optimum(case):
    net, rtol = hs.Network(**case["network"])[None], 1e-5
    for call in case["calls"]:
        solution, keep = getattr(hs, call["call"])(net, **call["arguments"], rtol=rtol, max_nodes=100_000), {}
        stages = call["arguments"].get("stages", [(None, 1.0)])
        for (name, factor), answer, best in zip(
            stages, solution.stages or [solution], call["values"], strict=True
        ):
            seek = {name: 1.0} if name else call["arguments"]["weights"]
            problem = Problem(call["call"], net, answer, seek, dict(keep))
            assert_consistent(problem, rtol)
            # A stage inherits the errors of those before it, enlarged.
            noise = UNPOLISHED * 5 ** len(keep)
            assert problem.sign * (answer.bound - best) >= -noise * best, call
            assert answer.value == pytest.approx([best], rel=rtol + noise), call
            keep[name] = factor * answer.value


@pytest.mark.parametrize(
    ("index", "name"), [(1, "proportional"), (7, "wsee"), (7, "gee"), (12, "throughput")]
)
def test_our_model_for_scip_gives_the_wider_values(index, name):
    net, best = wider_network(WIDER[index]), WIDER[index][name]
    answer = scip.solve(net, scip.Problem({name: 1.0}), 1e-4)
    assert answer.value == pytest.approx(best["value"], rel=3e-4)
    assert answer.power.shape == np.shape(best["power"])


def stations(users):
    """Gains over six decades. Four users share each budget, and a third of them have a low cap."""
    rng = np.random.default_rng(users)
    return hs.Network(
        10 ** rng.uniform(-3, 0, (users, users)) * (1 + 1e3 * np.eye(users)),
        p_max=1,
        weights=rng.uniform(0.2, 2, users),
        budget_weights=np.repeat(np.eye(users // 4), 4, axis=1),
        budget_limits=1,
        max_sinr=rng.choice([2, 100, np.inf], users),
    )


def test_the_common_rate_of_256_users_is_that_of_a_bisection():
    net, low, high = stations(256), 0.0, 2.0
    direct = np.diag(net.gain)
    for _ in range(36):
        sinr = (low + high) / 2
        power = np.linalg.solve(np.diag(direct + direct / sinr) - net.gain, net.noise)
        fits = (power > 0).all() and (net.budget_weights @ power <= 1).all()
        low, high = (sinr, high) if fits else (low, sinr)
    found = hs.max_min_rate(net, rtol=1e-6)
    assert found.value <= np.log2(1 + high) and np.log2(1 + low) <= found.bound <= found.value * (1 + 1e-6)


def test_proportional_fairness_of_24_users_is_that_of_a_convex_solver():
    net = stations(24)
    uncapped = hs.Network(net.gain, 1)

    def slack(log_power):
        power = np.exp(log_power)
        return np.append(
            1 - net.budget_weights @ power, np.log2(1 + net.max_sinr).clip(0, 99) - uncapped.rate(power)
        )

    polished = minimize(
        lambda log_power: -net.weights @ np.log(uncapped.rate(np.exp(log_power))),
        np.full(24, -5.0),
        method="SLSQP",
        constraints={"type": "ineq", "fun": slack},
        options={"ftol": 1e-10, "maxiter": 300},
    )
    power = np.exp(polished.x) * (1 - 1e-7)
    found, theirs = hs.max_proportional_fairness(net, rtol=1e-6), net.proportional_fairness(power)
    assert net.is_feasible(power) and net.is_feasible(found.power)
    assert found.value * (1 - 1e-5) <= theirs <= found.bound <= found.value * (1 + 1e-6)


def test_the_common_rate_beside_the_sum_of_efficiencies_is_that_of_a_grid():
    """More power raises the one and lowers the other, so that the optimum is not at the least powers."""
    net, power = hs.Network([[1000.0]], 4, p_circuit=1.17), np.linspace(0, 4, 400_001)[:, None]
    rate, wsee = net.rate(power)[:, 0], net.wsee(power)
    profile = hs.utility_profile(net, {"fairness": 24.74, "wsee": 1.92})
    assert profile.value == pytest.approx(np.minimum(rate / 24.74, wsee / 1.92).max(), rel=2e-4)
    first, second = hs.hierarchy(net, [("wsee", 0.98), "fairness"]).stages
    assert second.value == pytest.approx(rate[wsee >= 0.98 * first.value].max(), rel=2e-4)
